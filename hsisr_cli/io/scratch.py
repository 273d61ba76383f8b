"""Locks and temporary folders, neither of which outlasts a killed run for long.

The system holds a lock, and a later run clears the folders away.
"""

import atexit
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hsisr_cli.errors import HsisrError

_PREFIX, _SUFFIX = ".hsisr-", ".partial"
_OWNER = ".owner"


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


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A locked temporary folder, in ``parent`` or else in the system's temporary folder."""
    parent = parent or Path(tempfile.gettempdir())
    clear_abandoned(parent)
    with (
        tempfile.TemporaryDirectory(_SUFFIX, _PREFIX, parent) as name,
        exclusive(Path(name, _OWNER), "") as locked,
    ):
        if locked:
            Path(name, _OWNER).write_text(socket.gethostname())
        yield Path(name)


def lasting_folder() -> Path:
    """A scratch folder that lasts as long as this process."""
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(scratch_folder())


def clear_abandoned(parent: Path) -> None:
    """Remove the folders of killed runs on this machine. Another machine's locks may not show."""
    for folder in parent.glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError, HsisrError):
            if (folder / _OWNER).read_text() == socket.gethostname():
                with exclusive(folder / _OWNER, "") as locked:
                    pass
                if locked:
                    shutil.rmtree(folder)
