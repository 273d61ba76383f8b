"""Faults that show in one image's numbers alone: fill, flags and dead detectors."""

from functools import reduce

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.screening.reasons import Reason, Reasons

# What products write in place of a measurement, and the largest number that is one.
FLAG_VALUES = (-32768, -32767, -9999, 32767, 65535)
LARGEST_VALUE = 1e30
SHORTEST_DEAD_LINE = 12
_BLANK_SHAPES = (3, 3), (1, 2 * SHORTEST_DEAD_LINE), (2 * SHORTEST_DEAD_LINE, 1)
_FEWEST_BANDS = 3


def coarse_fill(hsi: Array) -> Mask:
    """The pixels that hold no spectrum: one number in every band, or flags in most."""
    flagged = _flags(hsi)
    filled = flagged.mean(axis=2) > 0.5 if flagged.any() else np.zeros(hsi.shape[:2], bool)
    if hsi.shape[2] >= _FEWEST_BANDS:
        flat = hsi[..., 0] == hsi[..., -1]
        flat[flat] = (hsi[flat] == hsi[flat, :1]).all(axis=1)
        # A grey scene is not fill, which is the same number wherever it is.
        values, counts = np.unique(hsi[flat, 0], return_counts=True)
        filled |= flat & np.isin(hsi[..., 0], values[(counts > flat.sum() / 4) | (values == 0)])
    return np.asarray(filled)


def repair_values(hsi: Array) -> Array:
    """The image with its flagged values and dead lines repaired.

    A bad value comes from the nearest sound pixel, scaled as the nearest sound band is.
    """
    bad = _flags(hsi) | _dead_lines(hsi) | _dead_lines(hsi.swapaxes(0, 1)).swapaxes(0, 1)
    if not bad.any():
        return hsi
    sound, repaired = np.where(bad, np.nan, hsi), hsi.copy()
    bands = np.arange(hsi.shape[2])
    for band in np.flatnonzero(bad.any(axis=(0, 1))):
        here = bad[..., band]
        other = np.argmin(np.abs(bands - band) + len(bands) * bad[here].any(axis=0))
        both = sound[..., [band, other]]
        near = fill_gaps(np.where(np.isnan(both).any(axis=2, keepdims=True), np.nan, both))[here]
        scale = np.nan_to_num(both[here, 1] / np.where(near[:, 1] > 0, near[:, 1], np.nan), nan=1)
        guess, given = near[:, 0] * np.clip(scale, 0.2, 5), hsi[here, band]
        # A flag's number can also be an honest measurement.
        repaired[here, band] = np.where(np.abs(given - guess) > np.abs(guess) / 2, guess, given)
    return repaired


def sharp_flags(msi: Array) -> Reasons:
    """Flags that no measurement could be: fill in every band, and a fault in only some."""
    flagged = _flags(msi) & ((msi < 0) | (msi > LARGEST_VALUE))
    if not flagged.any():
        return np.zeros(msi.shape[:2], np.uint8)
    reasons = np.select(
        [flagged.all(axis=2), flagged.any(axis=2)], [Reason.FILL, Reason.SHARP_FAULT]
    )
    return reasons.astype(np.uint8)


def blank_areas(msi: Array) -> Mask:
    """Where a sharp image is flat at its darkest or its brightest: fill, or saturation."""
    from scipy import ndimage

    first, blank = msi[..., 0], np.zeros(msi.shape[:2], bool)
    for value in (np.fmin.reduce(first, axis=None), np.fmax.reduce(first, axis=None)):
        if np.count_nonzero(first == value) >= 9:
            level = (msi == value).all(axis=2)
            cores = np.any(
                [ndimage.minimum_filter(level, shape) for shape in _BLANK_SHAPES], axis=0
            )
            blank |= ndimage.binary_propagation(cores, np.ones((3, 3)), level)
    return np.asarray(blank)


def _flags(image: Array) -> Mask:
    low, high = np.fmin.reduce(image, axis=None), np.fmax.reduce(image, axis=None)
    if not (any(low <= value <= high for value in FLAG_VALUES) or max(-low, high) > LARGEST_VALUE):
        return np.zeros(image.shape, bool)
    return np.asarray(np.isin(image, FLAG_VALUES) | (np.abs(image) > LARGEST_VALUE))


def _dead_lines(hsi: Array) -> Mask:
    """Runs of zeros down a column of one band, between columns that are alive."""
    zero: Mask = hsi == 0
    if not zero.any():
        return zero
    return _in_runs(zero, SHORTEST_DEAD_LINE) & ~_in_runs(zero.swapaxes(0, 1), 3).swapaxes(0, 1)


def _in_runs(mask: Mask, length: int) -> Mask:
    """What lies in a run of at least this length along the first axis."""
    count = max(len(mask) - length + 1, 0)
    shifts = [slice(step, step + count) for step in range(length)]
    starts, found = reduce(np.logical_and, (mask[each] for each in shifts)), np.zeros_like(mask)
    for each in shifts:
        found[each] |= starts
    return found
