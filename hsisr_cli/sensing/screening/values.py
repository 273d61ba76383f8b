"""Faults that show in one image's numbers alone: fill, flags, dead detectors and clipping."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.resampling import extreme_nearby, smooth
from hsisr_cli.sensing.screening.reasons import Reason, Reasons

_MOST_DIRECTIONS, _MOST_SAMPLED, _REFITS = 10, 400, 4
_PIXELS_AT_ONCE = 2**13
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
WHITES = (255, 65535)
_FEWEST_CLIPPED = 9
_NEARLY_WHITE = 0.75
# In fine pixels.
_PINHOLE, _NEIGHBOURS = 9, 0.7
# Images that agree less, or clipped pixels that cover less of a footprint, do not show the loss.
_MOST_RESIDUAL, _FAINTEST_COVER = 0.2, 0.005


@dataclass(frozen=True, eq=False)
class BandModel:
    """Each band is divided by its ``spread``. ``directions`` is Vᵀ, and ``noise`` σ².

    A spectrum is taken as mean + V·c + noise, with c and the noise white (probabilistic PCA:
    Tipping and Bishop, 1999, doi:10.1111/1467-9868.00196). From the bands o that a pixel has,

        c = (V_oᵀ·V_o + σ²·I)⁻¹·V_oᵀ·(y_o − mean_o),

    and the others are those of mean + V·c. They only steady the fit, and never reach the result.
    """

    mean: Array
    spread: Array
    directions: Array
    noise: float

    @classmethod
    def learn(cls, windows: Sequence[Array]) -> Self | None:
        """From windows that may have gaps themselves. None if they hold no pixel."""
        step = 1 + sum(window[..., 0].size for window in windows) // (4 * _MOST_SAMPLED)
        table = np.concatenate(
            [w.reshape(-1, w.shape[2])[:: step | 1] for w in windows], dtype=float
        )
        table = table[np.isfinite(table).any(axis=1)]
        table = table[:: 1 + len(table) // _MOST_SAMPLED]
        if not len(table):
            return None
        present = np.isfinite(table)
        means = np.nansum(table, axis=0) / np.maximum(present.sum(axis=0), 1)
        filled = np.where(present, table, means)
        for _ in range(1 if present.all() else _REFITS):
            mean, spread = filled.mean(axis=0), filled.std(axis=0) + 1e-30
            sizes, directions = np.linalg.svd((filled - mean) / spread, False)[1:]
            count = max(min(_MOST_DIRECTIONS, len(sizes) - 1), 1)
            sizes /= np.sqrt(len(table))
            noise = float(np.sum(sizes[count:] ** 2)) / max(len(mean) - count, 1) + 1e-6
            model = cls(mean, spread, directions[:count] * sizes[:count, None], noise)
            filled = model.completed(table[None])[0]
        return model

    def of_bands(self, kept: Mask) -> "BandModel":
        return BandModel(self.mean[kept], self.spread[kept], self.directions[:, kept], self.noise)

    def completed(self, image: Array) -> Array:
        """A pixel that has no band at all stays missing."""
        if (whole := valid_pixels(image)).all():
            return image
        partial: Mask = np.zeros_like(whole)
        partial[~whole] = np.isfinite(image[~whole]).any(axis=1)
        if not partial.any():
            return image
        image, table, count = image.copy(), image[partial], len(self.directions)
        products = (self.directions[:, None] * self.directions).reshape(count**2, -1).T
        for some in np.array_split(table, 1 + len(table) // _PIXELS_AT_ONCE):
            present = np.isfinite(some)
            grams = (present @ products).reshape(-1, count, count) + self.noise * np.eye(count)
            seen = np.where(present, (some - self.mean) / self.spread, 0) @ self.directions.T
            likeliest = np.linalg.solve(grams, seen[..., None])[..., 0] @ self.directions
            np.copyto(some, self.mean + self.spread * likeliest, where=~present)
        image[partial] = table
        return image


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
            level = reduce(np.logical_and, (band == value for band in np.moveaxis(msi, 2, 0)))
            cores = reduce(
                np.logical_or, (_in_runs(_in_runs(level, a).T, b).T for a, b in _BLANK_SHAPES)
            )
            if cores.any():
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


def find_ceiling(windows: Sequence[Array]) -> float | None:
    """The largest value, if more pixels pile up there than at the next."""
    brightest = [window[window >= np.fmax.reduce(window, axis=None) / 2] for window in windows]
    values, counts = np.unique(np.concatenate(brightest), return_counts=True)
    piled = len(values) > 1 and counts[-1] >= max(_FEWEST_CLIPPED, 2 * counts[-2])
    return float(values[-1]) if piled else None


def restore_white(msi: Array, nodata: float | None) -> Array:
    """Where white was declared as nodata, give the highlights their value back."""
    if nodata not in WHITES or not np.isnan(msi).any():
        return msi
    from scipy import ndimage

    restored, measured = msi.copy(), ~np.isnan(msi).all(axis=2)
    for band in np.moveaxis(restored, 2, 0):
        holes, count = ndimage.label(np.isnan(band))
        rims = np.where(holes, 0, ndimage.grey_dilation(holes, 3)).ravel()
        sums, sizes = (np.bincount(rims, w, count + 1) for w in (np.nan_to_num(band).ravel(), None))
        small = np.bincount(holes.ravel()) <= _PINHOLE
        bright = sums > np.where(small, _NEARLY_WHITE / 2, _NEARLY_WHITE) * nodata * sizes
        band[(holes > 0) & (measured | bright[holes])] = nodata
    return restored


def unclip(pair: Pair, clipped: Mask, sensors: SensorModel) -> Array:
    """The MSI, with its ``clipped`` values raised by the light that only the HSI recorded.

    If the images agree too little to show that, clipped pixels only get their hue back.
    """
    blur, usable = sensors.blur, valid_pixels(pair.hsi)
    if not usable.any() or sensors.residual.max() > _MOST_RESIDUAL:
        return _with_hue_from_nearby(pair.msi, np.asarray(clipped.any(axis=2)))
    expected = pair.hsi @ sensors.response.T * sensors.gain + sensors.offset
    lost = np.nan_to_num(expected - blur.degrade(fill_gaps(pair.msi)))
    # The most is lost where every band is clipped, and the neighbours are too.
    depth = clipped.mean(axis=2, keepdims=True)
    shape = clipped * ((depth + smooth(depth, _NEIGHBOURS)) / 2) ** 2
    cover = blur.degrade(shape) * usable[..., None]
    most = np.abs(pair.msi[clipped].max() - sensors.offset) + 1e-30
    weighted, weights = (smooth(blur.adjoint(cover * x), blur.ratio / 3) for x in (lost, cover))
    amount = weighted / (np.abs(weights) + (_FAINTEST_COVER / blur.ratio) ** 2)
    return np.asarray(pair.msi + np.clip(shape * amount, 0, most))


def _with_hue_from_nearby(msi: Array, clipped: Mask) -> Array:
    """Clipping turns every bright thing white, which would read as another material."""
    grey = msi.mean(axis=2, keepdims=True)
    hue = fill_gaps(np.where(clipped[..., None], np.nan, msi - grey))
    return np.where(clipped[..., None], grey + smooth(hue, 1), msi)
