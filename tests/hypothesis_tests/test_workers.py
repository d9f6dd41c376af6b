import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from operator import methodcaller
from pathlib import Path

import numpy as np
import psutil
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal

import rankstats
from rankstats._hypothesis.run import processes
from rankstats._hypothesis.run.options import _check_workers
from rankstats._hypothesis.run.processes import process_pool
from rankstats._hypothesis.run.workers import in_order

call = methodcaller("__call__")


def blas_threads():
    return max(library["num_threads"] for library in threadpoolctl.threadpool_info())


def test_workers_are_other_processes_with_one_blas_thread_and_are_never_forked(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.delattr(os, "fork", raising=False)
    with process_pool(call, 1) as submit:
        pid, threads, printed = (submit(task).result() for task in (os.getpid, blas_threads, print))
        with pytest.raises(RuntimeError, match="ended abruptly.*fewer `workers`"):
            submit(partial(os._exit, 1)).result()
    assert (pid != os.getpid(), threads, printed) == (True, 1, None)
    assert not psutil.pid_exists(pid)


def test_a_worker_gives_the_serial_answers_and_errors():
    rows = np.tile(np.arange(40.0) % 2, (70, 1)) + np.arange(70)[:, None]
    test = partial(rankstats.linear_rank_test, scores="identity", axis=1)
    with process_pool(call, 1) as submit:

        def there(function, tasks):
            return [submit(partial(function, task)) for task in tasks]

        samples = np.hsplit(np.sin(rows[:, :12]).cumsum(-1), 2)
        assert_array_equal(test(*samples, workers=there).pvalue, test(*samples).pvalue)
        rows[66] = np.sin(np.arange(40))
        with pytest.raises(rankstats.ExactTooLargeError, match="row 66 of the batch"):
            test(*np.hsplit(rows, 2), method=rankstats.ExactMethod(2**20), workers=there)


def test_a_small_batch_does_not_wait_for_the_workers(monkeypatch):
    monkeypatch.setattr(processes, "_START", "import time; time.sleep(3600)")
    assert list(in_order(call, [os.getpid] * 20, 2)) == [os.getpid()] * 20


# Its workers' tasks take an hour, so only stopping them can end it. It has no `__main__` guard.
SCRIPT = """
import time
from rankstats._hypothesis.run.processes import process_pool
with process_pool(time.sleep, 2) as submit:
    futures = [submit(3600) for _ in range(3)]
    while not futures[1].running():
        time.sleep(0.01)
    print("started", flush=True)
    futures[0].result()
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def busy_script():
    """Yields it with its workers, and leaves none of them behind."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    root = Path(rankstats.__file__).parents[1]
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){SCRIPT}"
    with subprocess.Popen([sys.executable, "-c", code], cwd=root, **pipes) as parent:
        assert parent.stdout.readline() == b"started\n"
        family = [psutil.Process(parent.pid), *psutil.Process(parent.pid).children()]
        try:
            yield parent, family
        finally:
            for process in family:
                if not has_ended(process):
                    process.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize(("send", "number"), [("killpg", "SIGINT"), ("kill", "SIGKILL")])
def test_no_worker_outlives_ctrl_c_or_its_parent(send, number):
    with busy_script() as (parent, family):
        assert len(family) == 3
        getattr(os, send)(parent.pid, getattr(signal, number))
        deadline = time.monotonic() + 60
        while not all(map(has_ended, family)) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert all(map(has_ended, family))
        assert parent.stderr.read().count(b"KeyboardInterrupt") == (number == "SIGINT")


def test_every_core_means_those_allowed(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 5, 9}, raising=False)
    assert _check_workers(-1) == 3


def test_a_callers_map_gets_the_next_wave_before_the_last_is_waited_for(monkeypatch):
    monkeypatch.setattr("rankstats._hypothesis.run.workers._WAVE", 2)
    waves = []
    results = in_order(abs, range(0, -7, -1), lambda f, wave: waves.append(wave) or map(f, wave))
    assert (next(results), len(waves)) == (0, 2)
    assert list(results) == [1, 2, 3, 4, 5, 6]
