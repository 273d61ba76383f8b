"""Arrays that callers hand over, as cubes: plain, masked, or xarray's."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.labelled import north_up, read_labels
from hsisr_cli.io.metadata import fill_in, fit_to_bands, tag_metadata
from hsisr_cli.io.source import (
    BANDS_LAST,
    NO_OPTIONS,
    Order,
    ReadOptions,
    StoredArray,
    parse_axes,
    to_values,
)
from hsisr_cli.notices import warn
from hsisr_cli.raster import Array, Cube, Metadata
from hsisr_cli.raster.scanning import without_infinity
from hsisr_cli.wording import describe_shape

_MOST_SAMPLED = 48
_COMPONENTS = 3
_CLEARLY_LIKER = 3


def as_cube(image: Any, name: str, options: ReadOptions = NO_OPTIONS) -> Cube:
    """Float values as (rows, cols, bands), with NaN where they are masked or equal nodata."""
    order = None if options.axes is None else parse_axes(options.axes)
    if isinstance(image, Cube):
        values = _values(image.data, image.name, BANDS_LAST)
        return replace(image, data=_unpacked(values, Metadata(nodata=options.nodata)))
    if hasattr(image, "dims") and hasattr(image, "coords"):
        return _from_xarray(image, name, order, options)
    values = _values(image, name, order)
    return Cube(_unpacked(values, Metadata(nodata=options.nodata)), name=name)


def _from_xarray(given: Any, name: str, order: Order | None, options: ReadOptions) -> Cube:
    array = given
    if is_dataset := hasattr(given, "data_vars"):
        cubes = [key for key, found in given.data_vars.items() if found.ndim >= 3]
        wanted = cubes[0] if options.variable is None and len(cubes) == 1 else options.variable
        if wanted not in given.data_vars:
            raise HsisrError(
                f"Cannot tell which variable of {name} to use: it has "
                f"{', '.join(map(str, given.data_vars))}. Give one of them, as dataset[name]."
            )
        array = given[wanted]
    while array.ndim > 3 and 1 in array.shape:
        array = array.squeeze(array.dims[array.shape.index(1)])
    if array.ndim not in (2, 3):
        raise HsisrError(
            f"Cannot use {name}, with the dimensions {', '.join(map(str, array.dims))}. Select "
            "from it until only rows, columns and bands are left."
        )
    around = given.variables if is_dataset else array.coords
    array = array.assign_attrs(given.attrs | array.attrs)
    others = {str(key): _variable(found) for key, found in around.items()}
    labelled, metadata = read_labels(name, _variable(array), others)
    if options.nodata is not None:
        metadata = replace(metadata, nodata=options.nodata)
    values = _values(array.to_numpy(), name, labelled or order)
    tags = tag_metadata(array.attrs, values.shape[2])
    metadata = fit_to_bands(name, fill_in(metadata, tags), values.shape[2])
    cube = Cube(_unpacked(values, metadata), metadata, name)
    rows, cols = north_up(metadata.grid, *cube.shape[:2])
    return cube if rows.step == cols.step == 1 else cube[:: rows.step, :: cols.step]


def _variable(array: Any) -> StoredArray:
    # xarray moves the name of the grid mapping out of the attributes once it has decoded it.
    mapping = {key: value for key, value in array.encoding.items() if key == "grid_mapping"}
    names = tuple(map(str, array.dims))
    return StoredArray(array.shape, array.dtype, array.__getitem__, names, mapping | array.attrs)


def _values(array: Any, name: str, order: Order | None) -> Array:
    given = np.asanyarray(array)
    if given.ndim not in (2, 3) or given.size == 0 or given.dtype.kind not in "buif":
        raise HsisrError(
            f"Cannot use {name}, of {describe_shape(given.shape) or 'one'} {given.dtype.name}. "
            "Give real numbers as (rows, cols, bands)."
        )
    floats = given.astype(np.result_type(given.dtype, np.float32), copy=False)
    values = without_infinity(np.atleast_3d(np.asarray(np.ma.filled(floats, np.nan))))
    if order is None and given.ndim == 3 and _has_bands_first(values):
        warn(
            "bands-look-first",
            f"{name[0].upper() + name[1:]} ({describe_shape(values.shape)}) is read as (rows, "
            "cols, bands), but its first axis looks like the bands. If it is, give "
            'axes="bands,rows,cols"; if not, axes="rows,cols,bands".',
        )
    if given.ndim == 2 and order:
        return values.transpose(*np.argsort(np.argsort(order[:2])), 2)
    return values.transpose(order or BANDS_LAST)


def _unpacked(stored: Array, metadata: Metadata) -> Array:
    is_packed = metadata.nodata is not None or metadata.scales or metadata.offsets
    return to_values(stored.copy(), metadata) if is_packed else stored


def _has_bands_first(values: Array) -> bool:
    """It only ever warns. Shapes alone would doubt Salinas, of 512 × 217 × 204."""
    first, middle, last = values.shape
    if first == middle != last or (last <= _COMPONENTS + 1 and last <= first):
        return False
    if first != middle == last:
        return True
    sample = np.nan_to_num(
        values[tuple(slice(None, None, -(-n // _MOST_SAMPLED)) for n in values.shape)]
    )
    return _likeness_to_bands(sample, 0) > _CLEARLY_LIKER * _likeness_to_bands(sample, 2)


def _likeness_to_bands(sample: NDArray[Any], axis: int) -> float:
    """Bands differ in their means more than rows do, and a few components explain more of them."""
    vectors = np.moveaxis(sample, axis, -1).reshape(-1, sample.shape[axis]).astype(np.float64)
    vectors /= np.abs(vectors).max() or 1
    means = vectors.mean(axis=0)
    powers = np.linalg.svd(vectors - means, compute_uv=False) ** 2
    unexplained = powers[_COMPONENTS:].sum() / (powers.sum() or 1)
    return float(means.var() / (unexplained + 1e-6))
