"""What every use of a file goes through: clear errors, the ledger, locks and scratch folders.

The ledger keeps outputs off inputs. Whatever opens a file notes it, and whatever will write one
claims it. The second of the two to name a file is refused, which happens before any work.
"""

import atexit
import inspect
import os
import shutil
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import HsisrWarning
from hsisr_cli.privacy import without_secrets
from hsisr_cli.wording import describe_bytes, describe_shape

PathLike = str | os.PathLike[str]


P = ParamSpec("P")
T = TypeVar("T")


_PREFIX, _SUFFIX = ".hsisr-", ".partial"
_OWNER = ".owner"


@contextmanager
def parsing(name: PathLike, kind: str) -> Iterator[None]:
    """Report any failure in the block as a file that cannot be decoded as ``kind``.

    Decoders raise nearly every built-in exception on damaged data, so no list would be complete.
    """
    try:
        yield
    except (HsisrError, HsisrWarning, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise HsisrError(f"{name}: cannot be read: {error.strerror}. Check the path.") from error
    except Exception as error:
        cause = str(error.__cause__ or error).strip().rstrip(".") or type(error).__name__
        raise HsisrError(
            f"{name}: cannot be read as {kind} ({cause[:200]}). "
            "The file is damaged or truncated: copy or export it again."
        ) from error


def check_memory(name: PathLike, shape: tuple[int, ...], needed: int) -> None:
    """Refuse an array that the machine could never hold, before the system kills us for it."""
    if needed < 2**28:
        return
    import psutil

    total = psutil.virtual_memory().total
    if needed > total:
        raise HsisrError(
            f"{name}: {describe_shape(shape)} values need {describe_bytes(needed)} of memory, and "
            f"this machine has {describe_bytes(total)}. Work on a smaller area."
        )


def not_real(name: str, dtype: np.dtype[Any]) -> HsisrError:
    """The error for complex numbers, text and other values that are not real numbers."""
    return HsisrError(f"{name} holds values of type {dtype.name}. Save it as real numbers.")


class _Files:
    """Files and folders, each with a label, found again under any spelling or link."""

    def __init__(self) -> None:
        self._labels: dict[Path, str] = {}
        self._within: dict[Path, Path] = {}
        self._by_inode: dict[tuple[int, int], Path] = {}

    def add(self, path: Path, label: str) -> None:
        self._labels.setdefault(path, label)
        self._within |= dict.fromkeys(path.parents, path)
        if inode := _inode(path):
            self._by_inode[inode] = path

    def overlapping(self, path: Path) -> str | None:
        """The label of one that is this path, holds it, or lies in it."""
        same = [self._as_known(place) for place in (path, *path.parents)]
        found = (self._labels.get(place) for place in (*same, self._within.get(path)) if place)
        return next(filter(None, found), None)

    def _as_known(self, path: Path) -> Path:
        # A deleted file's number is soon given to another.
        known = (inode := _inode(path)) and self._by_inode.get(inode)
        return known if known and _inode(known) == inode else path


@dataclass
class _Ledger:
    read: _Files = field(default_factory=_Files)
    claimed: _Files = field(default_factory=_Files)
    promised: dict[Path, str] = field(default_factory=dict)
    written: dict[Path, None] = field(default_factory=dict)


_ledger: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


def guarding_files(command: Callable[P, T]) -> Callable[P, T]:
    """Give a public function a ledger. Its errors say what was written, and quote no token."""

    leading = inspect.getfullargspec(command).args

    @wraps(command)
    def guarded(*given: P.args, **keywords: P.kwargs) -> T:
        token = _ledger.set(ledger := _Ledger())
        try:
            # Noted at once, the images are refused as inputs, and not merely as files that exist.
            images = (*given, *(keywords.get(name) for name in leading))
            named = (image for image in images if isinstance(image, str | os.PathLike))
            note_read(*filter(os.path.isfile, named))
            return command(*given, **keywords)
        except HsisrError as error:
            if (public := without_secrets(str(error))) != str(error):
                error.args, error.__cause__ = (public,), None
            if done := [ledger.promised[f] for f in ledger.written if f in ledger.promised]:
                error.args = (f"{error} Written before that, and whole: {', '.join(done)}.",)
            raise
        finally:
            _ledger.reset(token)

    return guarded


@contextmanager
def unrecorded() -> Iterator[None]:
    """Do not note the reads in this block, which looks at a file that may be no input."""
    token = _ledger.set(None)
    try:
        yield
    finally:
        _ledger.reset(token)


def note_read(*paths: PathLike) -> None:
    """Protect these paths from outputs: files, whole folders, and names that do not exist yet."""
    if (ledger := _ledger.get()) is None:
        return
    for path in paths:
        real = _real(path)
        if ledger.written.keys().isdisjoint((real, *real.parents)):
            if output := ledger.claimed.overlapping(real):
                raise _refusal(output, os.fspath(path))
            ledger.read.add(real, os.fspath(path))


def claim(output: PathLike, *paths: PathLike, promised: bool = True) -> None:
    """Say that writing ``output`` creates, replaces or removes these files.

    It is ``promised`` if the user expects it, as they do a result and not a tile.
    """
    if (ledger := _ledger.get()) is None:
        return
    for real in map(_real, paths):
        if source := ledger.read.overlapping(real):
            raise _refusal(os.fspath(output), source)
        ledger.claimed.add(real, os.fspath(output))
    if promised:
        ledger.promised[_real(paths[0])] = os.fspath(output)


def note_written(path: PathLike) -> None:
    """Record a finished output. The command may then read it, and a later error names it."""
    if ledger := _ledger.get():
        ledger.written[_real(path)] = None


def _refusal(output: str, source: str) -> HsisrError:
    if _real(output) == _real(source) and _real(output).exists():
        return HsisrError(f"{output} is an input, and is never overwritten. Use another name.")
    role = "is an input" if _real(source).exists() else "would be read as part of an input"
    return HsisrError(
        f"{output} cannot be written: that would touch {source}, which {role}. Use another name."
    )


def _real(path: PathLike) -> Path:
    return Path(os.path.normcase(os.path.realpath(Path(path).expanduser())))


def _inode(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return (status.st_dev, status.st_ino) if status.st_ino else None
    return None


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
    # Those of killed runs on this machine go first. Another machine's locks may not show.
    for folder in parent.glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError, HsisrError):
            if (folder / _OWNER).read_text() == socket.gethostname():
                with exclusive(folder / _OWNER, "") as locked:
                    pass
                if locked:
                    shutil.rmtree(folder)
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
