"""ENVI: raw pixels beside a text header. GDAL translates only the map projection."""

import gzip
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.axes import INTERLEAVES
from hsisr_cli.io.cf import UnreadGridError, with_grid
from hsisr_cli.io.encoding import STORED, Packed, PixelLayout
from hsisr_cli.io.formats.envi_header import (
    Header,
    format_header,
    header_metadata,
    metadata_header,
    parse_header,
    read_header,
)
from hsisr_cli.io.formats.sidecars import add_sidecars
from hsisr_cli.io.outputs import check_room
from hsisr_cli.io.scratch import lasting_folder
from hsisr_cli.io.signatures import data_files, headers_beside
from hsisr_cli.io.source import FileSource, Order
from hsisr_cli.io.stores import RawStore, Shape
from hsisr_cli.io.text import read_text
from hsisr_cli.notices import warn
from hsisr_cli.raster import Grid, Metadata
from hsisr_cli.raster.swath import Swath
from hsisr_cli.wording import describe_shape

TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"}
TYPES |= {12: "u2", 13: "u4", 14: "i8", 15: "u8"}
GRID_KEYS = ("map info", "projection info", "coordinate system string")
SWATH_KEYS = ("geo points", "rpc info")


def open_file(path: Path, name: str, variable: str | None = None) -> list[FileSource]:
    is_header = path.suffix.lower() == ".hdr"
    header_path = path if is_header else headers_beside(path)[0]
    header = _read_image_header(header_path, name)
    label = name if is_header else str(Path(name).with_name(header_path.name))
    order, shape, dtype = _layout(header, label)
    data = _data_file(path, name) if is_header else path
    store = RawStore(data, _whole_number(header, "header offset", label, 0), shape, dtype)
    if _whole_number(header, "file compression", label, 0):
        store = _decompressed(store, name)
    _check_size(store, name, has_offset="header offset" in header)
    metadata = with_grid(header_metadata(header, name), lambda: read_grid(header))
    source = FileSource(name, "ENVI", (data, header_path), store, order, metadata)
    if not metadata.grid and (swath := _read_swath(header, name, source.shape[:2])):
        source = replace(source, metadata=replace(metadata, swath=swath, unread_grid=None))
    return [add_sidecars(source)]


def create_file(
    data: Path,
    header: Path,
    *,
    name: str,
    shape: Shape,
    metadata: Metadata,
    dtype: np.dtype[Any] = STORED,
) -> PixelLayout:
    """Pixel-interleaved, which is quickest to write by block, unless the suffix says otherwise."""
    suffix = data.suffix.lower().lstrip(".")
    interleave = suffix if suffix in INTERLEAVES else "bip"
    entries = _layout_header(shape, interleave) | _grid_header(metadata.grid, name)
    entries |= metadata_header(metadata, shape[2])
    entries["data type"] = str(next(code for code, kind in TYPES.items() if f"<{kind}" == dtype))
    _write_header(header, entries)
    data.touch()
    order = INTERLEAVES[interleave]
    with_gaps = partial(_write_header, header, entries | {"data ignore value": "nan"})
    return PixelLayout(RawStore(data, 0, _stored_shape(shape, order), dtype), order, with_gaps)


def write_file(data: Path, header: Path, *, cube: Packed) -> None:
    store, order, *_ = create_file(
        data, header, name=cube.name, shape=cube.shape, metadata=cube.metadata, dtype=cube.dtype
    )
    axes = np.argsort(order)
    with data.open("r+b") as file:
        for span, block in cube.blocks():
            window = (*span, slice(0, cube.shape[2]))
            store.write(file, tuple(window[axis] for axis in axes), block.transpose(axes))


def _write_header(path: Path, header: Header) -> None:
    path.write_text(format_header(header), encoding="utf-8")


def _read_image_header(path: Path, name: str) -> Header:
    text = read_text(path)
    header = parse_header(text, name)
    if "samples" not in header and "NCOLS" in text.upper():
        raise HsisrError(
            f"{name}: {path.name} is an ESRI header, not an ENVI one. "
            "Convert the image with: gdal_translate IMAGE out.tif"
        )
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


def _data_file(header: Path, name: str) -> Path:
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


def _decompressed(store: RawStore, name: str) -> RawStore:
    """The store in an unpacked temporary copy, since gzip data cannot be read by window."""
    with store.path.open("rb") as file:
        # A file that was unpacked by hand keeps its header.
        if file.read(2) != b"\x1f\x8b":
            return store
    copy = lasting_folder() / store.path.name
    check_room([(copy, store.end)], f" {name} is unpacked in TMPDIR.")
    with gzip.open(store.path) as packed, copy.open("wb") as file:
        # Twice the promised size is enough to show that the header is wrong.
        while file.tell() <= 2 * store.end and (chunk := packed.read(2**20)):
            file.write(chunk)
    return replace(store, path=copy)


def _check_size(store: RawStore, name: str, *, has_offset: bool) -> None:
    """Refuse a file whose size does not fit its header. A few spare bytes only get a warning."""
    store.check_complete(name)
    size = store.path.stat().st_size
    mismatch = store.describe_size(name)
    if size - store.end >= math.prod(sorted(store.shape)[:2]) * store.dtype.itemsize:
        raise HsisrError(f"{mismatch} Correct the header's size, data type or offset.")
    if size > store.end:
        with store.path.open("rb") as file:
            file.seek(store.end)
            if not has_offset and file.read().strip(b"\0\x1a \r\n"):
                raise HsisrError(
                    f"{mismatch} The spare bytes may come before the pixels. Add the line 'header "
                    f"offset = {size - store.end}' if they do, or 'header offset = 0' if not."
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


def read_grid(header: Header) -> Grid | None:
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
    with _seen_by_gdal({k: v.replace(",", ",\n") for k, v in entries.items()}) as dataset:
        return read_swath(dataset, name, shape, Swath.crs)


def _grid_by_gdal(entries: Header) -> Grid | None:
    from hsisr_cli.io.formats import gdal

    with _seen_by_gdal(entries) as dataset:
        return gdal.read_grid(dataset)


@contextmanager
def _seen_by_gdal(entries: Header) -> Iterator[Any]:
    """A dataset of one pixel, with these entries in its header."""
    from hsisr_cli.io.formats import gdal

    with tempfile.TemporaryDirectory() as folder:
        pixel = Path(folder, "pixel.img")
        pixel.write_bytes(bytes(STORED.itemsize))
        _write_header(pixel.with_suffix(".hdr"), _layout_header((1, 1, 1), "bsq") | entries)
        with gdal.open_raster(pixel, driver="ENVI") as dataset:
            yield dataset


def _grid_header(grid: Grid | None, name: str) -> Header:
    if grid is None:
        return {}
    from hsisr_cli.io.formats import gdal

    with tempfile.TemporaryDirectory() as folder:
        pixel = Path(folder, "pixel.img")
        with gdal.open_raster(pixel, "w", driver="ENVI", **gdal.one_pixel(1, grid)):
            pass
        entries = _entries(read_header(pixel.with_suffix(".hdr")))
    kept = _grid_by_gdal(entries)
    if kept is None or not np.allclose(kept.transform, grid.transform, rtol=1e-9, atol=1e-12):
        raise HsisrError(f"{name}: ENVI cannot hold this sheared or flipped grid. Write a TIFF.")
    return entries
