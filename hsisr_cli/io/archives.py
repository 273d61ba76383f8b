"""Take one file out of a ZIP or tar archive. Paths inside the archive never reach the disk."""

import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import IO

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.failures import PathLike, parsing
from hsisr_cli.io.outputs import atomic_path, check_room


def extract_member(archive: PathLike, name: str, destination: PathLike) -> None:
    """Copy the member called ``name``, in whichever folder it is, to the file ``destination``."""
    with (
        parsing(archive, "a ZIP or tar archive"),
        _open_member(archive, name) as (member, size),
        atomic_path(destination) as temporary,
    ):
        check_room([(destination, size)])
        with temporary.open("wb") as file:
            shutil.copyfileobj(member, file)


@contextmanager
def _open_member(archive: PathLike, name: str) -> Iterator[tuple[IO[bytes], int]]:
    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            found = _find(archive, name, zipped.namelist())
            with zipped.open(found) as member:
                yield member, zipped.getinfo(found).file_size
        return
    with tarfile.open(archive) as tarred:
        entry = tarred.getmember(_find(archive, name, tarred.getnames()))
        content = tarred.extractfile(entry) if entry.isfile() else None
        if content is None:
            raise HsisrError(f"{archive}: {name} is a link or a folder. Get the archive again.")
        yield content, entry.size


def _find(archive: PathLike, name: str, members: list[str]) -> str:
    # Windows paths know both separators, and drives.
    paths = {member: PureWindowsPath(member) for member in members}
    for member, path in paths.items():
        if path.anchor or ".." in path.parts:
            raise HsisrError(
                f"{archive} has the path {member!r}, which leads outside the archive. "
                "Nothing was unpacked: get it again from a source that you trust."
            )
    wanted = Path(name).parts
    found = [member for member, path in paths.items() if path.parts[-len(wanted) :] == wanted]
    if len(found) != 1:
        cause = f"has {len(found)} files" if found else "has no file"
        raise HsisrError(f"{archive} {cause} named {name}. Unpack the right one yourself.")
    return found[0]
