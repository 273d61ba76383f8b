"""Going through a cube in bounded memory, and finding which of its bands hold data."""

import math
from itertools import product

import numpy as np

from hsisr_cli.raster.source import Source
from hsisr_cli.raster.windows import Array, Indices, Mask, Span

# So many stay in the processor's cache from one step to the next.
VALUES_IN_CACHE = 2**17
_VALUES_PER_WINDOW = 256**3


def spans(rows: int, cols: int, side: int) -> list[Span]:
    """Squares that cover an image, row by row. The last ones are cut at its edges."""
    down, across = (
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for length in (rows, cols)
    )
    return list(product(down, across))


def window_side(bands: int) -> int:
    """The side of a window that suits tiled files, and is at most 128 MB in float64."""
    return next((side for side in (256, 128) if side**2 * bands <= _VALUES_PER_WINDOW), 64)


def windows(source: Source) -> list[Span]:
    rows, cols, bands = source.shape
    return spans(rows, cols, window_side(bands))


def extremes(image: Array) -> tuple[float, float]:
    """The least and the largest value, in one pass through memory. A NaN makes both NaN."""
    step = max(1, VALUES_IN_CACHE // image[0].size)
    strips = (image[top : top + step] for top in range(0, len(image), step))
    lows, highs = np.transpose([(strip.min(), strip.max()) for strip in strips])
    return float(lows.min()), float(highs.max())


def without_infinity(image: Array) -> Array:
    """An infinite value, as from a division by zero, is a gap. The image itself is not changed."""
    return np.where(infinite, np.nan, image) if (infinite := np.isinf(image)).any() else image


def keep_bands(image: Array, bands: Mask) -> Array:
    return image if bands.all() else image.compress(bands, axis=2)


def unmarked_bands(source: Source) -> Mask:
    """The bands that the file does not mark as bad."""
    return ~np.isin(np.arange(source.shape[2]), source.metadata.bad_bands)


def mostly_present(counts: Array) -> Mask:
    """The bands with at least half as many values as the fullest, so that no band which is nearly
    empty can take every pixel with it."""
    return np.asarray((counts > 0) & (2 * counts >= counts.max()))


class BandCensus:
    """Tells live bands from dead ones: those marked bad, mostly missing, or zero throughout."""

    def __init__(self, source: Source) -> None:
        self._unmarked = unmarked_bands(source)
        self._counts = np.zeros(source.shape[2])
        self._signal = np.zeros(source.shape[2], dtype=bool)

    def add(self, window: Array) -> Mask:
        """Count a window's values, and return where they are present."""
        present = np.isfinite(window)
        self._counts += count_by_band(present)
        if not self._signal.all():
            self._signal |= (present & (window != 0)).any(axis=(0, 1))
        return present

    @property
    def live(self) -> Mask:
        return mostly_present(self._counts * (self._unmarked & self._signal))


def count_by_band(marked: Mask) -> Indices:
    count, bands = np.count_nonzero(marked), marked.shape[2]
    return np.full(bands, count // bands) if count in (0, marked.size) else marked.sum(axis=(0, 1))


def live_bands(source: Source) -> Mask:
    census = BandCensus(source)
    for span in windows(source):
        census.add(source.read(*span))
    return census.live


def root_mean_square(source: Source) -> float:
    """Over the values that are present in the unmarked bands; zero if there are none."""
    energy, count = 0.0, 0
    for span in windows(source):
        values = keep_bands(source.read(*span), unmarked_bands(source))
        values = values[np.isfinite(values)].astype(np.float64)
        energy, count = energy + float(values @ values), count + len(values)
    return math.sqrt(energy / max(count, 1))
