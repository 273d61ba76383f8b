"""No negative value in a band whose input has none."""

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import filter_axes, linear_filter
from hsisr_cli.solvers.problem import Problem

MOST_DIMMING = 0.5
_BANDS_AT_ONCE = 16


def keep_positive(cube: Array, problem: Problem) -> None:
    """In place. Clipping alone would brighten shadows, so the neighbours give up what it adds."""
    if problem.nonnegative is None:
        return
    bands = np.flatnonzero(problem.nonnegative & (cube.min(axis=(0, 1)) < 0))
    box, shape = Blur.box(problem.ratio), problem.hsi.shape
    rows, cols = map(linear_filter, box.fine_positions(shape), shape[:2])
    for first in range(0, len(bands), _BANDS_AT_ONCE):
        some = bands[first : first + _BANDS_AT_ONCE]
        values = cube.take(some, axis=2)
        wanted = box.degrade(values)
        np.maximum(values, 0, out=values)
        level = box.degrade(values)
        added = np.minimum((level - wanted) / np.where(level > 0, level, 1), MOST_DIMMING)
        cube[..., some] = values * (1 - filter_axes(added, rows, cols))
