"""Defects that show in one image's numbers alone: counts that wrapped around, and spikes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.resampling import mirror
from hsisr_cli.sensing.screening.values import FLAG_VALUES

# Fewer bands lie too far apart for a band's neighbours to say what it should hold.
FEWEST_BANDS = 20
# A spike stands out from both neighbouring bands by this many times what the band's roughest
# fiftieth does, and by this share of its spectrum's level.
SPIKE_MULTIPLE, LEAST_SPIKE = 4, 0.2
# Real narrow features, such as a lamp's lines, stay in a few bands.
_FEWEST_SPIKED_BANDS = 6
# They also reach the four pixels around through the blur, which get 0.2 or more of a point.
_LEAST_FOOTPRINT = 0.12


@dataclass(frozen=True, eq=False)
class WrappedCounts:
    """Unsigned counts were labelled as signed, so values below ``zero`` lack one ``period``."""

    image: str
    zero: Array
    period: Array

    @classmethod
    def find(cls, image: str, windows: Sequence[Array], scale: Array, zero: Array) -> Self | None:
        """Values are counts · scale + zero. Unwrapping must remove most of their jumps."""
        if not any((window < zero).any() for window in windows):
            return None
        counts = np.concatenate([((w - zero) / scale)[np.isfinite(w)] for w in windows])
        counts = counts[~np.isin(counts, FLAG_VALUES)]
        if not len(counts):
            return None
        bits = 8 if counts.min() > -128.5 and counts.max() < 127.5 else 16
        half = 2 ** (bits - 1)
        whole = np.abs(counts - counts.round()).max() < 0.05
        if not whole or not -half - 0.5 < counts.min() < -half / 2 or counts.max() > half - 0.5:
            return None
        found, jumps = cls(image, zero, 2**bits * scale), np.zeros(2)
        for window in windows:
            for axis in (0, 1):
                edges = np.diff(window < zero, axis=axis)
                steps = (np.diff(x, axis=axis)[edges] for x in (window, found.undo(window)))
                jumps += [np.nansum(np.abs(each)) for each in steps]
        return found if jumps[1] < jumps[0] / 2 else None

    def undo(self, image: Array) -> Array:
        return np.where(image < self.zero - 1e-6 * self.period, image + self.period, image)

    @property
    def description(self) -> str:
        return f"counts of the {self.image} image that wrapped around in a signed type"


@dataclass(frozen=True, eq=False)
class Spikes:
    """Single values of the cube that are far off, and that lack the sensor's footprint.

    Attributes:
        usual: How far each band lies from those beside it.
        limits: How far a spike does.
    """

    usual: Array
    limits: Array
    share: float

    @classmethod
    def find(cls, windows: Sequence[Array]) -> Self | None:
        bands = windows[0].shape[2]
        tables = [window[valid_pixels(window)] for window in windows]
        count = sum(map(len, tables))
        if bands < FEWEST_BANDS or count < 100:
            return None
        some = np.concatenate([table[:: 1 + count // 2048] for table in tables])
        rough = _beyond_neighbours(some)
        usual, limits = np.median(rough, axis=0), SPIKE_MULTIPLE * np.quantile(abs(rough), 0.98, 0)
        limits = np.maximum(limits, np.median(limits))
        spikes = np.concatenate([cls(usual, limits, 0)._found(window) for window in windows])
        spread = np.count_nonzero(spikes.any(axis=0)) >= _FEWEST_SPIKED_BANDS
        # An unusual material stands out in several bands of the same pixel.
        scattered = np.count_nonzero(spikes.any(axis=1)) > spikes.sum() / 2
        return cls(usual, limits, float(spikes.mean())) if spread and scattered else None

    def undo(self, hsi: Array) -> Array:
        """Each spike comes from a regression on the bands around it."""
        table = hsi.reshape(-1, hsi.shape[2]).copy()
        spikes, finite = self._found(hsi), np.isfinite(table).all(axis=1)
        spiked = spikes.any(axis=1)
        table[spikes] -= _beyond_neighbours(table[spiked])[spikes[spiked]]
        sound = table[finite & ~spiked]
        sound = sound[:: 1 + len(sound) // 2048].astype(float)
        for band in np.flatnonzero(spikes.any(axis=0) & (len(sound) > 50)):
            near = [b for b in range(band - 3, band + 4) if b != band and 0 <= b < table.shape[1]]
            weights = np.linalg.lstsq(sound[:, near], sound[:, band])[0]
            table[spikes[:, band], band] = table[spikes[:, band]][:, near] @ weights
        return table.reshape(hsi.shape)

    def _found(self, hsi: Array) -> Mask:
        """(pixels, bands)."""
        table = hsi.reshape(-1, hsi.shape[2])
        beyond = _beyond_neighbours(table).reshape(hsi.shape)
        found = np.abs(beyond) > self.limits
        rows, cols, bands = np.nonzero(found)
        peaks, footprints = beyond[found], np.zeros(len(rows))
        for down, across in (0, 1), (0, -1), (1, 0), (-1, 0):
            there = mirror(rows + down, len(hsi)), mirror(cols + across, hsi.shape[1])
            is_other = (there[0] != rows) | (there[1] != cols)
            footprints += is_other * np.nan_to_num(beyond[*there, bands] - self.usual[bands])
        is_large = np.abs(peaks) > LEAST_SPIKE * np.median(np.abs(hsi[rows, cols]), axis=1)
        found[rows, cols, bands] = is_large & (footprints / peaks < _LEAST_FOOTPRINT)
        return np.asarray(found.reshape(table.shape))

    @property
    def description(self) -> str:
        return f"spikes in {100 * self.share:.2g}% of the coarse image's values"


def _beyond_neighbours(table: Array) -> Array:
    """How far each value of (pixels, bands) lies from the median of the five bands around it."""
    padded = np.pad(table, ((0, 0), (2, 2)), "reflect")
    a, b, c, d, e = (padded[:, first : first + table.shape[1]] for first in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(d, e))
    high = np.minimum(np.maximum(a, b), np.maximum(d, e))
    return np.asarray(c - np.clip(c, np.minimum(low, high), np.maximum(low, high)))
