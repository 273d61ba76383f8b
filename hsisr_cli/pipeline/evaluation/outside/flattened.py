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
from hsisr_cli.raster import Array
from hsisr_cli.wording import describe_shape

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
    matrices: Matrices, shape: tuple[int, int, int], options: ReadOptions
) -> tuple[Array, Order] | None:
    """The values as a cube of this shape, and the order of the axes before they were flattened.

    MATLAB counts pixels down the columns, and NumPy along the rows. Both fit the shape, so
    the user must say which.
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
    orders: list[Order] = [(1, 2, 0), (2, 1, 0)] * (found == sizes[0])
    orders += [(0, 1, 2), (1, 0, 2)] * (found == sizes[1])
    order = None if options.axes is None else parse_axes(options.axes)
    if order is None or order not in orders:
        choices = " or ".join(f"{options.flags}axes {describe_order(each)}" for each in orders)
        raise HsisrError(
            f"{name} ({describe_shape(found)}) is a flattened cube, and the order of its pixels is "
            f"not stated. Give {choices}. MATLAB's reshape puts cols before rows."
        )
    return np.reshape(load(), np.take(shape, np.argsort(order))).transpose(order), order
