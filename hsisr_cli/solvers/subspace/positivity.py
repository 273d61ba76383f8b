"""No band of a result has a larger share of negative values than its input has."""

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import block_sums, linear_filter
from hsisr_cli.solvers.problem import Problem

MOST_DIMMING = 0.5
# A tile's share is that of its margins too, so the limit leaves room for chance.
_SAFETY = 0.8
_ROWS_AT_ONCE = 16


def keep_positive(cube: Array, problem: Problem) -> None:
    """In place. Clipping alone would brighten shadows, so the neighbours give up what it adds."""
    if cube.min() >= 0:
        return
    if problem.negative_share is not None:
        _thin_negatives(cube, problem.negative_share)
    if problem.nonnegative is not None and problem.nonnegative.any():
        floor = np.where(problem.nonnegative, 0, -np.inf).astype(cube.dtype)
        _dim(cube, _clip(cube, floor, problem.ratio), problem.ratio)


def _clip(cube: Array, floor: Array, ratio: int) -> Array:
    """In place. Returns the share of each coarse pixel's value that this has added."""
    rows, cols, bands = cube.shape
    added = np.zeros((rows // ratio, cols // ratio, bands), cube.dtype)
    for shares, strip in zip(added, np.split(cube, len(added)), strict=True):
        if strip.min() < 0:
            wanted = block_sums(strip, ratio)[0]
            level = block_sums(np.maximum(strip, floor, out=strip), ratio)[0]
            np.divide(level - wanted, level, out=shares, where=level > 0)
    return np.minimum(added, MOST_DIMMING, out=added)


def _dim(cube: Array, shares: Array, ratio: int) -> None:
    """In place, by the coarse pixels' shares, interpolated linearly."""
    positions = Blur.box(ratio).fine_positions(shares.shape)
    rows, cols = (
        linear_filter(along, length).astype(cube.dtype)
        for along, length in zip(positions, shares.shape, strict=False)
    )
    for top in range(0, len(cube), _ROWS_AT_ONCE):
        some = slice(top, top + _ROWS_AT_ONCE)
        for row, line in zip(cube[some], rows[some] @ shares.reshape(len(shares), -1), strict=True):
            if line.any():
                row *= 1 - cols @ line.reshape(shares.shape[1:])


def _thin_negatives(cube: Array, shares: Array) -> None:
    """In place: where a band has too many negative values, the smallest of them become zero."""
    allowed = (_SAFETY * shares * cube[..., 0].size).astype(int)
    counts = np.count_nonzero(cube < 0, axis=(0, 1)) if shares.any() else allowed
    for band in np.flatnonzero((counts > allowed) & (shares > 0)):
        values = cube[..., band]
        limit = np.partition(values[values < 0], allowed[band])[allowed[band]]
        values[(values >= limit) & (values < 0)] = 0
