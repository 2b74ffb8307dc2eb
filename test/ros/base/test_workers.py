import os
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import pytest

from sme_ros.arrays import positive_number
from sme_ros.ros.base.workers import Worker, WorkerError
from sme_ros.status import InputError


def test_state_persists_and_a_bug_does_not_lose_it():
    losses = []
    with closing(Worker(list, losses.append)) as worker:
        worker.call(list.append, 7)
        with pytest.raises(WorkerError, match="internal error: IndexError"):
            worker.call(list.pop, 5)
        assert worker.call(list.copy) == [7]
    assert losses == []
    with pytest.raises(WorkerError, match="shutting down"):
        worker.call(len)


def test_a_call_that_closing_cuts_short_is_no_fault():
    losses = []
    worker = Worker(partial(float, 60), losses.append)
    worker.start()
    threading.Timer(0.1, worker.close).start()
    with pytest.raises(WorkerError, match="shutting down"):
        worker.call(time.sleep)
    assert losses == []


def test_a_refusal_passes_through():
    worker = Worker(partial(positive_number, -1, "the mass"), print)
    with closing(worker), pytest.raises(InputError, match="the mass must be positive"):
        worker.start()


@pytest.mark.parametrize(
    ("function", "timeout", "cause"),
    [(os._exit, None, "ended with code 99"), (time.sleep, 0.05, "overran its deadline")],
)
def test_a_process_that_dies_or_hangs_is_reported_and_replaced(function, timeout, cause):
    losses = []
    with closing(Worker(partial(int, 99), losses.append)) as worker:
        with pytest.raises(WorkerError, match=cause):
            worker.call(function, timeout=timeout)
        assert worker.call(str) == "99"
    assert len(losses) == 1


def test_a_busy_worker_dies_with_its_parent():
    script = """
import functools, sme_ros.ros.base.workers as workers
code = "print('busy', flush=True); import time; time.sleep(600)"
workers.Worker(functools.partial(str, code), print).call(exec)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"busy\n"
        parent.kill()
        # The worker holds the pipe too, so this returns only once it is gone.
        assert parent.communicate(timeout=60)[0] == b""
