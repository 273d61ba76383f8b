"""What this machine has to offer: cores, memory and threads."""

import mmap
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX.
_MALLOC_SETTINGS = {-1: 2**30, -4: 0, -8: 1}

_PIECE_BYTES = 2**25

_keeps_freed_memory = threading.Event()
_thread_limit: int | None = None
_this_thread = threading.local()


def available_cores() -> int:
    """Those that this process may use, under a container's or a batch system's limits too."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, *_numbers(os.environ.get("SLURM_CPUS_PER_TASK", ""))]
    for group in _control_groups("cpu"):
        quota = _read(group / "cpu.max") or _read(group / "cpu.cfs_quota_us") + _read(
            group / "cpu.cfs_period_us"
        )
        if len(quota) == 2:
            limits.append(round(quota[0] / quota[1]))
    return max(1, min(limits))


def available_memory() -> int:
    """The bytes that can be used without swapping, or being killed for passing a limit."""
    import psutil

    limits: list[int] = [psutil.virtual_memory().available]
    limits += [megabytes << 20 for megabytes in _numbers(os.environ.get("SLURM_MEM_PER_NODE", ""))]
    for group in _control_groups("memory"):
        limits += _read(group / "memory.max") + _read(group / "memory.limit_in_bytes")
    return min(limits)


def allowed_threads() -> int:
    """Our own count, for a BLAS whose threads cannot be asked for, such as Apple's Accelerate."""
    if hasattr(_this_thread, "has_one_core"):
        return 1
    stated = (n for name in THREAD_VARIABLES for n in _numbers(os.environ.get(name, "")))
    return _thread_limit or min(stated, default=0) or available_cores()


def keep_to_one_core() -> None:
    """For a thread of a pool, whose fellows have the other cores."""
    _this_thread.has_one_core = True


def threads_for(jobs: int | None) -> int | None:
    """The limit that keeps a run on as many cores as it has ``jobs``."""
    return jobs and min(jobs, allowed_threads())


def limit_threads(count: int | None) -> AbstractContextManager[object]:
    """Limit BLAS to this many threads from now on, or until the end of a ``with`` block."""
    if count is None:
        return nullcontext()
    # SciPy carries its own BLAS, and only libraries that are already loaded can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    restoring = ExitStack()
    restoring.enter_context(threadpool_limits(count))
    restoring.callback(_remember, _thread_limit)
    _remember(count)
    return restoring


@contextmanager
def one_blas_thread() -> Iterator[int]:
    """Leave BLAS's cores to our own threads, and yield their number. Sums then round alike,
    however many there are."""
    if (count := allowed_threads()) == 1:
        yield 1
        return
    before, blas = _thread_limit, _blas_libraries()
    count = before or min((library["num_threads"] for library in blas.info()), default=count)
    _remember(count)
    try:
        with blas.limit(limits=1):
            yield count
    finally:
        _remember(before)


@cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def keep_freed_memory() -> None:
    """Have glibc reuse large arrays' memory. Each would otherwise be cleared anew, page by page.

    This lasts as long as the process, so it is only for those that are ours.
    """
    if sys.platform == "linux":
        import ctypes

        if hasattr(library := ctypes.CDLL(None), "malloc_trim"):
            for setting, value in _MALLOC_SETTINGS.items():
                library.mallopt(setting, value)
            _keeps_freed_memory.set()


def claim_memory(size: int) -> None:
    """Have the system hand over this many bytes now, if they will be kept for later arrays.

    That takes it up to two seconds for each gigabyte, which an idle core can spend.
    """
    if _keeps_freed_memory.is_set():
        import numpy as np

        pieces = deque(np.empty(_PIECE_BYTES, np.uint8) for _ in range(size // _PIECE_BYTES))
        # Each is freed at once, for the other threads to use.
        while pieces:
            pieces.popleft()[:: mmap.PAGESIZE] = 0


def release_freed_memory() -> None:
    """Hand back what `keep_freed_memory` has kept. Files that are still to be written need it."""
    if _keeps_freed_memory.is_set():
        import ctypes

        ctypes.CDLL(None).malloc_trim(0)


def _remember(limit: int | None) -> None:
    global _thread_limit
    _thread_limit = limit


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's group and all above it, in both versions. The limit of each one binds."""
    lines = ["0::/"]
    with suppress(OSError):
        lines = _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            for root in {_GROUPS / controllers, _GROUPS / (controllers and controller)}:
                yield from (root / part for part in (own, *own.parents))


def _read(file: Path) -> list[int]:
    try:
        return _numbers(file.read_text())
    except OSError:
        return []


def _numbers(text: str) -> list[int]:
    """Those above zero. No limit is written as max, -1 or 0."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word)]
