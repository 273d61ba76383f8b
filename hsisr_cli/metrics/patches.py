"""The one shape of a metric, and the small blocks of two images over which it is summed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Indices, Mask, Source
from hsisr_cli.raster.scanning import keep_bands, spans
from hsisr_cli.raster.windows import Span

BLOCK = 32
"""In pixels: the side of Q2ⁿ's usual block. No metric's window may be wider."""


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
        """The block's valid pixels in both images, as (pixels, bands) in float64. Read only."""
        # Before Python 3.12, cached_property would make the threads take turns.
        self._spectra = self._spectra or self._pixels(self.rows, self.cols)
        return self._spectra

    def padded_spectra(self) -> tuple[Array, Array]:
        """Likewise, after a block at the image's edge is mirrored out to a whole one."""
        return self.spectra() if self.rows == self.cols == BLOCK else self._pixels(BLOCK, BLOCK)

    def with_margin(self, margin: int) -> tuple[Array, Array, Mask]:
        """The block and a margin above and left of it, in float64 with zero for missing pixels."""
        area = np.s_[-self.rows - margin :, -self.cols - margin :]
        valid = self.valid[area]
        reference, estimate = (
            np.array(image[area], dtype=np.float64, order="C")
            for image in (self.reference, self.estimate)
        )
        reference[~valid] = estimate[~valid] = 0
        return reference, estimate, valid

    def _pixels(self, rows: int, cols: int) -> tuple[Array, Array]:
        down = _last_indices(self.valid.shape[0], self.rows, rows)
        across = _last_indices(self.valid.shape[1], self.cols, cols)
        row, col = np.nonzero(self.valid[np.ix_(down, across)])
        pixels = down[row], across[col]
        return self.reference[pixels].astype(np.float64), self.estimate[pixels].astype(np.float64)


def _last_indices(length: int, count: int, padded_count: int) -> Indices:
    indices = np.arange(length)
    if padded_count > count:
        indices = np.pad(indices, (0, padded_count - count), mode="symmetric")
    return indices[-padded_count:]


def patches(
    reference: Source, fused: Source, span: Span, bands: Mask, peaks: Array
) -> Iterator[PatchPair]:
    """Those of one window that have a valid pixel, in the chosen bands."""
    # SSIM's windows and the mirror at an image's far edges both look back, by less than a block.
    rows, cols = (slice(max(0, part.start - BLOCK), part.stop) for part in span)
    first, second = (keep_bands(image.read(rows, cols), bands) for image in (reference, fused))
    valid = np.asarray((np.isfinite(first) & np.isfinite(second)).all(axis=2))
    top, left = span[0].start - rows.start, span[1].start - cols.start
    for down, across in spans(valid.shape[0] - top, valid.shape[1] - left, BLOCK):
        seen = np.s_[: top + down.stop, : left + across.stop]
        height, width = down.stop - down.start, across.stop - across.start
        if valid[seen][-height:, -width:].any():
            yield PatchPair(first[seen], second[seen], valid[seen], height, width, peaks)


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
