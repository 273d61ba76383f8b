"""Open any supported file as a cube. The content tells the format; the extension is not trusted."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs.discovery import finish, open_location
from hsisr_cli.io.axes import (
    Fit,
    Readings,
    is_pair,
    is_rough_pair,
    possible_readings,
    settle,
    settle_together,
)
from hsisr_cli.io.formats.arrays import stored_arrays
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.paths import STANDARD_STREAM, locate
from hsisr_cli.io.source import NO_OPTIONS, FileSource, ReadOptions, parse_axes
from hsisr_cli.raster import Cube

_PAN_KEYS = ("pan", "i_pan")


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | None = None,
    nodata: float | None = None,
) -> Cube:
    """Read a whole file as (rows, cols, bands) values, with NaN where data are missing.

    Args:
        path: A file, `file.mat:name`, a product's folder or archive, a folder or pattern of
            band files or tiles, a STAC item, the address of a COG or an item, or `-` for stdin.
        variable: The array to take from a MAT, NPZ or HDF5 file that holds several. For a
            STAC item, the keys of the assets to take, with commas between them.
        axes: The stored order of a bare array, such as ``bands,rows,cols``.
        nodata: The stored number that marks missing values, in place of the file's own.

    Examples:
        >>> hsisr.read("lr.tif").shape
        (18, 18, 200)
    """
    source = open_cube(path, variable=variable, axes=axes, nodata=nodata, flags="--")
    return Cube(source.read(), source.metadata, source.name)


def open_cube(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | None = None,
    nodata: float | None = None,
    flags: str | None = None,
    hint: tuple[int, ...] | None = None,
) -> FileSource:
    """As `read`, but the pixels stay in the file until a window of them is asked for.

    ``hint`` is the shape that the caller expects. It chooses among readings, and refuses none.
    """
    options = ReadOptions(variable, axes, nodata, flags)
    readings = _readings(path, options)
    return finish(settle([each for each in readings if each.shape == hint] or readings), options)


def open_pair(
    hsi: PathLike,
    msi: PathLike,
    lr_options: ReadOptions = NO_OPTIONS,
    hr_options: ReadOptions = NO_OPTIONS,
) -> tuple[FileSource, FileSource]:
    """Open a coarse and a sharp image, each settling what the other leaves open."""
    if os.fspath(hsi) == os.fspath(msi) and hr_options.variable is None:
        # A panchromatic image has two axes, so it is no candidate beside cubes.
        keys = (key for key in stored_arrays(Path(msi).expanduser()) if key.lower() in _PAN_KEYS)
        hr_options = replace(hr_options, variable=next(keys, None))
    # Swapped arguments are read as they were meant, so that the caller can name the mistake.
    fits = (is_pair, lambda a, b: is_pair(b, a), is_rough_pair)
    return _open_together(hsi, msi, lr_options, hr_options, fits)


def open_alike(
    a: PathLike,
    b: PathLike,
    a_options: ReadOptions = NO_OPTIONS,
    b_options: ReadOptions = NO_OPTIONS,
) -> tuple[FileSource, FileSource]:
    """Open two cubes that should have one shape. Whether they do is for the caller to check."""
    fits = (lambda x, y: x.shape == y.shape, lambda x, y: x.shape[2] == y.shape[2])
    return _open_together(a, b, a_options, b_options, fits)


def _open_together(
    a: PathLike, b: PathLike, a_options: ReadOptions, b_options: ReadOptions, fits: Sequence[Fit]
) -> tuple[FileSource, FileSource]:
    if os.fspath(a) == os.fspath(b) == STANDARD_STREAM:
        raise UsageError("Only one image can come from standard input. Give the other as a file.")
    first, second = settle_together(_readings(a, a_options), _readings(b, b_options), fits)
    return finish(first, a_options), finish(second, b_options)


def _readings(path: PathLike, options: ReadOptions) -> Readings:
    order = None if options.axes is None else parse_axes(options.axes)
    location = locate(path)
    sources = open_location(
        location, replace(options, variable=location.variable or options.variable)
    )
    if location.variable and sources[0].variable is None:
        raise HsisrError(f"{location.name} has no named arrays. Leave out :{location.variable}.")
    flagged = (replace(source, flags=options.flags) for source in sources)
    return [reading for source in flagged for reading in possible_readings(source, order)]
