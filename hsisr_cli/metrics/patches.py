"""The one shape of a metric, and the small blocks of two images over which it is summed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Indices, Mask, Source
from hsisr_cli.raster.scanning import keep_bands, spans
from hsisr_cli.raster.windows import Span
from hsisr_cli.sensing.gaps import valid_pixels

BLOCK = 32
"""In pixels: the side of Q2ⁿ's usual block."""
WIDEST_WINDOW = 11
"""In pixels: no metric's sliding window may be wider."""
LARGEST_IN_DOUBLE = 2**24
_SINGLE_RANGE, _FAR_ABOVE_PEAK = 1e9, 8


@dataclass(eq=False)
class PatchPair:
    """Both images around a block, which is the last ``rows`` by ``cols`` of them."""

    reference: Array
    estimate: Array
    valid: Mask
    rows: int
    cols: int
    peaks: Array
    _spectra: tuple[Array, Array] | None = None

    def spectra(self) -> tuple[Array, Array]:
        """The block's valid pixels in both images, as (pixels, bands). Read only."""
        # Before Python 3.12, cached_property would make the threads take turns.
        self._spectra = self._spectra or self._pixels(self.rows, self.cols)
        return self._spectra

    def padded_spectra(self) -> tuple[Array, Array]:
        """Likewise, after a block at the image's edge is mirrored out to a whole one."""
        return self.spectra() if self.rows == self.cols == BLOCK else self._pixels(BLOCK, BLOCK)

    def with_margin(self, margin: int, dtype: Any = None) -> tuple[Array, Array, Mask]:
        """The block and a margin above and left of it, with zero for missing pixels. Read only."""
        area = np.s_[-self.rows - margin :, -self.cols - margin :]
        valid, images = self.valid[area], [self.reference[area], self.estimate[area]]
        if not valid.all():
            images = [np.where(valid[..., None], image, 0) for image in images]
        return np.asarray(images[0], dtype), np.asarray(images[1], dtype), valid

    def _pixels(self, rows: int, cols: int) -> tuple[Array, Array]:
        down = _last_indices(self.valid.shape[0], self.rows, rows)
        across = _last_indices(self.valid.shape[1], self.cols, cols)
        row, col = np.nonzero(self.valid[np.ix_(down, across)])
        pixels = down[row], across[col]
        return self.reference[pixels], self.estimate[pixels]


def _last_indices(length: int, count: int, padded_count: int) -> Indices:
    indices = np.arange(length)
    if padded_count > count:
        indices = np.pad(indices, (0, padded_count - count), mode="symmetric")
    return indices[-padded_count:]


def precision(whole: Source, *images: Array) -> type[np.floating[Any]]:
    """For windows of a large image: float32, which is twice as fast, if they have no more digits
    and their squares fit. Scores then differ from float64's in their eighth digit."""
    if math.prod(whole.shape) <= LARGEST_IN_DOUBLE:
        return np.float64
    # NaN is passed over, and the sample shows only bands that are too faint.
    largest = max(max(np.fmax.reduce(x, None), -np.fmin.reduce(x, None)) for x in images)
    sizes = np.fmax.reduce(np.abs(images[0][::8, ::8]), (0, 1))
    is_faint = ((sizes > 0) & (sizes < 1 / _SINGLE_RANGE)).any()
    fits = np.result_type(*images) == np.float32 and largest < _SINGLE_RANGE and not is_faint
    return np.float32 if fits else np.float64


def patches(
    reference: Source, fused: Source, bands: Mask, peaks: Array, span: Span
) -> list[PatchPair]:
    """Those of one window that have a valid pixel, in the chosen bands."""
    # SSIM's windows and the mirror at an image's far edges both look back.
    starts = (min(part.start - WIDEST_WINDOW, part.stop - BLOCK) for part in span)
    rows, cols = (slice(max(0, start), part.stop) for start, part in zip(starts, span, strict=True))
    first, second = (keep_bands(image.read(rows, cols), bands) for image in (reference, fused))
    # With a peak far below the values, SSIM's constants no longer hide rounding.
    is_low = (np.abs(first[::8, ::8]) > _FAR_ABOVE_PEAK * peaks).any()
    dtype = np.float64 if is_low else precision(reference, first, second)
    first, second = np.asarray(first, dtype), np.asarray(second, dtype)
    valid, found = valid_pixels(first) & valid_pixels(second), []
    top, left = span[0].start - rows.start, span[1].start - cols.start
    for down, across in spans(valid.shape[0] - top, valid.shape[1] - left, BLOCK):
        seen = np.s_[: top + down.stop, : left + across.stop]
        height, width = down.stop - down.start, across.stop - across.start
        if valid[seen][-height:, -width:].any():
            found.append(PatchPair(first[seen], second[seen], valid[seen], height, width, peaks))
    return found


class Conventions(NamedTuple):
    """The peak of each compared band, and the ratio if it is known."""

    peaks: Array
    ratio: float | None


@dataclass(frozen=True)
class Metric:
    """A score that is summed patch by patch, so that images of any size fit in memory.

    Attributes:
        name: As a table's heading gives it, before the ``unit``.
        convention: What tells it from others of its name. It may hold {peak} and {ratio}.
        sums: The sums over one patch. Metrics that name the same function share its work.
        value: The score, from those sums added over all patches. None if it is undefined.
        decimals: How many a comparison table shows.
        is_slow: Whether `evaluate` computes it only on request.
    """

    name: str
    convention: str
    sums: Callable[[PatchPair], Array]
    value: Callable[[Array, Conventions], float | None]
    decimals: int
    unit: str = ""
    higher_is_better: bool = True
    is_slow: bool = False


def mean_value(sums: Array, conventions: Conventions) -> float | None:
    """A `Metric.value` for sums that begin with a total and its count."""
    return float((sums[0] / sums[1]).mean()) if sums[1].any() else None
