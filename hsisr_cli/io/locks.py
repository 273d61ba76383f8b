"""Keeping two runs from one output. The system holds the lock, so a killed run leaves none."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hsisr_cli.errors import HsisrError


@contextmanager
def exclusive(path: Path, refusal: str) -> Iterator[bool]:
    """Hold the right to write ``path``, or refuse at once with these words.

    Some network disks have no locks. The work then goes on without one, and this gives False.
    """
    from filelock import FileLock, Timeout

    file = path.with_name(f".{path.name[:200]}.hsisr-lock")
    lock = FileLock(file, blocking=False, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise HsisrError(refusal) from None
    except (NotImplementedError, OSError):
        pass
    try:
        yield lock.is_locked
    finally:
        lock.release()
        with suppress(OSError):
            file.unlink()
