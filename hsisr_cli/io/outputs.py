"""Outputs appear whole or not at all, and never in the place of an input."""

import io
import os
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from hsisr_cli.errors import HsisrError, ReaderGoneError, UsageError, is_closed_pipe
from hsisr_cli.io.guards import PathLike, claim, note_written, scratch_folder
from hsisr_cli.io.paths import (
    ENVI_DATA_SUFFIXES,
    STANDARD_STREAM,
    data_files,
    gdal_sidecars,
    headers_beside,
    is_stream,
    is_zarr,
    namesakes,
)
from hsisr_cli.wording import describe_bytes


class OutputInUseError(HsisrError):
    """Windows does not let a file be replaced while a program, such as a GIS, has it open."""


def output_files(path: PathLike) -> tuple[Path, ...]:
    """The file that a path names, or for ENVI the data file and the header."""
    target = Path(path).expanduser()
    if target.suffix.lower() in ENVI_DATA_SUFFIXES:
        # An old header that readers prefer, such as x.img.hdr, would hide a new x.hdr.
        return target, next(iter(headers_beside(target)), target.with_suffix(".hdr"))
    if target.suffix.lower() == ".hdr":
        names_its_data = Path(target.stem).suffix.lower() in ENVI_DATA_SUFFIXES
        return target.with_suffix("" if names_its_data else ".img"), target
    return (target,)


def changed_files(path: PathLike) -> tuple[Path, ...]:
    """All that writing it creates or replaces, and the sidecars of an older file, which go."""
    files = output_files(path)
    return (*files, *gdal_sidecars(files[0]))


def check_output(path: PathLike, *, overwrite: bool) -> None:
    """Refuse now, before any work, what could not or must not be written later."""
    if os.fspath(path) == STANDARD_STREAM and sys.stdout.isatty():
        raise UsageError("Standard output is a terminal. Pipe it to a command, or name a file.")
    with _writing(path):
        if is_stream(path):
            return
        files = output_files(path)
        for target in files:
            _check_place(target)
        claim(path, *changed_files(path))
        if len(files) == 2:
            _check_header(path, *files)
        for target in () if overwrite else filter(Path.exists, changed_files(path)):
            fate = "" if target in files else f", and writing {path} would remove it"
            raise HsisrError(f"{target} exists{fate}. Use another name, or give --overwrite.")


def _check_header(output: PathLike, data: Path, header: Path) -> None:
    """Refuse a header that another image uses: x.hdr serves x, x.img, x.bsq and any other x.*."""
    others = [file for file in data_files(header) if file.name != data.name]
    if header.exists() and not data.exists():
        others += [file for file in namesakes(header) if header in headers_beside(file)[:1]]
    if others and not (data.exists() and data.samefile(others[0])):
        raise HsisrError(
            f"{output} cannot be written: its header, {header.name}, would also be that of "
            f"{others[0].name}. Use another name, or move that image away."
        )
    if (preferred := headers_beside(data)[:1]) and preferred[0].stem != header.stem == data.stem:
        raise HsisrError(
            f"{output} cannot be written: {preferred[0].name} would hide it. Name the output "
            f"{data.name}, which replaces that header."
        )


def place_of(output: PathLike) -> Path:
    """Where an output takes up room: a stream is put together in the temporary folder."""
    return Path(tempfile.gettempdir(), "stream") if is_stream(output) else Path(output).expanduser()


def size_on_disk(output: PathLike) -> int:
    """The bytes in all of an output's files. A stream has none."""
    places = () if is_stream(output) else output_files(output)
    files = (file for place in places for file in (place, *place.rglob("*")) if file.is_file())
    return sum(file.stat().st_size for file in files)


def check_room(needs: Iterable[tuple[PathLike, int]], remedy: str = "") -> None:
    """Refuse unless each disk has room for all the (file, bytes) that are bound for it."""
    folders: dict[int, Path] = {}
    totals: Counter[int] = Counter()
    for path, size in needs:
        folder = next(parent for parent in place_of(path).absolute().parents if parent.exists())
        folders.setdefault(folder.stat().st_dev, folder)
        totals[folder.stat().st_dev] += size
    for device, needed in totals.items():
        free = shutil.disk_usage(folders[device]).free
        if needed > free:
            raise HsisrError(
                f"Not enough disk space in {folders[device]}: the run needs at least "
                f"{describe_bytes(needed)}, and {describe_bytes(free)} is free. Make room, or "
                f"write to another disk.{remedy}"
            )


@contextmanager
def atomic_path(
    path: PathLike, drafts: Path | None = None, *, name: str | None = None
) -> Iterator[Path]:
    """A temporary path to write to, which becomes ``path`` if the block ends without an error.

    It has the same name, in a folder of its own that may also hold scratch files. That folder is
    made in ``drafts`` if that is on the same disk, or else beside the target. ``-`` is stdout.
    Errors call it ``name``, if the path itself would mean nothing to the user.
    """
    with _writing(path, name):
        target = place_of(path).resolve()
        claim(path, target, promised=False)
        if drafts is None or drafts.stat().st_dev != target.parent.stat().st_dev:
            drafts = target.parent
        with scratch_folder(drafts) as folder:
            temporary = folder / Path(path).name
            try:
                yield temporary
            except OutputInUseError:
                # It belongs with the file that could not be put in place, as a header does.
                with suppress(OSError):
                    temporary.rename(_beside(target))
                raise
            if is_stream(path):
                _send(temporary, path)
                return
            try:
                _replace(temporary, target)
            except PermissionError:
                kept = temporary.rename(_beside(target))
                raise OutputInUseError(
                    f"{path} cannot be replaced, perhaps because another program has it open. The "
                    f"finished result is kept as {kept}."
                ) from None
            note_written(target)


@contextmanager
def output_folder(folder: Path) -> Iterator[None]:
    """Make the folder. If the block fails, those that were made and are still empty go again."""
    made = [place for place in (folder, *folder.parents) if not place.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        with suppress(OSError):
            for place in made:
                place.rmdir()
        raise


class Hdf5Output(io.FileIO):
    """A new file for HDF5, which crashes if a write fails. So the error is kept from it, and is
    raised by `check`, or at the end of the ``with`` block."""

    _failure: OSError | None = None

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")

    def write(self, data: Any, /) -> int:
        content, done = memoryview(data).cast("B"), 0
        try:
            while done < len(content):
                done += super().write(content[done:])
        except OSError as error:
            self._failure = error.with_traceback(None)
        return len(content)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error.with_traceback(None)
            return 0

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def __exit__(self, *failure: object) -> None:
        self.close()
        self.check()


def _beside(target: Path) -> Path:
    names = (target.with_stem(f"{target.stem}-new{number or ''}") for number in count())
    return next(name for name in names if not name.exists())


def _replace(new: Path, target: Path) -> None:
    """Rename a file or folder over another. An old folder is first moved aside."""
    if not (new.is_dir() and target.exists()):
        new.replace(target)
        return
    old = target.rename(new.with_name(f"{new.name}.old"))
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise


def _check_place(target: Path) -> None:
    if target.is_dir() and not (target.suffix.lower() == ".zarr" and is_zarr(target)):
        raise HsisrError(f"{target} is a folder. Name a file, such as {target / 'out.tif'}.")
    if not target.parent.is_dir():
        raise HsisrError(f"{target}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise HsisrError(f"{target}: you may not write in {target.parent}. Use another folder.")


def _send(file: Path, stream: PathLike) -> None:
    with file.open("rb") as data:
        if os.fspath(stream) == STANDARD_STREAM:
            shutil.copyfileobj(data, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with Path(stream).open("wb") as pipe:
                shutil.copyfileobj(data, pipe)


@contextmanager
def _writing(path: PathLike, name: str | None = None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if is_closed_pipe(error) and is_stream(path):
            raise ReaderGoneError(f"{path}: its reader went away.") from error
        # A failed connection is not the disk's fault.
        if error.errno is None or isinstance(error, ConnectionError):
            raise
        is_piped, cause = is_stream(path), os.strerror(error.errno)
        remedy = "set TMPDIR, where it is put together" if is_piped else "write somewhere else"
        raise HsisrError(
            f"{name or path}: cannot be written: {cause}. Make room, or {remedy}."
        ) from error
