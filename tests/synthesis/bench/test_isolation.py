import os
import signal
import threading
import time
from contextlib import closing
from functools import partial

import psutil
import pytest

from lmisyn.synthesis.bench.isolation import Launcher


@pytest.fixture(scope="module")
def launcher():
    with closing(Launcher(os.getpid)) as started:
        yield started


def test_each_call_has_its_own_process(launcher):
    first, second = (launcher.call(os.getpid, 60) for _ in range(2))
    assert first.outcome == second.outcome == "done"
    assert len({first.value, second.value, os.getpid()}) == 3


@pytest.mark.parametrize(
    ("function", "seconds", "outcome", "words"),
    [
        (partial(time.sleep, 600), 0.05, "timeout", "hard limit of 0.05 s"),
        (partial(signal.raise_signal, signal.SIGSTOP), 0.05, "timeout", "hard limit"),
        (partial(signal.raise_signal, signal.SIGKILL), 60, "crash", "signal 9"),
        (partial(os._exit, 3), 60, "crash", "status 3"),
        (partial(divmod, 1, 0), 60, "error", "ZeroDivisionError"),
    ],
)
def test_a_failure_is_an_answer_and_the_next_call_works(
    launcher, function, seconds, outcome, words
):
    ending = launcher.call(function, seconds)
    assert ending.outcome == outcome and words in ending.value
    assert not psutil.Process(launcher.call(os.getppid, 60).value).children()[1:]


def test_what_a_call_prints_is_not_taken_for_its_answer(launcher):
    assert launcher.call(partial(os.write, 1, b"noise\n"), 60) == ("done", 6)


def test_a_dead_launcher_is_replaced_and_an_interrupted_one_leaves_nothing(launcher):
    os.kill(launcher.call(os.getppid, 60).value, signal.SIGKILL)
    assert launcher.call(os.getpid, 60).outcome == "crash"
    process = psutil.Process(launcher.call(os.getppid, 60).value)
    waiting = threading.Thread(target=launcher.call, args=(partial(time.sleep, 600), 600))
    waiting.start()
    while not (children := process.children()):
        time.sleep(0.01)
    launcher.interrupt()
    waiting.join()
    assert not any(p.is_running() for p in (process, *children))
