"""ENVI: raw pixels beside a text header. GDAL translates only the map projection.

GDAL refuses or misreads untidy headers, reads a truncated file as zeros, and reports no write
that fails as it closes a file.
"""

import gzip
import math
import re
import tempfile
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, unquote

import numpy as np
import rasterio

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.encoding import STORED, EncodedCube
from hsisr_cli.io.formats.gdal import GdalDataset, gdal_settings, profile, read_grid, read_swath
from hsisr_cli.io.guards import lasting_folder
from hsisr_cli.io.metadata import (
    acquisition_time,
    bad_bands,
    fill_in,
    ignore,
    in_file_units,
    numbers,
    record_from_json,
    record_to_json,
    spectral_metadata,
    tag_metadata,
    true_colour,
    wavelengths_in_names,
    with_grid,
)
from hsisr_cli.io.outputs import check_room
from hsisr_cli.io.paths import ENVI, data_file, headers_beside
from hsisr_cli.io.source import INTERLEAVES, FileSource, Order, Shape, StoredArray, array_image
from hsisr_cli.io.text import read_text
from hsisr_cli.notices import warn
from hsisr_cli.raster import Grid, Metadata
from hsisr_cli.raster.grids import UnreadGridError
from hsisr_cli.raster.source import band_lists
from hsisr_cli.raster.swath import Swath
from hsisr_cli.wording import describe_shape

TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"}
TYPES |= {12: "u2", 13: "u4", 14: "i8", 15: "u8"}
GRID_KEYS = ("map info", "projection info", "coordinate system string")
SWATH_KEYS = ("geo points", "rpc info")


Header = dict[str, str]
T = TypeVar("T")
SIZE_KEYS = ("lines", "samples", "bands")
LAYOUT_KEYS = (*SIZE_KEYS, "data type", "interleave", "byte order", "header offset")
LINE_WIDTH = 100
_LONGEST_WORD = 2000
_MOST_BANDS = 2**16

_ENTRY = re.compile(
    r"^(?P<key>[^=\n{}]+)=(?:\s*+\{(?P<list>(?:[^{}]++|\{[^{}]*+\})*+)\}|(?P<plain>.*))", re.M
)


def open_envi(path: Path, name: str) -> FileSource:
    """``path`` is the header or the data."""
    is_header = path.suffix.lower() == ".hdr"
    header_path = path if is_header else headers_beside(path)[0]
    header = read_header(header_path)
    if "spectral library" in header.get("file type", "").lower():
        raise HsisrError(f"{name} is an ENVI spectral library, not an image. Check the path.")
    for key in ("major frame offsets", "minor frame offsets"):
        if header.get(key, "").strip("0, "):
            raise HsisrError(
                f"{name} uses ENVI's {key}, which hsisr does not read. "
                "Convert the image with: gdal_translate IMAGE out.tif"
            )
    label = name if is_header else str(Path(name).with_name(header_path.name))
    order, shape, dtype = _layout(header, label)
    data = pixels = data_file(path, name) if is_header else path
    offset = _whole_number(header, "header offset", label, 0)
    end = offset + math.prod(shape) * dtype.itemsize
    if _whole_number(header, "file compression", label, 0):
        pixels = _decompressed(data, end, name)
    _check_size(pixels, end, shape, dtype, name, has_offset="header offset" in header)
    source = array_image(name, "ENVI", data, StoredArray.raw(pixels, offset, shape, dtype), order)
    metadata = with_grid(header_metadata(header, name), lambda: read_map_info(header))
    # GDAL drops an entry with a very long line.
    points = {key: text.replace(",", ",\n") for key, text in _entries(header, SWATH_KEYS).items()}
    if points and not metadata.grid:
        swath = _ask_gdal(points, lambda it: read_swath(it, name, source.shape[:2], Swath.crs))
        metadata = replace(metadata, swath=swath, unread_grid=None) if swath else metadata
    return replace(source, files=(data, header_path), metadata=metadata)


def write_envi(data: Path, header: Path, cube: EncodedCube) -> None:
    """Pixel-interleaved, which is quickest to write by block, unless the suffix says otherwise."""
    suffix = data.suffix.lower().lstrip(".")
    interleave = suffix if suffix in INTERLEAVES else "bip"
    entries = _layout_header(cube.shape, interleave) | grid_header(cube.metadata.grid, cube.name)
    entries |= metadata_header(replace(cube.metadata, nodata=cube.nodata), cube.shape[2])
    entries["data type"] = str(next(n for n, kind in TYPES.items() if f"<{kind}" == cube.dtype))
    header.write_text(format_header(entries), encoding="utf-8")
    axes = np.argsort(INTERLEAVES[interleave])
    with data.open("wb") as file:
        for rows, strip in cube.strips():
            if interleave != "bsq":
                file.write(np.ascontiguousarray(strip.transpose(axes)).data)
                continue
            for band, plane in enumerate(strip.transpose(axes)):
                file.seek((band * cube.shape[0] + rows.start) * plane[0].nbytes)
                file.write(plane.tobytes())


def _layout(header: Header, name: str) -> tuple[Order, Shape, np.dtype[np.generic]]:
    shape = tuple(_whole_number(header, key, name) for key in SIZE_KEYS)
    if 0 in shape:
        raise HsisrError(f"{name} gives the size {describe_shape(shape)}. Correct the header.")
    interleave = header.get("interleave", "bsq" if shape[2] == 1 else "").lower()
    data_type = _whole_number(header, "data type", name)
    byte_order = _whole_number(header, "byte order", name, 0)
    for key, value, choices in (
        ("interleave", interleave, INTERLEAVES),
        ("data type", data_type, TYPES),
        ("byte order", byte_order, (0, 1)),
    ):
        if value not in choices:
            raise HsisrError(
                f"{name}: {key} is {value or 'missing'}, but must be one of "
                f"{', '.join(map(str, choices))}. Correct the header."
            )
    order = INTERLEAVES[interleave]
    stored = tuple(shape[axis] for axis in np.argsort(order))
    return order, stored, np.dtype("<>"[byte_order] + TYPES[data_type])


def _whole_number(header: Header, key: str, name: str, default: int | None = None) -> int:
    if key not in header:
        if default is None:
            raise HsisrError(f"{name} has no line '{key} = ...', which ENVI needs. Add it.")
        return default
    digits = header[key].removesuffix(".0")
    if not digits.isdecimal():
        raise HsisrError(f"{name}: {key} is {header[key]!r}, not a whole number. Correct it.")
    return int(digits)


def _decompressed(path: Path, size: int, name: str) -> Path:
    """An unpacked temporary copy, since gzip data cannot be read by window."""
    with path.open("rb") as file:
        # A file that was unpacked by hand keeps its header.
        if file.read(2) != b"\x1f\x8b":
            return path
    copy = lasting_folder() / path.name
    check_room([(copy, size)], f" {name} is unpacked in TMPDIR.")
    with gzip.open(path) as packed, copy.open("wb") as file:
        # Twice the promised size is enough to show that the header is wrong.
        while file.tell() <= 2 * size and (chunk := packed.read(2**20)):
            file.write(chunk)
    return copy


def _check_size(
    path: Path, end: int, shape: Shape, dtype: np.dtype[Any], name: str, *, has_offset: bool
) -> None:
    """Refuse a file whose size does not fit its header. A few spare bytes only get a warning."""
    size = path.stat().st_size
    mismatch = (
        f"{name}: the header describes {describe_shape(shape)} values of {dtype.name}, {end:,} "
        f"bytes, but the file has {size:,}."
    )
    if size < end:
        raise HsisrError(
            f"{mismatch} It is truncated or the header is wrong: copy or export it again."
        )
    if size - end >= math.prod(sorted(shape)[:2]) * dtype.itemsize:
        raise HsisrError(f"{mismatch} Correct the header's size, data type or offset.")
    if size > end:
        with path.open("rb") as file:
            file.seek(end)
            if not has_offset and file.read().strip(b"\0\x1a \r\n"):
                raise HsisrError(
                    f"{mismatch} The spare bytes may come before the pixels. Add the line 'header "
                    f"offset = {size - end}' if they do, or 'header offset = 0' if not."
                )
        warn("file-too-long", f"{mismatch} The rest is ignored.")


def _layout_header(shape: Shape, interleave: str) -> Header:
    sizes = dict(zip(SIZE_KEYS, map(str, shape), strict=True))
    pixels = {"data type": "4", "interleave": interleave, "byte order": "0"}
    return sizes | {"header offset": "0", "file type": "ENVI Standard"} | pixels


def _entries(header: Header, keys: tuple[str, ...] = GRID_KEYS) -> Header:
    return {key: "{" + " ".join(header[key].split()) + "}" for key in keys if key in header}


def read_map_info(header: Header) -> Grid | None:
    """The grid in a header's `map info`, or None if it has none."""
    if "map info" not in header:
        return None
    fields = header["map info"].split(",")[1:7]
    try:
        numbers = [float(field) for field in fields]
    except ValueError:
        numbers = []
    if len(numbers) < 6 or 0 in numbers[4:]:
        raise UnreadGridError("its map info lacks a position or a pixel size")
    # Software writes this for an image that has no place on the ground.
    return None if numbers == [1, 1, 0, 0, 1, 1] else _ask_gdal(_entries(header), read_grid)


def _ask_gdal(entries: Header, question: Callable[[Any], T]) -> T:
    """About a dataset of one pixel, with these entries in its header."""
    with tempfile.TemporaryDirectory() as folder:
        (pixel := Path(folder, "pixel.img")).write_bytes(bytes(STORED.itemsize))
        text = format_header(_layout_header((1, 1, 1), "bsq") | entries)
        pixel.with_suffix(".hdr").write_text(text, encoding="utf-8")
        return GdalDataset(str(pixel), ENVI).use(question)


def grid_header(grid: Grid | None, name: str) -> Header:
    """The entries that GDAL writes for a grid. One that they would distort is refused."""
    if grid is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        pixel = Path(folder, "pixel.img")
        with gdal_settings(), rasterio.open(pixel, "w", "ENVI", **profile((1, 1, 1), STORED, grid)):
            pass
        entries = _entries(read_header(pixel.with_suffix(".hdr")))
    kept = _ask_gdal(entries, read_grid)
    if kept is None or not np.allclose(kept.transform, grid.transform, rtol=1e-9, atol=1e-12):
        raise HsisrError(f"{name}: ENVI cannot hold this sheared or flipped grid. Write a TIFF.")
    return entries


def read_header(path: Path) -> Header:
    """The header's values without their braces, by lower-case key. Empty values are left out."""
    text = re.sub(r"^[ \t]*;.*", "", read_text(path).replace("\xa0", " "), flags=re.M)
    header: Header = {}
    for entry in _ENTRY.finditer(text):
        key = " ".join(entry["key"].lower().replace("_", " ").split())
        value = (entry["list"] or (entry["plain"] or "").partition(";")[0]).strip()
        if key in LAYOUT_KEYS and header.get(key, value).lower() != value.lower():
            raise HsisrError(
                f"{path} gives {key} twice, as {header[key]} and as {value}. Remove the wrong one."
            )
        if value:
            header[key] = value
    return header


def format_header(header: Header) -> str:
    """The text of a header. Lists must already have their braces."""
    return "".join(["ENVI\n", *(f"{key} = {value}\n" for key, value in header.items())])


def header_metadata(header: Header, name: str) -> Metadata:
    """What a header says about the image, except for its grid."""

    def listed(key: str) -> tuple[float, ...] | None:
        return numbers(name, key, _split_numbers(header.get(key) or header.get(f"{key}s", "")))

    names = header.get("band names")
    band_names = tuple(" ".join(text.split()) for text in names.split(",")) if names else None
    unit = header.get("wavelength units") or header.get("wavelength unit")
    spectral = spectral_metadata(name, listed("wavelength"), listed("fwhm"), unit)
    bands = int(float(header["bands"]))
    # A header may offer both radiance and reflectance. The two never mix.
    kind = "data" if "data gain values" in header else "data reflectance"
    scales = listed(f"{kind} gain values")
    offsets = listed(f"{kind if scales else 'data'} offset values")
    divisor = (listed("reflectance scale factor") or (1,))[0]
    # Gains that are the factor's inverse state the same scale for other readers.
    is_repeated = scales and all(math.isclose(scale * divisor, 1, rel_tol=1e-6) for scale in scales)
    if divisor not in (0, 1) and (kind == "data" or not scales) and not is_repeated:
        scales = tuple(scale / divisor for scale in scales or (1,) * bands)
        offsets = offsets and tuple(offset / divisor for offset in offsets)
    tags = tag_metadata(header, min(bands, _MOST_BANDS))
    return replace(
        fill_in(fill_in(spectral, wavelengths_in_names(name, band_names)), tags),
        band_names=band_names,
        bad_bands=bad_bands(listed("bbl")),
        units=header.get("data units"),
        scales=scales,
        offsets=offsets,
        nodata=_nodata(header.get("data ignore value"), name),
        acquired=acquisition_time(header),
        record=record_from_json(name, unquote("".join(header.get("hsisr record", "").split()))),
    )


def metadata_header(metadata: Metadata, bands: int) -> Header:
    """The entries for everything but the grid, ready to be written."""
    flags = [int(band not in metadata.bad_bands) for band in range(bands)]
    # Percent-encoded, because nothing can be escaped between ENVI's braces.
    record = quote(record_to_json(metadata), safe='",:[]') if metadata.record else ""
    # The scale goes in twice, since Spectral Python reads only the factor and GDAL only the gains.
    scales = set(() if any(metadata.offsets or ()) else metadata.scales or ())
    entries = {
        "data ignore value": "" if metadata.nodata is None else f"{metadata.nodata:.17g}",
        "data units": _plain(metadata.units or ""),
        "data gain values": _braced(metadata.scales or ()),
        "data offset values": _braced(metadata.offsets or ()),
        "reflectance scale factor": f"{1 / min(scales):.15g}" if len(scales) == 1 else "",
        "acquisition time": _plain(metadata.acquired or ""),
        "wavelength units": metadata.wavelength_units if metadata.wavelengths else "",
        "wavelength": _braced(in_file_units(metadata.wavelengths, metadata)),
        "fwhm": _braced(in_file_units(metadata.fwhm, metadata)),
        "bbl": _braced(flags if metadata.bad_bands else ()),
        "default bands": _braced(band + 1 for band in true_colour(metadata) or ()),
        "band names": _braced(map(_plain, metadata.band_names or ())),
        "hsisr record": _braced([record]),
    }
    tags = {key: _tag_text(text) for key, text in metadata.tags.items()}
    tags |= {key: _braced(map(_plain, texts)) for key, texts in band_lists(metadata).items()}
    entries |= {key.lower().replace("_", " "): text for key, text in tags.items()}
    return {key: value for key, value in entries.items() if value}


def _tag_text(text: str) -> str:
    if text == _plain(text) and len(text) < LINE_WIDTH:
        return text
    lines = textwrap.wrap(text.replace("{", "(").replace("}", ")"), _LONGEST_WORD)
    return "{" + "\n ".join(lines) + "}"


def _split_numbers(text: str) -> list[str]:
    # Software in some locales writes "400,5, 410,2".
    if "." not in text and re.fullmatch(r"(-?\d+,\d+[,;]?\s+)+", f"{text} "):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return [item for item in re.split(r"[\s,;]+", text.replace("−", "-")) if item]


def _nodata(text: str | None, name: str) -> float | None:
    try:
        return None if text is None else float(_split_numbers(text)[0])
    except (ValueError, IndexError):
        ignore(name, f"its data ignore value {text!r}. Correct the header")
        return None


def _plain(text: str) -> str:
    """Without the characters that end a value or an item."""
    return " ".join(text.translate(str.maketrans("{},;=", "()  :")).split())


def _braced(items: Iterable[object]) -> str:
    """A list on short lines, since GDAL drops an entry with a very long one."""
    text = ", ".join(map(str, items))
    lines = textwrap.wrap(text, LINE_WIDTH, break_on_hyphens=False)
    return "{\n " + "\n ".join(lines) + "}" if text else ""
