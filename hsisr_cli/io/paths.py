"""What a path stands for: a file of some format, a pipe, several files, or an address."""

import glob
import os
import re
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io.guards import PathLike, lasting_folder, note_read, parsing
from hsisr_cli.privacy import without_secrets

STANDARD_STREAM = "-"
# pathlib turns the two slashes into one.
_SCHEME = re.compile(r"(https?|s3):[/\\]+", re.I)


class Format(NamedTuple):
    """A file format: its name, a pattern for its first bytes, and its driver if GDAL reads it."""

    title: str
    signature: bytes = b""
    driver: str | None = None


ENVI, ZARR, VRT = Format("ENVI", driver="ENVI"), Format("Zarr"), Format("VRT", driver="VRT")
ESRI, DIMAP = Format("ESRI BIL", driver="EHdr"), Format("SNAP DIMAP")
TIFF = Format("TIFF", rb"II[*+]\0|MM\0[*+]", "GTiff")
JPEG_2000 = Format("JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "JP2OpenJPEG")
# GDAL has many more drivers, but some of them follow a file's links to other files and to servers.
FORMATS = (
    TIFF,
    JPEG_2000,
    Format("MAT v7.3", rb"MATLAB 7\.3"),
    Format("MAT", rb"MATLAB "),
    Format("HDF5", rb"\x89HDF\r\n\x1a\n"),
    Format("netCDF-3", rb"CDF[\x01\x02]"),
    Format("NPY", rb"\x93NUMPY"),
    Format("NPZ", rb"PK(\x03\x04|\x05\x06)"),
    Format("PNG", rb"\x89PNG\r\n", "PNG"),
    Format("JPEG", rb"\xff\xd8\xff", "JPEG"),
    Format("BMP", rb"BM.{4}\0{4}..\0\0", "BMP"),
    Format("GIF", rb"GIF8[79]a", "GIF"),
    Format("WebP", rb"RIFF.{4}WEBP", "WEBP"),
    Format("PNM", rb"P[56]\s+[#\d]", "PNM"),
    Format("NITF", rb"(NITF|NSIF)0\d\.", "NITF"),
    Format("ERDAS Imagine", rb"EHFA_HEADER_TAG", "HFA"),
)
_REFUSED = {
    rb"CDF\x05": "CDF-5. Convert it with: nccopy -k netCDF-4 IN OUT.nc",
    rb"# Created by Octave|Octave-1-[LB]": "in Octave's own format. Save it there with: save -v7",
}
ENVI_DATA_SUFFIXES = (".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".envi")


class UnknownFormatError(HsisrError):
    """The file is not an image, though it may be something else that hsisr reads."""

    def __init__(self, message: str, path: Path = Path(), name: str = "") -> None:
        super().__init__(message)
        self.path, self.name = path, name


def identify(path: Path, name: str) -> Format:
    """The file's format. The file and its possible sidecars are noted as inputs of the command."""
    note_read(path, *gdal_sidecars(path))
    kind = _format_of(path, name)
    if kind in (ENVI, ESRI) and (headers := headers_beside(path)):
        names = _header_names(path)
        note_read(*reversed(names[: names.index(headers[0]) + 1]))
    return kind


def _format_of(path: Path, name: str) -> Format:
    if is_zarr(path):
        return ZARR
    with parsing(name, "an image"), path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise HsisrError(f"{name} is empty. Check the command or download that made it.")
    headers = headers_beside(path)
    for kind in FORMATS:
        # Raw pixels can begin like a JPEG, whose signature has only three bytes.
        if re.match(kind.signature, start, re.S) and not (
            headers and kind.title == "JPEG" and path.suffix.lower() not in (".jpg", ".jpeg")
        ):
            return kind
    if b"<VRTDataset" in start.replace(b"\0", b""):
        return VRT
    if b"<Dimap_Document" in start and path.suffix.lower() == ".dim":
        return DIMAP
    if headers or path.suffix.lower() == ".hdr":
        with parsing(name, "an image"), (headers or [path])[0].open("rb") as file:
            return ESRI if re.search(rb"^\s*ncols\s+\d", file.read(4096), re.I | re.M) else ENVI
    raise _refusal(path, name, start)


def _refusal(path: Path, name: str, start: bytes) -> HsisrError:
    for signature, remedy in _REFUSED.items():
        if re.match(signature, start):
            return HsisrError(f"{name} is {remedy}")
    if path.suffix.lower() in ENVI_DATA_SUFFIXES:
        return HsisrError(f"{name} has no ENVI header. Put {path.stem}.hdr beside it.")
    if start.startswith(b"ENVI"):
        return HsisrError(
            f"{name} is an ENVI header alone. Give the path of a .hdr beside its data."
        )
    return UnknownFormatError(
        f"{name} is not an image that hsisr can read. "
        "Give a TIFF, ENVI, MAT, NPY, NPZ, HDF5, netCDF, Zarr, VRT, PNG, JPEG or JPEG 2000 file, "
        "or a STAC item in plain JSON. gdal_translate converts most other rasters.",
        path,
        name,
    )


def looks_like_json(start: bytes) -> bool:
    """By a file's first bytes, in any encoding: whether it is a JSON object, as STAC items are."""
    return bool(re.match(rb'[\xef\xbb\xbf\xff\xfe\s]*\{\s*"', start.replace(b"\0", b"")))


def is_zarr(path: Path) -> bool:
    """Whether the path is the folder of a Zarr store, of version 2 or 3."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def headers_beside(data: Path) -> list[Path]:
    """The ENVI headers that could describe a file, in GDAL's order of preference."""
    if data.suffix.lower() in (".csv", ".txt", ".xlsx", ".spc", ".xml"):
        return []
    return [header for header in _header_names(data) if header.is_file()]


def _header_names(data: Path) -> list[Path]:
    return [
        data.with_name(stem + end) for stem in (data.name, data.stem) for end in (".hdr", ".HDR")
    ]


def gdal_sidecars(image: Path) -> list[Path]:
    """The names under which GDAL looks for an image's georeferencing, overviews and mask."""
    return [Path(f"{image}{suffix}") for suffix in (".aux.xml", ".ovr", ".msk")]


def namesakes(header: Path) -> list[Path]:
    """The files whose names differ from the header's only in their extension."""
    siblings = header.parent.glob(f"{glob.escape(header.stem)}.*")
    return sorted(p for p in siblings if p.stem == header.stem and p.suffix.lower() != ".hdr")


def data_files(header: Path) -> list[Path]:
    """The raw files that an ENVI header could describe, except those with their own header."""
    stem = header.with_suffix("")
    if stem.is_file():
        return [stem]
    suffixes = (*ENVI_DATA_SUFFIXES, ".hyspex", ".bin", ".lan", ".rfl", ".gz")
    raw = (file for file in namesakes(header) if file.suffix.lower() in suffixes)
    return [file for file in raw if all(h.stem == header.stem for h in headers_beside(file)[:1])]


def data_file(header: Path, name: str) -> Path:
    """The one that it does describe."""
    found = data_files(header)
    if not found:
        raise HsisrError(
            f"{name} is an ENVI header with no data beside it. "
            f"Put {header.stem} or {header.stem}.img there, or give the data file's path."
        )
    if len(found) > 1:
        choices = " or ".join(path.name for path in found)
        raise HsisrError(f"{name} could describe {choices}. Give the data file's path.")
    return found[0]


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
