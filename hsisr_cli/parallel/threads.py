"""Workers in this process."""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from typing import TypeVar

from hsisr_cli.parallel.machine import keep_to_one_core, one_blas_thread

T = TypeVar("T")
R = TypeVar("R")


class cached_property(functools.cached_property[T]):  # noqa: N801
    """Without the lock that all instances share in Python 3.11, which makes threads take turns."""

    lock = property(lambda _: nullcontext(), lambda *_: None)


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
    items = list(items)
    with one_blas_thread() if len(items) > 1 else nullcontext(1) as count:
        if count == 1:
            yield from map(function, items)
            return
        with Threads(count) as pool:
            # The caller's listeners for warnings, and its ledger of files, hold there too.
            contexts = [copy_context() for _ in items]
            yield from pool.map(lambda context, item: context.run(function, item), contexts, items)


def run_in_threads(function: Callable[[T], object], items: Iterable[T]) -> None:
    deque(map_in_threads(function, items), maxlen=0)
