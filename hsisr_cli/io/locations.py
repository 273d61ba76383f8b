"""What a path on the command line stands for: a file, a pipe, several files, or an address."""

import glob
import os
import re
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io.failures import PathLike, parsing
from hsisr_cli.io.scratch import lasting_folder
from hsisr_cli.io.signatures import is_zarr
from hsisr_cli.privacy import without_secrets

STANDARD_STREAM = "-"
# pathlib turns the two slashes into one.
_SCHEME = re.compile(r"(https?|s3):[/\\]+", re.I)


@dataclass(frozen=True)
class Location:
    """``paths`` holds one file, a folder, or what a pattern matches. An address has none."""

    name: str
    paths: tuple[Path, ...]
    variable: str | None = None
    address: str | None = field(default=None, repr=False)


def is_stream(path: PathLike) -> bool:
    """Whether data can only pass through the path once, from start to end."""
    return os.fspath(path) == STANDARD_STREAM or Path(path).is_fifo() or Path(path).is_char_device()


def locate(path: PathLike) -> Location:
    """Resolve a path, `file:name`, a pattern, an address or `-`. A pipe is copied to a file."""
    name = os.fspath(path)
    if not name:
        raise UsageError("The file name is empty. Give a path, or - for standard input.")
    if name == STANDARD_STREAM:
        if sys.stdin.isatty():
            raise UsageError(
                "Nothing is piped to standard input. Pipe a file in, or give its path."
            )
        return Location("standard input", (_spool(sys.stdin.buffer),))
    if address := as_address(name):
        return Location(public_name(address), (), address=address)
    with parsing(public_name(name), "a path"):
        return _locate_on_disk(name, Path(name).expanduser().absolute())


def _locate_on_disk(name: str, path: Path) -> Location:
    if path.is_fifo():
        with path.open("rb") as pipe:
            return Location(name, (_spool(pipe),))
    if path.exists():
        return Location(name, (path,))
    for colon in (index for index, character in enumerate(name) if character == ":"):
        file = Path(name[:colon]).expanduser()
        if name[:colon] and (file.is_file() or is_zarr(file)):
            return Location(name[:colon], (file.absolute(),), name[colon + 1 :] or None)
    # Path.glob cannot take a pattern that includes its own root.
    if matches := glob.glob(str(Path(name).expanduser()), recursive=True):  # noqa: PTH207
        return Location(name, tuple(Path(match).absolute() for match in sorted(matches)))
    if "://" in name:
        raise HsisrError(
            f"{public_name(name)}: an address must begin with http://, https:// or s3://. Give "
            "such an address, or download the file."
        )
    cause = "no file matches this pattern" if glob.escape(name) != name else "no such file"
    raise HsisrError(f"{name}: {cause}. Check the path.")


def _spool(stream: BinaryIO) -> Path:
    """Copy a pipe to a file that lasts as long as this process, since readers need to seek."""
    try:
        with (path := lasting_folder() / "piped").open("wb") as file:
            shutil.copyfileobj(stream, file)
    except OSError as error:
        raise HsisrError(
            f"The piped input cannot be kept in {tempfile.gettempdir()}: {error.strerror}. "
            "Set TMPDIR to a folder with more room."
        ) from error
    return path


def as_address(text: str) -> str | None:
    """The text as an ``http``, ``https`` or ``s3`` address, or None if it is not one."""
    text = text.strip()
    scheme = _SCHEME.match(text)
    return scheme and f"{scheme[1].lower()}://{text[scheme.end() :]}"


def public_name(text: str) -> str:
    """An address without its user name, password, query and fragment. A path stays as it is."""
    if "://" not in text and not as_address(text):
        return text
    # The whole text is the address, spaces and all.
    return without_secrets(re.split("[?#]", text.strip())[0].replace(" ", "%20"))
