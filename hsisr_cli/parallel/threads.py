"""Workers in this process."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from hsisr_cli.parallel.machine import allowed_threads

T = TypeVar("T")
R = TypeVar("R")


class Workers(Executor):
    """Threads, processes or a cluster. ``count`` tasks can run at once."""

    count: int


class Threads(ThreadPoolExecutor, Workers):
    """They copy nothing, but share Python's lock, and a task that has begun cannot be stopped."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.count = count

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Tasks that have not begun are dropped."""
        super().shutdown(wait, cancel_futures=cancel_futures)


def map_in_threads(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """``map`` for many small matrix problems, which BLAS cannot spread over the cores. It takes as
    many threads as BLAS is allowed, so that a worker keeps to its share."""
    if allowed_threads() == 1:
        yield from map(function, items)
        return
    blas = ThreadpoolController().select(user_api="blas")
    count = min((library["num_threads"] for library in blas.info()), default=0) or allowed_threads()
    if count == 1:
        yield from map(function, items)
        return
    with blas.limit(limits=1), Threads(count) as pool:
        yield from pool.map(function, items)
