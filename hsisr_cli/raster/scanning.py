"""Going through a cube in bounded memory, and finding which of its bands hold data."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, TypeVar

import numpy as np

from hsisr_cli.parallel.machine import allowed_threads
from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster.source import Source
from hsisr_cli.raster.windows import Array, Indices, Mask, Span

# So many stay in the processor's cache from one step to the next.
VALUES_IN_CACHE = 2**17
_VALUES_PER_WINDOW = 256**3
_MOST_WINDOWS_AT_ONCE = 4

T = TypeVar("T")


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


def map_windows(work: Callable[[Span], T], todo: Sequence[Span]) -> Iterator[T]:
    """In order, in threads, and a few at a time, so that memory does not grow with the cores."""
    for start in range(0, len(todo), count := min(allowed_threads(), _MOST_WINDOWS_AT_ONCE)):
        yield from list(map_in_threads(work, todo[start : start + count]))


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


def count_by_band(marked: Mask) -> Indices:
    count, bands = np.count_nonzero(marked), marked.shape[2]
    return np.full(bands, count // bands) if count in (0, marked.size) else marked.sum(axis=(0, 1))


def census(window: Array) -> Array:
    """(2, bands): how many values are present, and whether any is not zero. Windows add up."""
    counts = count_by_band(np.isfinite(window))
    # Nearly always, the first row shows that.
    has_signal = (np.abs(window[0]) > 0).any(axis=0)
    if doubted := np.flatnonzero(~has_signal & (counts > 0)).tolist():
        has_signal[doubted] = (np.abs(window[..., doubted]) > 0).any(axis=(0, 1))
    return np.array([counts, has_signal], float)


def live_among(source: Source, totals: Array) -> Mask:
    """By its `census`. Dead bands are those marked bad, mostly missing, or zero throughout."""
    return mostly_present(totals[0] * (unmarked_bands(source) & (totals[1] > 0)))


def live_bands(source: Source) -> Mask:
    counts = map_windows(lambda span: census(source.read(*span)), windows(source))
    return live_among(source, np.sum(list(counts), axis=0))


def root_mean_square(source: Source, *, by_band: bool = False) -> Any:
    """Over the values that are present in the unmarked bands, or in each band; zero for none."""

    def sums(span: Span) -> Array:
        values = source.read(*span).astype(np.float64)
        present = np.isfinite(values)
        values[~present] = 0
        return np.array([np.einsum("rcb,rcb->b", values, values), count_by_band(present)])

    totals = np.sum(list(map_windows(sums, windows(source))), axis=0)
    energy, count = totals if by_band else totals[:, unmarked_bands(source)].sum(axis=1).tolist()
    return (energy / np.maximum(count, 1)) ** 0.5 if by_band else math.sqrt(energy / max(count, 1))
