"""Running tasks here, in threads, in local processes or on a cluster, through one loop."""

import importlib
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from hsisr_cli.parallel.machine import available_cores, claim_memory, limit_threads, one_blas_thread
from hsisr_cli.parallel.processes import Processes
from hsisr_cli.parallel.threads import Threads
from hsisr_cli.parallel.threads import Workers as Workers

Task = TypeVar("Task")
Result = TypeVar("Result")

# A cluster gains and loses workers while it runs.
_SECONDS_BETWEEN_HEAD_COUNTS = 2


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int,
    scheduler: str | None = None,
    threads: int | None = None,
    modules: Sequence[Path] = (),
    ready: Workers | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield (index, function(task)) as tasks finish. Closing the generator stops the workers.

    Tasks are drawn from the iterable only as workers become free. The function must be importable
    by its name, and an exception that it raises is raised here.

    Args:
        jobs: How many local processes to use. With 1, tasks run in this process.
        scheduler: The address of a dask.distributed scheduler, to use instead.
        threads: BLAS threads for each task. By default the cores are shared out among the jobs.
        modules: Python files that the tasks import and a cluster's workers may not have.
        ready: Workers from `start_early` or `start_threads`, to use instead.
    """
    started: AbstractContextManager[Workers]
    if ready is not None:
        started = nullcontext(ready)
    elif scheduler is not None:
        from hsisr_cli.parallel.cluster import cluster_workers

        started = cluster_workers(scheduler, threads, modules)
    elif jobs > 1:
        started = Processes(jobs, threads or max(1, available_cores() // jobs))
    else:
        for index, task in enumerate(tasks):
            with limit_threads(threads):
                result = function(task)
            yield index, result
        return
    with started as workers:
        yield from _keep_busy(workers, function, enumerate(tasks))


@contextmanager
def start_threads(jobs: int, working_bytes: int) -> Iterator[Workers | None]:
    """Workers in this process, or none for one job. An idle core claims their memory."""
    with one_blas_thread() as cores, Threads(jobs) as workers:
        if cores > 1:
            workers.submit(claim_memory, working_bytes)
        yield workers if jobs > 1 else None


@contextmanager
def start_early(jobs: int, threads: int, libraries: Sequence[str]) -> Iterator[Workers | None]:
    """Local workers that import these libraries while the caller still prepares their tasks."""
    if jobs == 1:
        yield None
        return
    with Processes(jobs, threads) as workers:
        for _ in range(jobs):
            workers.submit(import_all, libraries)
        yield workers


def import_all(libraries: Sequence[str]) -> None:
    for name in libraries:
        importlib.import_module(name)


def tasks_in_flight(workers: int) -> int:
    """Spare tasks keep the workers busy while the caller deals with a result."""
    return workers + workers // 4 + 1


def _keep_busy(
    workers: Workers, function: Callable[[Task], Result], tasks: Iterator[tuple[int, Task]]
) -> Iterator[tuple[int, Result]]:
    running: dict[Future[Result], int] = {}
    while True:
        free = max(0, tasks_in_flight(workers.count) - len(running))
        for index, task in itertools.islice(tasks, free):
            running[workers.submit(function, task)] = index
        if not running:
            return
        if finished := list(wait(running, _SECONDS_BETWEEN_HEAD_COUNTS, FIRST_COMPLETED).done):
            # Results can be large, so no name here may keep one alive.
            yield running.pop(finished[-1]), finished.pop().result()


class Assistant:
    """Until it is started, each task is done here instead, when its result is first wanted."""

    def __init__(self) -> None:
        self._helpers: tuple[Processes, Threads] | None = None

    def start(self, libraries: Sequence[str]) -> None:
        """Its process imports these libraries at once."""
        self._helpers = Processes(1, threads=1), Threads(1)
        self._helpers[0].submit(import_all, libraries)

    def ask(
        self, function: Callable[[Task], Result], task: Task, *, in_thread: bool = False
    ) -> Callable[[], Result]:
        """A function that waits for the result, or raises the task's error.

        A thread saves the copies, but suits only short tasks that seldom hold Python's lock.
        """
        if self._helpers is None:
            return cache(partial(function, task))
        process, thread = self._helpers
        return (thread.submit if in_thread else process.submit)(function, task).result

    def close(self) -> None:
        for helper in self._helpers or ():
            helper.shutdown()
