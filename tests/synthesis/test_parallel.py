import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

import lmisyn
from lmisyn import InputError
from lmisyn.synthesis import parallel
from lmisyn.synthesis.parallel import workers

SCRIPT = """
import os
from lmisyn.synthesis.parallel import workers

def describe(_):
    import numpy, threadpoolctl
    return os.getpid(), max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

with workers(2) as executor:
    print({(pid != os.getpid(), threads) for pid, threads in executor.map(describe, range(4))})
"""


def test_a_script_needs_no_main_guard_and_workers_use_one_thread(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout == "{(True, 1)}\n", done.stderr


def test_leaving_the_block_ends_running_tasks():
    with workers(1) as executor:
        pid = executor.submit(os.getpid).result()
        executor.submit(time.sleep, 600)
    assert not psutil.pid_exists(pid)


def test_tasks_survive_the_death_of_a_dask_worker(cluster, tmp_path):
    def square(k):
        if k == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return k * k

    with workers(scheduler=cluster.scheduler.address) as executor:
        assert list(executor.map(square, range(8))) == [k * k for k in range(8)]
    assert (tmp_path / "killed").exists()


def test_a_design_on_a_cluster_that_loses_a_worker_is_the_local_one(cluster):
    cluster.wait_for_workers(2)
    victims = list(cluster.run(os.getpid).values())[:1]

    def kill_once(now):
        if victims and now.iteration > 300:
            os.kill(victims.pop(), signal.SIGKILL)

    remote = lmisyn.design("nn17", "h2", jobs=2, scheduler=cluster, callback=kill_once)
    assert not victims
    assert remote.status == "certified"
    assert remote.achieved == pytest.approx(lmisyn.design("nn17", "h2").achieved, rel=1e-9)


def test_a_client_passes_on_errors_and_stays_open(cluster):
    with workers(scheduler=cluster) as executor, pytest.raises(ZeroDivisionError):
        executor.submit(divmod, 1, 0).result()
    assert cluster.status == "running"


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach .* {address}"), workers(1, address):
            pass


@pytest.mark.parametrize("arguments", [(0,), (1.5,), (True,), (10**6,), (1, 8786), (1, "")])
def test_bad_options_are_refused(arguments):
    with pytest.raises(InputError, match=r"jobs|scheduler"), workers(*arguments):
        pass
