"""Call a function in a process of its own, which may crash or hang without harm.

A launcher process pays for the imports once, and then forks a copy of itself for each call.
"""

import faulthandler
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from lmisyn.synthesis.parallel import ONE_THREAD
from lmisyn.verify.documents.bench import Outcome

_GRACE_SECONDS = 5.0  # for a process to end by itself


class Ending(NamedTuple):
    """``done`` with the function's value, or ``timeout``, ``crash`` or ``error`` with a message."""

    outcome: Outcome
    value: Any


class Launcher:
    """Runs one call at a time. ``prepare`` runs once, and each call inherits what it loaded."""

    def __init__(self, prepare: Callable[[], Any]) -> None:
        self._prepare = prepare
        self._process: Any = None
        self._closed = False

    def call(self, function: Callable[[], Any], seconds: float) -> Ending:
        """Call ``function``, which must survive pickling, and kill it after ``seconds``."""
        try:
            if self._process is None:
                self._start()
            _send(self._process.stdin, (function, seconds))
            return Ending(*pickle.load(self._process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            return Ending("crash", f"the launcher {_fate(self._reap())}")

    def interrupt(self) -> None:
        """End the call that another thread waits for, and refuse later ones."""
        self._closed = True
        with suppress(OSError, AttributeError):
            self._process.stdin.close()

    def close(self) -> None:
        """Leave no process behind."""
        self._closed = True
        self._reap()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # Ctrl-C is for the caller to answer
        )
        if self._closed:
            raise EOFError
        _send(self._process.stdin, self._prepare)

    def _reap(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        with suppress(OSError):
            process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        process.kill()
        process.stdout.close()
        return int(process.wait())


def serve() -> None:
    """The launcher's main loop. It ends when its input closes, as it does if the caller dies."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not be taken for an answer
    with suppress(EOFError, BrokenPipeError):
        pickle.load(sys.stdin.buffer)()
        while True:
            _send(answers, tuple(_supervised(*pickle.load(sys.stdin.buffer))))


def _supervised(function: Callable[[], Any], seconds: float) -> Ending:
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(function, seconds, sender))
    process.start()
    sender.close()
    caller = [sys.stdin.fileno()] if os.name == "posix" else []
    try:
        ready = wait([receiver, *caller], seconds)
        if not ready:
            return Ending("timeout", f"killed at the hard limit of {seconds:g} s")
        if receiver not in ready:
            raise BrokenPipeError
        with suppress(EOFError, OSError):
            return Ending(*receiver.recv())
        process.join(_GRACE_SECONDS)
        return Ending("crash", f"the process {_fate(process.exitcode)}")
    finally:
        process.kill()
        process.join()
        receiver.close()


def _child(function: Callable[[], Any], seconds: float, sender: Any) -> None:
    # Should the launcher itself be killed, this process still ends.
    faulthandler.dump_traceback_later(seconds + _GRACE_SECONDS, exit=True)
    try:
        sender.send(("done", function()))
    except Exception as error:
        sender.send(("error", f"{type(error).__name__}: {error!s:.500}"))


def _send(stream: Any, message: Any) -> None:
    if stream.closed:
        raise EOFError
    stream.write(pickle.dumps(message))
    stream.flush()


def _fate(code: int | None) -> str:
    if code is not None and code < 0:
        return f"died of signal {-code} ({signal.strsignal(-code)})"
    return f"ended with status {code}"
