"""Applying dark detail as a ratio, so that shadows stay positive and keep their texture.

Detail that is added can take a shadow below zero. So below a knee k, further darkening divides the
value instead of subtracting from it:

    x ↦ k / √(3 − 2·x / k)    for x < k.

The curve meets x with the same slope, and never reaches zero. k is a share of the darkest coarse
pixel nearby, so that water beside land stays dark. It is larger the less the detail can be trusted.
"""

import numpy as np

from hsisr_cli.parallel.threads import run_in_threads
from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import block_sums, extreme_nearby, linear_filter
from hsisr_cli.solvers.problem import Problem

# Of the darkest coarse pixel nearby: the knee if the images agree, and the most if they do not.
LEAST_KNEE, MOST_KNEE = 0.03, 0.6
# The knee for each unit of the detail's relative error.
KNEE_PER_ERROR = 2
# Of a coarse pixel's own value. It keeps a knee beside a pixel that is zero.
_OWN_SHARE = 0.15
MOST_DIMMING = 0.3
_BRIDGED_BANDS = 12


def keep_positive(cube: Array, problem: Problem) -> None:
    """In place, in the bands that came with no negative value. The neighbours give up what a
    shadow gains, so that the coarse pixels keep their values."""
    if (nonnegative := problem.nonnegative) is None or not nonnegative.any():
        return
    ratio, coarse = problem.ratio, np.abs(problem.hsi, dtype=np.float32)
    error = np.sqrt(problem.disagreement.transfer.unexplained) if problem.disagreement else 0
    knees = np.maximum(extreme_nearby(coarse, np.minimum), _OWN_SHARE * coarse + 1e-9)
    # Correcting the cube's own error can take a deep shadow to zero as well.
    np.maximum(knees, np.minimum(problem.darkest, extreme_nearby(coarse, np.maximum)), out=knees)
    knees *= np.clip(KNEE_PER_ERROR * error, LEAST_KNEE, MOST_KNEE)
    highest = np.where(nonnegative, extreme_nearby(knees, np.maximum), -np.inf)
    strips, gained = cube.reshape(len(coarse), ratio, *cube.shape[1:]), np.zeros_like(coarse)
    enlarge = _StripEnlarger(coarse.shape, ratio)

    def lift(row: int) -> None:
        strip = strips[row]
        darkest = strip.min(axis=0).reshape(-1, ratio, strip.shape[2]).min(axis=1)
        for bands in _runs((darkest < highest[row]).any(axis=0), nonnegative):
            values, knee = strip[..., bands].copy(), enlarge(knees, row, bands)
            curve = np.minimum(values / knee, 1)
            curve *= -2
            curve += 3
            lifted = np.maximum(values, np.divide(knee, np.sqrt(curve, out=curve), out=curve))
            strip[..., bands] = lifted
            gained[row, :, bands] = 1 - block_sums(values, ratio) / block_sums(lifted, ratio)

    def dim(row: int) -> None:
        for bands in _runs(gained[max(row - 1, 0) : row + 2].any(axis=(0, 1)), nonnegative):
            strips[row, ..., bands] *= 1 - enlarge(gained, row, bands)

    run_in_threads(lift, range(len(strips)))
    np.minimum(gained, MOST_DIMMING, out=gained)
    run_in_threads(dim, range(len(strips)))


def _runs(wanted: Mask | np.bool, allowed: Mask) -> list[slice]:
    """Slices of allowed bands that hold the wanted ones. They are quicker than picking those."""
    bands = np.flatnonzero(wanted)
    ends = (np.diff(bands) > _BRIDGED_BANDS) | (np.diff(np.cumsum(~allowed)[bands]) > 0)
    return [
        slice(run[0], run[-1] + 1) for run in np.split(bands, np.flatnonzero(ends) + 1) if len(run)
    ]


class _StripEnlarger:
    """Linear interpolation of some bands onto the fine rows of one coarse row."""

    def __init__(self, shape: tuple[int, ...], ratio: int) -> None:
        positions = Blur.box(ratio).fine_positions(shape)
        self._across = linear_filter(positions[1], shape[1]).astype(np.float32)
        self._down = linear_filter(positions[0][:ratio] + 1, 3).toarray().astype(np.float32)

    def __call__(self, coarse: Array, row: int, bands: slice) -> Array:
        around = coarse[np.clip([row - 1, row, row + 1], 0, len(coarse) - 1), :, bands]
        return np.tensordot(self._down, np.array([self._across @ line for line in around]), 1)
