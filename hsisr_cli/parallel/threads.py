"""Workers in this process."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

from hsisr_cli.parallel.machine import keep_to_one_core, one_blas_thread

T = TypeVar("T")
R = TypeVar("R")


class Workers(Executor):
    """Threads, processes or a cluster. ``count`` tasks can run at once."""

    count: int


class Threads(ThreadPoolExecutor, Workers):
    """They copy nothing, but share Python's lock, and a task that has begun cannot be stopped."""

    def __init__(self, count: int) -> None:
        super().__init__(count, initializer=keep_to_one_core)
        self.count = count

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Tasks that have not begun are dropped."""
        super().shutdown(wait, cancel_futures=cancel_futures)


def map_in_threads(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """``map`` for many small problems, which BLAS cannot spread over the cores. A worker keeps to
    its share of those."""
    with one_blas_thread() as count:
        if count == 1:
            yield from map(function, items)
            return
        with Threads(count) as pool:
            yield from pool.map(function, items)


def run_in_threads(function: Callable[[T], object], items: Iterable[T]) -> None:
    deque(map_in_threads(function, items), maxlen=0)
