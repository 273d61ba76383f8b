"""A result stored as a matrix of bands × pixels, as unmixing programs leave it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs.collections import split_key
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.axes import Order, describe_order, parse_axes
from hsisr_cli.io.bundles import stored_arrays
from hsisr_cli.raster import Array, Source
from hsisr_cli.raster.scanning import windows
from hsisr_cli.wording import describe_shape

# The right order of the pixels gives a picture that correlates with the scene far more than this.
_LEAST_CORRELATION = 0.5
# It must also leave at most this share of what the other order leaves unexplained.
_CLEARLY_BETTER = 0.5

Matrices = dict[str, tuple[tuple[int, ...], Callable[[], Any]]]


def matrices_in(image: Any, options: ReadOptions) -> Matrices:
    """The shape and the loader of each array of two axes, by name, unless there is a cube too."""
    if not isinstance(image, str | os.PathLike):
        is_matrix = isinstance(image, np.ndarray) and image.ndim == 2
        return {"the result": (image.shape, lambda: image)} if is_matrix else {}
    file, key = split_key(image)
    key, arrays = key or options.variable, stored_arrays(Path(file).expanduser())
    chosen = [a for a in arrays.values() if a.is_numeric and key in (None, a.key)]
    # With nRow and nCol, the file says itself how its pixels lie.
    if any(len(array.shape) > 2 for array in chosen) or {"nRow", "nCol"} <= arrays.keys():
        return {}
    return {f"{file}:{a.key}".rstrip(":"): (a.shape, a.read) for a in chosen if len(a.shape) == 2}


def unflatten(
    matrices: Matrices, shape: tuple[int, int, int], guide: Source, options: ReadOptions
) -> tuple[Array, Order] | None:
    """The values as a cube of this shape, and the order of the axes before they were flattened.

    MATLAB counts pixels down the columns, and NumPy along the rows. Unless the user says which,
    one of the two pictures must clearly be that of ``guide``, which has the same rows and cols.
    """
    rows, cols, bands = shape
    sizes = (bands, rows * cols), (rows * cols, bands)
    fitting = [name for name, (found, _) in matrices.items() if found in sizes]
    if not fitting:
        return None
    if len(fitting) > 1:
        raise HsisrError(f"{' and '.join(fitting)} could each be the result. Name one of them.")
    (name,) = fitting
    found, load = matrices[name]
    values = np.asarray(load())
    orders: list[Order] = [(1, 2, 0), (2, 1, 0)] * (found == sizes[0])
    orders += [(0, 1, 2), (1, 0, 2)] * (found == sizes[1])
    cubes = {o: values.reshape(np.take(shape, np.argsort(o))).transpose(o) for o in orders}
    order = _clear_order(cubes, guide) if options.axes is None else parse_axes(options.axes)
    if order is None or order not in cubes:
        choices = " or ".join(f"{options.flags}axes {describe_order(each)}" for each in orders)
        raise HsisrError(
            f"{name} ({describe_shape(found)}) is a flattened cube, and the order of its pixels is "
            f"not clear. Give {choices}. MATLAB's reshape puts cols before rows."
        )
    return cubes[order], order


def _clear_order(cubes: dict[Order, Array], guide: Source) -> Order | None:
    picture = np.empty(guide.shape[:2])
    for span in windows(guide):
        picture[span] = np.nansum(guide.read(*span), axis=2)
    likeness = {order: _correlation(np.nansum(c, axis=2), picture) for order, c in cubes.items()}
    best, second, *_ = sorted(likeness, key=likeness.__getitem__, reverse=True)
    is_clear = 1 - likeness[best] < _CLEARLY_BETTER * (1 - likeness[second])
    return best if is_clear and likeness[best] > _LEAST_CORRELATION else None


def _correlation(first: Array, second: Array) -> float:
    x, y = (np.ravel(image - image.mean(dtype=np.float64)) for image in (first, second))
    return float(x @ y / (np.linalg.norm(x) * np.linalg.norm(y) or 1))
