import itertools
import os
import signal
import time

import psutil
import pytest
from threadpoolctl import threadpool_info

from hsisr_cli.errors import HsisrError
from hsisr_cli.parallel.workers import run_tasks, tasks_in_flight


def blas_threads(task):
    import scipy.linalg  # noqa: F401

    print("a task may print")
    return max(library["num_threads"] for library in threadpool_info())


@pytest.mark.parametrize("jobs", [1, 2])
def test_every_task_is_answered_with_its_index(jobs):
    assert sorted(run_tasks(abs, range(0, -9, -1), jobs=jobs)) == [(n, n) for n in range(9)]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_tasks_error_reaches_the_caller(jobs):
    with pytest.raises(ValueError, match="seven"):
        list(run_tasks(int, ["1", "seven"], jobs=jobs))


@pytest.mark.parametrize("jobs", [1, 2])
def test_tasks_get_the_threads_that_were_asked_for(jobs, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert list(run_tasks(blas_threads, [0], jobs=jobs, threads=1)) == [(0, 1)]


def test_tasks_are_drawn_lazily_and_closing_stops_the_workers():
    others = set(psutil.Process().children())
    drawn = itertools.count()
    results = run_tasks(time.sleep, (600 * number for number in drawn), jobs=2)
    assert next(results) == (0, None)
    assert next(drawn) == tasks_in_flight(2)
    results.close()
    assert set(psutil.Process().children()) == others


@pytest.mark.parametrize(
    ("function", "task", "cause"),
    [
        (os._exit, 3, "exit status 3"),
        # Windows has no such signal.
        *([(signal.raise_signal, signal.SIGKILL, "Killed")] if hasattr(signal, "SIGKILL") else []),
    ],
)
def test_a_dead_worker_is_an_error_not_a_hang(function, task, cause):
    with pytest.raises(HsisrError, match=f"worker process died .{cause}"):
        list(run_tasks(function, [task] * 4, jobs=2))


class Fatal:
    def __reduce__(self):
        os._exit(4)


def die_halfway_through_the_reply(task):
    return bytes(2**23), Fatal()


def test_a_worker_that_dies_while_it_replies_is_an_error_too():
    with pytest.raises(HsisrError, match="worker process died"):
        list(run_tasks(die_halfway_through_the_reply, [0], jobs=2))
