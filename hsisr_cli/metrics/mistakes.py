"""Mistakes that make a good result score badly: other units, other axes or bands, or a shift."""

from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, PixelWindow, Source

_SIDE = 96
_FEWEST_PIXELS = 64
# Factors between two images' levels. Fusion keeps the level to well within the smaller one.
_OTHER_UNITS, _NEAR_UNITS = 2, 1.05
_LONGEST_SHIFT = 4
# A mistake is named only if undoing it would leave at most this share of the squared error.
_ERROR_LEFT = 0.5


class Mistake(NamedTuple):
    """What seems wrong with a result.

    Attributes:
        factor: For other units: the result's level over the reference's.
        axes: For other axes: the transposition that would put the result right.
    """

    message: str
    factor: float | None = None
    axes: tuple[int, ...] | None = None


def likely_mistakes(reference: Source, fused: Source) -> Iterator[Mistake]:
    """Look for each mistake in a window from the middle of two images of one shape."""
    top, left = (max(0, (length - _SIDE) // 2) for length in reference.shape[:2])
    window = PixelWindow(top, left, top + _SIDE, left + _SIDE)
    ours, theirs = (image.read(*window.slices).astype(np.float64) for image in (reference, fused))
    live = np.isfinite(ours).any(axis=(0, 1)) & np.isfinite(theirs).any(axis=(0, 1))
    ours, theirs = ours[..., live], theirs[..., live]
    valid = np.isfinite(ours).all(axis=2) & np.isfinite(theirs).all(axis=2)
    if valid.sum() < _FEWEST_PIXELS or not (ours[valid].any() and theirs[valid].any()):
        return
    factor = float(np.linalg.norm(theirs[valid]) / np.linalg.norm(ours[valid]))
    as_given, theirs = _error(ours, theirs), theirs / factor
    least = _NEAR_UNITS if _error(ours, theirs) < _ERROR_LEFT * as_given else _OTHER_UNITS
    if max(factor, 1 / factor) >= least:
        size = f"{factor:,.4g} times" if factor > 1 else f"1/{1 / factor:,.4g} of"
        yield Mistake(
            f"The values of {fused.name} are about {size} those of {reference.name}. The two "
            "seem to be in different units, which spoils every score but SAM.",
            factor=factor,
        )
    if axes := _transposition(ours, theirs, reference.shape):
        yield Mistake(f"The axes of {fused.name} seem to be in another order.", axes=axes)
    elif _in_other_order(ours[valid], theirs[valid]):
        yield Mistake(
            f"The bands of {fused.name} seem to be in another order than in {reference.name}."
        )
    elif shift := _shift(ours.mean(axis=2), theirs.mean(axis=2)):
        yield Mistake(
            f"{fused.name} seems to be shifted against {reference.name} by about {shift} pixels "
            "(down, right), which lowers every score."
        )


def _error(ours: Array, theirs: Array) -> float:
    squares = (theirs - ours) ** 2
    known = squares[np.isfinite(squares)]
    return float(known.mean()) if known.size else np.inf


def _transposition(ours: Array, theirs: Array, whole: tuple[int, ...]) -> tuple[int, ...] | None:
    """Only axes of one length can be swapped without the shape showing it."""
    errors = {
        axes: _error(ours, theirs.transpose(axes))
        for axes in permutations(range(3))
        if all(tuple(np.take(shape, axes)) == shape for shape in (whole, ours.shape))
    }
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < _ERROR_LEFT * errors[0, 1, 2] else None


def _in_other_order(ours: Array, theirs: Array) -> bool:
    errors = np.sum(ours**2, axis=0)[:, None] + np.sum(theirs**2, axis=0) - 2 * ours.T @ theirs
    as_given, rounding = errors.trace(), 1e-9 * np.sum(ours**2)
    if errors.min(axis=1).sum() + rounding >= _ERROR_LEFT * as_given:
        return False
    from scipy.optimize import linear_sum_assignment

    return bool(errors[linear_sum_assignment(errors)].sum() + rounding < _ERROR_LEFT * as_given)


def _shift(ours: Array, theirs: Array) -> tuple[int, int] | None:
    reach = min(_LONGEST_SHIFT, min(ours.shape) // 4)
    inner = PixelWindow(0, 0, *ours.shape).grown(-reach)
    errors = {}
    for down, across in product(range(-reach, reach + 1), repeat=2):
        error = theirs[inner.moved(down, across).slices] - ours[inner.slices]
        known = error[np.isfinite(error)]
        errors[down, across] = known.var() if known.size else np.inf
    best = min(errors, key=errors.__getitem__)
    rounding = 1e-9 * np.nanmean(ours**2)
    return best if errors[best] + rounding < _ERROR_LEFT * errors[0, 0] < np.inf else None
