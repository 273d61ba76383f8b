"""ENVI: raw pixels beside a text header. GDAL translates only the map projection.

GDAL refuses or misreads untidy headers, reads a truncated file as zeros, and reports no write
that fails as it closes a file.
"""

import gzip
import math
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.axes import INTERLEAVES, Order
from hsisr_cli.io.encoding import STORED, EncodedCube
from hsisr_cli.io.formats.arrays import Shape, StoredArray, array_image
from hsisr_cli.io.formats.envi_header import (
    Header,
    format_header,
    header_metadata,
    metadata_header,
    parse_header,
    read_header,
)
from hsisr_cli.io.metadata import with_grid
from hsisr_cli.io.outputs import check_room
from hsisr_cli.io.scratch import lasting_folder
from hsisr_cli.io.signatures import ENVI, data_file, headers_beside
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_text
from hsisr_cli.notices import warn
from hsisr_cli.raster import Grid
from hsisr_cli.raster.grids import UnreadGridError
from hsisr_cli.raster.swath import Swath
from hsisr_cli.wording import describe_shape

TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"}
TYPES |= {12: "u2", 13: "u4", 14: "i8", 15: "u8"}
GRID_KEYS = ("map info", "projection info", "coordinate system string")
SWATH_KEYS = ("geo points", "rpc info")


def open_envi(path: Path, name: str) -> FileSource:
    """``path`` is the header or the data."""
    is_header = path.suffix.lower() == ".hdr"
    header_path = path if is_header else headers_beside(path)[0]
    header = _read_image_header(header_path, name)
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
    if not metadata.grid and (swath := _read_swath(header, name, source.shape[:2])):
        metadata = replace(metadata, swath=swath, unread_grid=None)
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


def _read_image_header(path: Path, name: str) -> Header:
    header = parse_header(read_text(path), name)
    if "spectral library" in header.get("file type", "").lower():
        raise HsisrError(f"{name} is an ENVI spectral library, not an image. Check the path.")
    for key in ("major frame offsets", "minor frame offsets"):
        if header.get(key, "").strip("0, "):
            raise HsisrError(
                f"{name} uses ENVI's {key}, which hsisr does not read. "
                "Convert the image with: gdal_translate IMAGE out.tif"
            )
    return header


def _layout(header: Header, name: str) -> tuple[Order, Shape, np.dtype[np.generic]]:
    shape = tuple(_whole_number(header, key, name) for key in ("lines", "samples", "bands"))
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
    return order, _stored_shape(shape, order), np.dtype("<>"[byte_order] + TYPES[data_type])


def _stored_shape(shape: Shape, order: Order) -> Shape:
    return tuple(shape[order.index(axis)] for axis in range(3))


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
    sizes = dict(zip(("lines", "samples", "bands"), map(str, shape), strict=True))
    return sizes | {
        "header offset": "0",
        "file type": "ENVI Standard",
        "data type": "4",
        "interleave": interleave,
        "byte order": "0",
    }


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
    return None if numbers == [1, 1, 0, 0, 1, 1] else _grid_by_gdal(_entries(header))


def _read_swath(header: Header, name: str, shape: tuple[int, int]) -> Swath | None:
    if not (entries := _entries(header, SWATH_KEYS)):
        return None
    from hsisr_cli.io.formats.control_points import read_swath

    # GDAL drops an entry with a very long line.
    entries = {key: value.replace(",", ",\n") for key, value in entries.items()}
    swath: Swath | None = _ask_gdal(entries, lambda it: read_swath(it, name, shape, Swath.crs))
    return swath


def _grid_by_gdal(entries: Header) -> Grid | None:
    from hsisr_cli.io.formats.gdal import read_grid

    grid: Grid | None = _ask_gdal(entries, read_grid)
    return grid


def _ask_gdal(entries: Header, question: Callable[[Any], Any]) -> Any:
    """About a dataset of one pixel, with these entries in its header."""
    from hsisr_cli.io.formats.gdal import GdalDataset

    with tempfile.TemporaryDirectory() as folder:
        (pixel := Path(folder, "pixel.img")).write_bytes(bytes(STORED.itemsize))
        text = format_header(_layout_header((1, 1, 1), "bsq") | entries)
        pixel.with_suffix(".hdr").write_text(text, encoding="utf-8")
        return GdalDataset(str(pixel), ENVI).use(question)


def grid_header(grid: Grid | None, name: str) -> Header:
    """The entries that GDAL writes for a grid. One that they would distort is refused."""
    if grid is None:
        return {}
    import rasterio

    from hsisr_cli.io.formats.gdal import gdal_settings, profile

    with tempfile.TemporaryDirectory() as folder:
        pixel = Path(folder, "pixel.img")
        with gdal_settings(), rasterio.open(pixel, "w", "ENVI", **profile((1, 1, 1), STORED, grid)):
            pass
        entries = _entries(read_header(pixel.with_suffix(".hdr")))
    kept = _grid_by_gdal(entries)
    if kept is None or not np.allclose(kept.transform, grid.transform, rtol=1e-9, atol=1e-12):
        raise HsisrError(f"{name}: ENVI cannot hold this sheared or flipped grid. Write a TIFF.")
    return entries
