"""Write a cube block by block, in the format that the extension names."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io.arrays import as_cube
from hsisr_cli.io.encoding import (
    BLOCK,
    STORED,
    Encoding,
    Packed,
    PixelLayout,
    Seen,
    dtype_of,
    to_float32,
)
from hsisr_cli.io.failures import PathLike
from hsisr_cli.io.locations import is_stream
from hsisr_cli.io.metadata import fit_to_bands
from hsisr_cli.io.outputs import atomic_path, check_output, check_room, output_files
from hsisr_cli.io.signatures import ENVI_DATA_SUFFIXES, gdal_sidecars
from hsisr_cli.io.source import ReadOptions
from hsisr_cli.io.stores import Slices, TiledStore, overlaps, window_shape
from hsisr_cli.io.tags import public_metadata
from hsisr_cli.notices import warn
from hsisr_cli.parallel.machine import allowed_threads
from hsisr_cli.raster import Array, Cube, Metadata

CELL = 256
"""Blocks are converted, and unwritten areas are tracked, in squares of this side."""

WRITERS = dict.fromkeys((".tif", ".tiff", ""), "tiff") | dict.fromkeys(
    (".hdr", *ENVI_DATA_SUFFIXES), "envi"
)
WRITERS |= {".mat": "mat", ".npy": "npy", ".npz": "npz", ".nc": "netcdf", ".zarr": "zarr"}
# Release 0.1.0 wrote a TIFF under any other extension than these, so the rest get only a warning.
REFUSED = (".png", ".jpg", ".jpeg", ".jp2", ".h5", ".hdf5", ".he5", ".csv")
_WRITTEN = "Use .tif, .img (ENVI), .nc, .zarr, .mat, .npy or .npz."
_FILLED_IN_PLACE = ("tiff", "envi", "mat", "npy")
_HOLD_A_SCALE = ("tiff", "envi", "netcdf", "zarr")
_COMPRESSIONS = {
    "tiff": ("deflate", "zstd", "lzw"),
    "zarr": ("deflate", "zstd"),
    "netcdf": ("deflate",),
    "npz": ("deflate",),
}
PLAIN = Encoding()


class CubeWriter:
    """Takes (rows, cols, bands) blocks of values, NaN where missing, in any order but each once."""

    def __init__(
        self, name: str, file: BinaryIO, layout: PixelLayout, metadata: Metadata, seen: Seen
    ) -> None:
        self.seen = seen
        self._name, self._file, self._layout = name, file, layout
        self._metadata = metadata = Metadata() if layout.physical else metadata
        self._shape = tuple(layout.store.shape[axis] for axis in layout.order)
        self._fill = STORED.type(np.nan if metadata.nodata is None else metadata.nodata)
        self._blank = np.ones([math.ceil(length / CELL) for length in self._shape[:2]], bool)

    def write(self, row: int, col: int, block: Array) -> None:
        """Put a block with its first pixel at (row, col). Multiples of 256 are fastest."""
        rows, cols, bands = block.shape
        height, width, depth = self._shape
        if not (0 <= row <= height - rows and 0 <= col <= width - cols and bands == depth):
            raise ValueError(f"a block of {block.shape} at {row, col} is outside {self._shape}")
        if block.size == 0:
            return
        for cell, _, part in overlaps((slice(row, row + rows), slice(col, col + cols)), CELL):
            piece = block[part]
            if self._blank[cell] and piece.shape != window_shape(self._cell_window(*cell)):
                self._clear(*cell)
            self._blank[cell] = False
            self._put(row + part[0].start, col + part[1].start, to_float32(piece, self._metadata))

    def clear_unwritten(self) -> None:
        for row, col in np.argwhere(self._blank).tolist():
            self._clear(row, col)

    def _cell_window(self, row: int, col: int) -> Slices:
        height, width, bands = self._shape
        rows = slice(row * CELL, min((row + 1) * CELL, height))
        return rows, slice(col * CELL, min((col + 1) * CELL, width)), slice(0, bands)

    def _clear(self, row: int, col: int) -> None:
        shape = window_shape(self._cell_window(row, col))
        self._put(row * CELL, col * CELL, np.broadcast_to(self._fill, shape))

    def _put(self, row: int, col: int, stored: NDArray[Any]) -> None:
        self.seen.add(stored)
        if np.isinf(self.seen.high - self.seen.low).any():
            raise HsisrError(
                f"{self._name}: the cube has values that are infinite or too large for float32. "
                "Replace them with NaN, or rescale the data."
            )
        rows, cols, bands = stored.shape
        window = (slice(row, row + rows), slice(col, col + cols), slice(0, bands))
        axes = [self._layout.order.index(axis) for axis in range(3)]
        self._layout.store.write(self._file, tuple(window[a] for a in axes), stored.transpose(axes))


@contextmanager
def create_cube(
    path: PathLike,
    shape: tuple[int, int, int],
    metadata: Metadata,
    *,
    encoding: Encoding = PLAIN,
    overwrite: bool = False,
    drafts: Path | None = None,
    threads: int | None = None,
) -> Iterator[CubeWriter]:
    """A writer for a cube, which appears under ``path`` when the block ends well.

    Areas that are never written hold nodata. Memory does not grow with the size of the cube.
    ``threads`` compress it: by default, as many as this process is allowed.
    """
    name = os.fspath(path)
    kind = output_format(path, encoding)
    writer_module = import_module(f"hsisr_cli.io.formats.{kind}")
    if Path(path).suffix.lower() not in WRITERS:
        warn(
            "unknown-extension",
            f"{name} is written as a TIFF, whatever its name. {_WRITTEN}",
            is_doubt=False,
        )
    in_place = kind in _FILLED_IN_PLACE and encoding.is_plain
    check_output(path, overwrite=overwrite)
    check_shape(path, shape)
    metadata = _storable(fit_to_bands(name, metadata, shape[2], is_stored=False))
    targets = output_files(path)
    check_room([(path, math.prod(shape) * bytes_per_value(path, encoding))])
    with ExitStack() as stack:
        # The last to be entered is the first to appear: data before the header that declares them.
        files = [stack.enter_context(atomic_path(target, drafts)) for target in reversed(targets)][
            ::-1
        ]
        seen, cube = Seen(by_band=encoding.stored != STORED), None
        if in_place:
            layout = writer_module.create_file(*files, name=name, shape=shape, metadata=metadata)
        else:
            # Compressed blocks cannot be filled in any order, and a scale needs all the values.
            draft = TiledStore.empty(Path(f"{files[0]}.draft"), shape, STORED, BLOCK)
            one_scale, threads = kind not in ("tiff", "envi"), threads or allowed_threads()
            cube = Packed(name, draft, seen, metadata, encoding, one_scale, threads)
            layout = _drafted(writer_module, files, cube)
        with layout.store.path.open("r+b") as file:
            writer = CubeWriter(name, file, layout, metadata, seen)
            yield writer
            writer.clear_unwritten()
        if seen.has_gaps and layout.declare_nan:
            layout.declare_nan()
        if cube:
            cube.fit_scale()
            layout.finish()
            cube.report()
        # Hours may have passed, and another program may have taken the name.
        check_output(path, overwrite=overwrite)
    # GDAL would lay the old file's georeferencing, overviews and mask over the new one.
    for sidecar in () if is_stream(path) else gdal_sidecars(targets[0]):
        sidecar.unlink(missing_ok=True)


def _drafted(writer_module: ModuleType, files: list[Path], cube: Packed) -> PixelLayout:
    """Most formats are written from the finished draft, but one may begin at once."""
    if begin := getattr(writer_module, "begin_file", None):
        return cast(PixelLayout, begin(*files, cube=cube))
    finish = partial(writer_module.write_file, *files, cube=cube)
    return PixelLayout(cube.draft, physical=True, finish=finish)


def write(
    path: PathLike,
    cube: Cube | ArrayLike,
    *,
    axes: str | None = None,
    dtype: str = "float32",
    compress: str | bool | None = None,
    cog: bool = False,
    overwrite: bool = False,
) -> None:
    """Write an image, in the format that the extension names.

    Args:
        path: The file. It appears whole or not at all.
        cube: A Cube, a DataArray or a (rows, cols, bands) array. NaN and masked values are missing.
        axes: The order of a plain array's axes if it is another, such as `bands,rows,cols`.
        dtype: With `compress` and `cog`, as in `fuse`.
        overwrite: Whether to replace a file that exists.

    Examples:
        >>> hsisr.write("copy.img", hsisr.read("lr.tif"))
    """
    whole = as_cube(cube, f"the array for {path}", ReadOptions(axes=axes))
    encoding = Encoding(dtype, compress, cog, dtype_of(cube))
    with create_cube(
        path, whole.shape, whole.metadata, encoding=encoding, overwrite=overwrite
    ) as writer:
        if encoding.stored != STORED:
            # The scale is then right from the first tile on.
            writer.seen.add(whole.data)
        writer.write(0, 0, whole.data)


def output_format(path: PathLike, encoding: Encoding = PLAIN) -> str:
    """The name of the format that a cube would be written in, if it can be written so."""
    suffix = Path(path).suffix.lower()
    if suffix in REFUSED:
        raise UsageError(f"{path}: cubes are not written as {suffix}. {_WRITTEN}")
    kind = WRITERS.get(suffix, "tiff")
    if encoding.cog and kind != "tiff":
        raise UsageError(f"{path}: --cog makes a GeoTIFF. Name the output .tif.")
    if encoding.compression not in (None, *(offered := _COMPRESSIONS.get(kind, ()))):
        remedy = f"Give --compress {' or '.join(offered)}" if offered else "Leave out --compress"
        raise UsageError(
            f"{path} cannot be compressed with {encoding.compression}. {remedy}, or write a .tif."
        )
    if encoding.stored != STORED and kind not in _HOLD_A_SCALE:
        raise UsageError(
            f"{path}: {suffix} has no place for the scale that {encoding.stored.name} needs. Leave "
            "out --dtype, or write .tif, .img, .nc or .zarr."
        )
    import_module(
        f"hsisr_cli.io.formats.{kind}"
    )  # so that a missing extra is found before the work
    return kind


def check_shape(path: PathLike, shape: tuple[int, int, int]) -> None:
    """Refuse a cube that the format cannot hold."""
    writer_module = import_module(f"hsisr_cli.io.formats.{output_format(path)}")
    if check := getattr(writer_module, "check_shape", None):
        check(os.fspath(path), shape)


def bytes_per_value(path: PathLike, encoding: Encoding) -> int:
    """The most room that writing takes, with its drafts."""
    if encoding.is_plain and output_format(path, encoding) in _FILLED_IN_PLACE:
        return STORED.itemsize
    # A COG's overviews add a third. A TIFF's tiles are held twice only after the draft is gone.
    size = STORED.itemsize + encoding.stored.itemsize
    return math.ceil(size * 4 / 3) if encoding.cog else size


def _storable(metadata: Metadata) -> Metadata:
    """With nothing private, and with nodata as float32 holds it. NaN serves where it cannot."""
    metadata = public_metadata(metadata)
    if metadata.nodata is None:
        return metadata
    with np.errstate(over="ignore"):
        nodata = float(STORED.type(metadata.nodata))
    return replace(metadata, nodata=nodata if math.isfinite(nodata) else None)
