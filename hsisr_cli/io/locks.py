"""Keeping two runs from one output. The system holds the lock, so a killed run leaves none."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hsisr_cli.errors import HsisrError


@contextmanager
def exclusive(path: Path, refusal: str) -> Iterator[None]:
    """Hold the right to write ``path``, or refuse at once with these words."""
    from filelock import FileLock, Timeout

    file = path.with_name(f".{path.name}.hsisr-lock")
    lock = FileLock(file, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise HsisrError(refusal) from None
    except (NotImplementedError, OSError):
        # Some network disks have no locks. That is no reason to refuse the work.
        pass
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            file.unlink()
