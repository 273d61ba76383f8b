"""Faults that show in one image's numbers alone: fill, flags and dead detectors."""

from functools import reduce

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.resampling import extreme_nearby
from hsisr_cli.sensing.screening.band_gaps import BandModel
from hsisr_cli.sensing.screening.reasons import Reason, Reasons

# What products write in place of a measurement, and the largest number that is one.
FLAG_VALUES = (-32768, -32767, -9999, 32767, 65535)
LARGEST_VALUE = 1e30
SHORTEST_DEAD_LINE = 12
# Of what lies beside a line of zeros: the least that its other bands suggest if it is dead.
DEAD_SHARE = 0.6
# Of the largest count: the least that is measured beside a saturated value.
SATURATED_SHOULDER = 0.3
_BLANK_SHAPES = (3, 3), (1, 2 * SHORTEST_DEAD_LINE), (2 * SHORTEST_DEAD_LINE, 1)
_FEWEST_BANDS = 3


def coarse_fill(hsi: Array) -> Mask:
    """The pixels that hold no spectrum: one number in every band."""
    filled = np.zeros(hsi.shape[:2], bool)
    if hsi.shape[2] >= _FEWEST_BANDS:
        flat = hsi[..., 0] == hsi[..., -1]
        flat[flat] = (hsi[flat] == hsi[flat, :1]).all(axis=1)
        # A grey scene is not fill, which is the same number wherever it is.
        values, counts = np.unique(hsi[flat, 0], return_counts=True)
        filled |= flat & np.isin(
            hsi[..., 0], values[(counts > flat.sum() / 4) | np.isin(values, (0, *FLAG_VALUES))]
        )
    return np.asarray(filled)


def without_flags(hsi: Array) -> Array:
    """The cube with NaN for the values that stand for no measurement.

    The largest count also stands for a saturated detector, as over a fire. Then it is a
    measurement, and the pixel's other bands or the pixels around it are high too.
    """
    if not (flagged := _flags(hsi)).any():
        return hsi
    brightest = np.fmax.reduce(np.where(flagged, 0, hsi), axis=2, keepdims=True)
    nearby = extreme_nearby(np.nan_to_num(brightest), np.maximum)
    return np.where(flagged & ~((hsi > 0) & (nearby > SATURATED_SHOULDER * hsi)), np.nan, hsi)


def without_dead_lines(hsi: Array, model: BandModel) -> Array:
    """A dead detector gives a line of zeros in a few bands. Each gets what the other bands suggest.

    A canal gives one too, but then those suggest far less than the banks have.
    """
    for axis in (0, 1):
        upright = hsi.swapaxes(0, axis)
        if not (lines := _lines_of_zeros(upright)).any():
            continue
        guesses, banks = model.completed(np.where(lines, np.nan, upright)), upright.copy()
        for band in np.flatnonzero(lines.any(axis=(0, 1))):
            alive = np.where(lines[..., [band]], np.nan, upright[..., [band]])
            banks[..., band] = fill_gaps(alive)[..., 0]
        guessed, beside = (np.sum(x, axis=0, where=lines) for x in (guesses, banks))
        dead = lines & (np.abs(guessed) > DEAD_SHARE * np.abs(beside))
        hsi = np.where(dead, guesses, upright).swapaxes(0, axis)
    return hsi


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


def _lines_of_zeros(hsi: Array) -> Mask:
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
