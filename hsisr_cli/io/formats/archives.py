"""Take files out of a ZIP or tar archive. No path in it can lead outside the folder they go to."""

import shutil
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import IO, NamedTuple

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.guards import PathLike, note_read, parsing
from hsisr_cli.io.outputs import atomic_path, check_room

_KIND = "a ZIP or tar archive"


class _Member(NamedTuple):
    parts: tuple[str, ...]
    size: int
    open: Callable[[], IO[bytes] | None]


def is_archive(path: Path) -> bool:
    """Whether the file begins like a ZIP, tar or gzip file."""
    with path.open("rb") as file:
        start = file.read(262)
    return start.startswith((b"PK\3\4", b"\x1f\x8b\x08")) or start[257:] == b"ustar"


def member_names(archive: PathLike) -> list[str]:
    """The names of the archive's files, without their folders."""
    with parsing(archive, _KIND), _members(archive) as members:
        return [member.parts[-1] for member in members]


def extract_member(archive: PathLike, name: str, destination: PathLike) -> None:
    """Copy the member called ``name``, in whichever folder it is, to the file ``destination``."""
    wanted = Path(name).parts
    with parsing(archive, _KIND), _members(archive) as members:
        found = [member for member in members if member.parts[-len(wanted) :] == wanted]
        if len(found) != 1:
            cause = f"has {len(found)} files" if found else "has no file"
            raise HsisrError(f"{archive} {cause} named {name}. Unpack the right one yourself.")
        check_room([(destination, found[0].size)])
        _copy(archive, found[0], Path(destination))


def extract_matching(archive: PathLike, is_wanted: Callable[[str], object], folder: Path) -> int:
    """Copy the members whose names are wanted into the folder, in their own folders."""
    with parsing(archive, _KIND), _members(archive) as members:
        wanted = [member for member in members if is_wanted(member.parts[-1])]
        check_room([(folder / "file", sum(member.size for member in wanted))])
        for member in wanted:
            target = folder.joinpath(*member.parts)
            target.parent.mkdir(parents=True, exist_ok=True)
            _copy(archive, member, target)
    return len(wanted)


def _copy(archive: PathLike, member: _Member, target: Path) -> None:
    if (content := member.open()) is None:
        raise HsisrError(
            f"{archive}: {member.parts[-1]} is a link or a folder. Get the archive again."
        )
    with (
        content,
        atomic_path(target, name=f"The unpacked {member.parts[-1]}") as temporary,
        temporary.open("wb") as file,
    ):
        shutil.copyfileobj(content, file)


@contextmanager
def _members(archive: PathLike) -> Iterator[list[_Member]]:
    note_read(archive)
    if zipfile.is_zipfile(archive) and not tarfile.is_tarfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            yield [
                _Member(_parts(archive, each.filename), each.file_size, partial(zipped.open, each))
                for each in zipped.infolist()
                if not each.is_dir()
            ]
        return
    with tarfile.open(archive) as tarred:

        def content(entry: tarfile.TarInfo) -> IO[bytes] | None:
            return tarred.extractfile(entry) if entry.isfile() else None

        yield [
            _Member(_parts(archive, entry.name), entry.size, partial(content, entry))
            for entry in tarred
            if not entry.isdir()
        ]


def _parts(archive: PathLike, member: str) -> tuple[str, ...]:
    # Windows paths know both separators, and drives.
    path = PureWindowsPath(member)
    if path.anchor or ".." in path.parts or not path.parts:
        raise HsisrError(
            f"{archive} has the path {member!r}, which leads outside the archive. "
            "Nothing was unpacked: get it again from a source that you trust."
        )
    return path.parts
