"""Write a cube block by block, in the format that the extension names."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsisr_cli.errors import HsisrError, UsageError, import_extra
from hsisr_cli.io.encoding import (
    STORED,
    EncodedCube,
    Encoding,
    ValueRange,
    dtype_of,
    to_float32,
)
from hsisr_cli.io.formats.array_writers import (
    check_fits,
    write_mat,
    write_netcdf,
    write_npy,
    write_npz,
    write_zarr,
)
from hsisr_cli.io.formats.envi import grid_header, write_envi
from hsisr_cli.io.formats.in_memory import as_cube
from hsisr_cli.io.formats.tiff import TiledTiff, compress_tiff
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.metadata import fit_to_bands, public_metadata
from hsisr_cli.io.outputs import atomic_path, check_output, check_room, output_files
from hsisr_cli.io.paths import ENVI_DATA_SUFFIXES, gdal_sidecars, is_stream
from hsisr_cli.io.source import ReadOptions
from hsisr_cli.parallel.machine import allowed_threads
from hsisr_cli.raster import Array, Cube, Metadata, PixelWindow

WRITERS = dict.fromkeys((".tif", ".tiff", ""), "tiff")
WRITERS |= dict.fromkeys((".hdr", *ENVI_DATA_SUFFIXES), "envi")
WRITERS |= {".mat": "mat", ".npy": "npy", ".npz": "npz", ".nc": "netcdf", ".zarr": "zarr"}
MOST_TIFF_BANDS = 65535
PLAIN = Encoding()


class CubeWriter:
    """Takes (rows, cols, bands) blocks of values, NaN where missing, in any order.

    Attributes:
        late_record: What is to be added to the cube's record, which was not known at the start.
    """

    def __init__(self, name: str, tiff: TiledTiff, packing: Metadata, seen: ValueRange) -> None:
        self._name, self._tiff, self._packing, self._seen = name, tiff, packing, seen
        self._fill = STORED.type(np.nan if packing.nodata is None else packing.nodata)
        self.late_record: dict[str, Any] = {}
        self._unwritten = math.prod(tiff.pixels.shape[:2])

    def write(self, row: int, col: int, block: Array) -> None:
        """Put a block with its first pixel at (row, col). Multiples of 256 are fastest."""
        rows, cols, bands = block.shape
        height, width, depth = shape = self._tiff.pixels.shape
        if not (0 <= row <= height - rows and 0 <= col <= width - cols and bands == depth):
            raise ValueError(f"a block of {block.shape} at {row, col} is outside {shape}")
        window = PixelWindow(row, col, row + rows, col + cols)
        self._unwritten -= window.pixels
        for tile, _, part in window.blocks(self._tiff.side) if window.pixels else ():
            stored = to_float32(block[part], self._packing)
            self._seen.add(stored)
            if np.isinf(self._seen.high - self._seen.low).any():
                raise HsisrError(
                    f"{self._name}: the cube has values that are infinite or too large for "
                    "float32. Replace them with NaN, or rescale the data."
                )
            self._tiff.write(tile.intersection(window), stored, self._fill)

    def finish(self) -> None:
        self._seen.has_gaps |= self._unwritten != 0
        has_nodata = self._seen.has_gaps or self._packing.nodata is not None
        self._tiff.finish(self._fill, float(self._fill) if has_nodata else None)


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

    The blocks go into a plain TIFF, and any other output is made from that draft at the end.
    Areas that are never written hold nodata. ``threads`` compress it: by default, as many as this
    process is allowed.
    """
    name, kind = os.fspath(path), output_format(path, encoding)
    check_output(path, overwrite=overwrite)
    check_shape(path, shape)
    metadata = _storable(fit_to_bands(name, metadata, shape[2], is_stored=False))
    if kind == "envi":
        grid_header(metadata.grid, name)
    targets = output_files(path)
    check_room([(path, math.prod(shape) * bytes_per_value(path, encoding))])
    with ExitStack() as stack:
        # The last to be entered is the first to appear: data before the header that declares them.
        files = [stack.enter_context(atomic_path(each, drafts)) for each in targets[::-1]][::-1]
        # A TIFF of floats is its own draft. Otherwise the draft holds the values themselves.
        is_final = kind == "tiff" and encoding.stored == STORED
        packing, seen = metadata if is_final else Metadata(), ValueRange(encoding.stored != STORED)
        draft = TiledTiff(Path(f"{files[0]}.draft"), shape, STORED, packing)
        writer = CubeWriter(name, draft, packing, seen)
        yield writer
        writer.finish()
        if writer.late_record:
            metadata = replace(metadata, record={**metadata.record, **writer.late_record})
            if is_final:
                draft.describe(metadata)
        plain = draft.path
        if not is_final:
            one_scale = kind not in ("tiff", "envi")
            cube = EncodedCube(name, draft.pixels, seen, metadata, encoding, one_scale)
            plain = Path(f"{files[0]}.plain")
            convert, *_ = _FORMATS[kind]
            convert(*([plain] if kind == "tiff" else files), cube)
            cube.report()
            draft.path.unlink()
        if kind == "tiff" and (encoding.compression or encoding.cog):
            compress_tiff(plain, files[0], encoding, threads or allowed_threads())
        elif kind == "tiff":
            plain.rename(files[0])
        # Hours may have passed, and another program may have taken the name.
        check_output(path, overwrite=overwrite)
    # GDAL would lay the old file's georeferencing, overviews and mask over the new one.
    for sidecar in () if is_stream(path) else gdal_sidecars(targets[0]):
        sidecar.unlink(missing_ok=True)


def _write_whole_numbers(path: Path, cube: EncodedCube) -> None:
    tiff = TiledTiff(path, cube.shape, cube.dtype, cube.metadata)
    for span, block in cube.blocks():
        tiff.write(PixelWindow.sliced(cube.draft, *span), block, cube.fill)
    tiff.finish(cube.fill, cube.nodata)


# For each format: what writes it from a draft, whether it holds a scale, and its compressions.
_FORMATS: dict[str, tuple[Callable[..., None], bool, tuple[str, ...]]] = {
    "tiff": (_write_whole_numbers, True, ("deflate", "zstd", "lzw")),
    "envi": (write_envi, True, ()),
    "mat": (write_mat, False, ()),
    "npy": (write_npy, False, ()),
    "npz": (write_npz, False, ("deflate",)),
    "netcdf": (write_netcdf, True, ("deflate",)),
    "zarr": (write_zarr, True, ("deflate", "zstd")),
}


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
        writer.write(0, 0, whole.data)


def output_format(path: PathLike, encoding: Encoding = PLAIN) -> str:
    """The name of the format that a cube would be written in, if it can be written so."""
    suffix = Path(path).suffix.lower()
    kind = WRITERS.get(suffix, "tiff" if is_stream(path) else None)
    if kind is None:
        raise UsageError(
            f"{path}: cubes are not written as {suffix}. "
            "Use .tif, .img (ENVI), .nc, .zarr, .mat, .npy or .npz."
        )
    if encoding.cog and kind != "tiff":
        raise UsageError(f"{path}: --cog makes a GeoTIFF. Name the output .tif.")
    _, holds_a_scale, offered = _FORMATS[kind]
    if encoding.compression not in (None, *offered):
        remedy = f"Give --compress {' or '.join(offered)}" if offered else "Leave out --compress"
        raise UsageError(
            f"{path} cannot be compressed with {encoding.compression}. {remedy}, or write a .tif."
        )
    if encoding.stored != STORED and not holds_a_scale:
        raise UsageError(
            f"{path}: {suffix} has no place for the scale that {encoding.stored.name} needs. Leave "
            "out --dtype, or write .tif, .img, .nc or .zarr."
        )
    if kind == "zarr":
        import_extra("zarr", "xarray", "A Zarr store")
    return kind


def check_shape(path: PathLike, shape: tuple[int, int, int]) -> None:
    """Refuse a cube that the format cannot hold."""
    if shape[2] > MOST_TIFF_BANDS:
        raise HsisrError(
            f"{path}: a TIFF holds {MOST_TIFF_BANDS} bands, not {shape[2]}, and every output is "
            "drafted as one. Choose fewer with --output-bands."
        )
    check_fits(Path(path), math.prod(shape) * STORED.itemsize)


def bytes_per_value(path: PathLike, encoding: Encoding) -> int:
    """The most room that writing takes, with its drafts."""
    is_plain = encoding.stored == STORED and not (encoding.compression or encoding.cog)
    if is_plain and output_format(path, encoding) == "tiff":
        return STORED.itemsize
    # A COG's overviews add a third, and GDAL drafts those too.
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
