"""Write a cube block by block, in the format that the extension names."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io.arrays import as_cube
from hsisr_cli.io.failures import PathLike
from hsisr_cli.io.formats.signatures import ENVI_DATA_SUFFIXES
from hsisr_cli.io.metadata import fit_to_bands
from hsisr_cli.io.outputs import atomic_path, check_output, check_room, output_files
from hsisr_cli.io.source import BANDS_LAST, Order, ReadOptions
from hsisr_cli.io.stores import RawStore, Slices, TiledStore, overlaps, window_shape
from hsisr_cli.raster import Array, Cube, Metadata

STORED = np.dtype("<f4")
CELL = 256
"""Blocks are converted, and unwritten areas are tracked, in squares of this side."""

WRITERS = {".mat": "mat", ".npy": "npy", ".hdr": "envi"} | dict.fromkeys(ENVI_DATA_SUFFIXES, "envi")
OTHER_FORMATS = (".png", ".jpg", ".jpeg", ".jp2", ".npz", ".h5", ".hdf5", ".he5", ".nc", ".csv")
STALE_SIDECARS = (".aux.xml", ".ovr", ".msk")


class PixelLayout(NamedTuple):
    """Where a format wants the pixels, in a file that it has already laid out.

    Attributes:
        declare_nan: Marks NaN as the nodata value of the finished file.
        physical: Store values and NaN, because the format's readers know of no scale or nodata.
    """

    store: RawStore | TiledStore
    order: Order = BANDS_LAST
    declare_nan: Callable[[], None] | None = None
    physical: bool = False


class CubeWriter:
    """Takes (rows, cols, bands) blocks of values, NaN where missing, in any order."""

    def __init__(self, name: str, file: BinaryIO, layout: PixelLayout, metadata: Metadata) -> None:
        self.wrote_nan = False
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
            self._put(row + part[0].start, col + part[1].start, self._to_stored(piece))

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
        self.wrote_nan = self.wrote_nan or bool(np.isnan(stored.min()))
        rows, cols, bands = stored.shape
        window = (slice(row, row + rows), slice(col, col + cols), slice(0, bands))
        axes = [self._layout.order.index(axis) for axis in range(3)]
        self._layout.store.write(self._file, tuple(window[a] for a in axes), stored.transpose(axes))

    def _to_stored(self, values: Array) -> NDArray[Any]:
        metadata = self._metadata
        precision = np.result_type(values.dtype, STORED)
        with np.errstate(over="ignore"):
            if metadata.offsets:
                values = values - np.array(metadata.offsets, precision)
            if metadata.scales:
                values = values / np.array(metadata.scales, precision)
            stored = values.astype(STORED, copy=False)
        if np.isinf(stored).any():
            raise HsisrError(
                f"{self._name}: the cube has values that are infinite or too large for float32. "
                "Replace them with NaN, or rescale the data."
            )
        if metadata.nodata is None:
            return stored
        # A valid value that equals nodata would read back as missing, so it moves a hair inwards.
        beside = self._fill * STORED.type(1 - 1e-6) if self._fill else np.finfo(STORED).tiny
        stored = np.where(stored == self._fill, beside, stored)
        np.copyto(stored, self._fill, where=np.isnan(stored))
        return stored


@contextmanager
def create_cube(
    path: PathLike,
    shape: tuple[int, int, int],
    metadata: Metadata,
    *,
    overwrite: bool = False,
    drafts: Path | None = None,
) -> Iterator[CubeWriter]:
    """A writer for a float32 cube, which appears under ``path`` when the block ends well.

    Areas that are never written hold nodata. Memory does not grow with the size of the cube.
    """
    name = os.fspath(path)
    writer_module = import_module(f"hsisr_cli.io.formats.{output_format(path)}")
    check_output(path, overwrite=overwrite)
    metadata = _storable(fit_to_bands(name, metadata, shape[2]))
    targets = output_files(path)
    check_room([(path, math.prod(shape) * STORED.itemsize)])
    with ExitStack() as stack:
        # The last to be entered is the first to appear: data before the header that declares them.
        files = [stack.enter_context(atomic_path(target, drafts)) for target in reversed(targets)][
            ::-1
        ]
        layout = writer_module.create_file(*files, name=name, shape=shape, metadata=metadata)
        with files[0].open("r+b") as file:
            writer = CubeWriter(name, file, layout, metadata)
            yield writer
            writer.clear_unwritten()
        if writer.wrote_nan and layout.declare_nan:
            layout.declare_nan()
        # Hours may have passed, and another program may have taken the name.
        check_output(path, overwrite=overwrite)
    # GDAL would lay the old file's georeferencing, overviews and mask over the new one.
    for suffix in STALE_SIDECARS:
        Path(f"{targets[0]}{suffix}").unlink(missing_ok=True)


def write(
    path: PathLike, cube: Cube | ArrayLike, *, axes: str | None = None, overwrite: bool = False
) -> None:
    """Write an image as float32, in the format that the extension names.

    Args:
        path: The file. It appears whole or not at all.
        cube: A Cube, a DataArray or a (rows, cols, bands) array. NaN and masked values are missing.
        axes: The order of a plain array's axes if it is another, such as `bands,rows,cols`.
        overwrite: Whether to replace a file that exists.

    Examples:
        >>> hsisr.write("copy.img", hsisr.read("lr.tif"))
    """
    whole = as_cube(cube, f"the array for {path}", ReadOptions(axes=axes))
    with create_cube(path, whole.shape, whole.metadata, overwrite=overwrite) as writer:
        writer.write(0, 0, whole.data)


def output_format(path: PathLike) -> str:
    """The name of the format that a cube would be written in."""
    suffix = Path(path).suffix.lower()
    if suffix in OTHER_FORMATS:
        raise UsageError(
            f"{path}: cubes are not written as {suffix}. Use .tif, .img (ENVI), .mat or .npy."
        )
    return WRITERS.get(suffix, "tiff")


def _storable(metadata: Metadata) -> Metadata:
    """The metadata with nodata as float32 holds it. NaN serves where float32 cannot."""
    if metadata.nodata is None:
        return metadata
    with np.errstate(over="ignore"):
        nodata = float(STORED.type(metadata.nodata))
    return replace(metadata, nodata=nodata if math.isfinite(nodata) else None)
