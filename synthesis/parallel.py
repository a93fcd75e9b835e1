"""Run independent tasks on local processes or on a Dask cluster, through one interface."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

from threadpoolctl import threadpool_limits

from lmisyn.problems.errors import InputError, integer, require

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "str | Client | None"

# Tasks are many and their matrices small, so BLAS threads would only fight over the cores.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}

MAX_JOBS = 1024
_CONNECT_SECONDS = 10


@contextmanager
def workers(jobs: int = 1, scheduler: Scheduler = None) -> Iterator[Executor]:
    """An executor on ``jobs`` local processes, or on the Dask cluster that ``scheduler`` names.

    ``scheduler`` is an address or a ``distributed.Client``; a client is left open. The cluster
    decides how many tasks run at once, and reruns those of a worker that dies. Leaving the block
    abandons unfinished tasks, so collect results inside it. No ``__main__`` guard is needed.
    """
    jobs = integer("jobs", jobs, at_least=1, at_most=MAX_JOBS)
    with ExitStack() as stack:
        if scheduler is None:
            import loky

            executor = loky.ProcessPoolExecutor(jobs, initializer=_ignore_ctrl_c, env=ONE_THREAD)
            stack.callback(executor.shutdown, kill_workers=True)
        else:
            executor = _ClusterExecutor(_client(scheduler, stack))
            stack.callback(executor.abandon)
        yield executor


def _ignore_ctrl_c() -> None:
    """Ctrl-C reaches the whole process group, but only the caller should answer it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _client(scheduler: Scheduler, stack: ExitStack) -> "Client":
    distributed = require("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(f"scheduler must be a Dask address or Client, not {scheduler!r:.60}")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    return stack.enter_context(client)


class _ClusterExecutor(Executor):
    """Dask's executor, with one BLAS thread for each task."""

    def __init__(self, client: "Client") -> None:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError as error:
            raise InputError("the Dask cluster has no workers") from error
        self._executor = client.get_executor(pure=False)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def task() -> Any:  # a closure, because Dask would look inside the arguments
            with threadpool_limits(1):
                return fn(*args, **kwargs)

        future: Future[Any] = self._executor.submit(task)
        return future

    def abandon(self) -> None:
        self._executor.shutdown(wait=False)
