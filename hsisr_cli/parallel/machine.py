"""What this machine has to offer: cores, memory and threads."""

import os
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

_CONTAINER_LIMITS = Path("/sys/fs/cgroup")


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, (_CONTAINER_LIMITS / "cpu.max").read_text().split())
        cores = min(cores or 1, round(quota / period))
    return cores or 1


def available_memory() -> int:
    """The bytes that can be used without swapping, or being killed by a container."""
    import psutil

    available: int = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        available = min(available, int((_CONTAINER_LIMITS / "memory.max").read_text()))
    return available


def limit_threads(count: int | None) -> AbstractContextManager[object]:
    """Limit BLAS to this many threads from now on, or until the end of a ``with`` block."""
    if count is None:
        return nullcontext()
    # SciPy carries its own BLAS, and only libraries that are already loaded can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(count)
    return limits
