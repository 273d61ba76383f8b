"""The distortions behind QNR, quality with no reference (Alparone and others, 2008)."""

from dataclasses import dataclass, field

import numpy as np

from hsisr_cli.metrics.definitions import centred
from hsisr_cli.metrics.patches import BLOCK
from hsisr_cli.raster import Array
from hsisr_cli.raster.scanning import spans
from hsisr_cli.sensing.gaps import valid_pixels

LEAST_COARSE_BLOCK = 4


def coarse_block_side(ratio: int) -> int:
    """The side, in coarse pixels, of the blocks over which Q is averaged."""
    return max(LEAST_COARSE_BLOCK, round(BLOCK / ratio))


@dataclass(frozen=True, eq=False)
class Distortions:
    """How far the likeness of each pair of bands changes from the coarse scale to the fine one.

    Likeness is Wang and Bovik's index Q, averaged over blocks that cover the same ground at both
    scales. The first ``hsi_bands`` are hyperspectral, and the others the sharp sensor's.
    """

    hsi_bands: int
    change: Array = field(default_factory=lambda: np.zeros((1, 1)))
    weight: int = 0

    @classmethod
    def of(cls, coarse: Array, fine: Array, hsi_bands: int) -> "Distortions":
        """For a window that starts at a block's corner. A pixel counts if both scales have it."""
        (rows, cols, bands), ratio = coarse.shape, len(fine) // len(coarse)
        complete = valid_pixels(fine).reshape(rows, ratio, cols, ratio).all(axis=(1, 3))
        footprints = fine.reshape(rows, ratio, cols, ratio, bands).swapaxes(1, 2)
        valid, change, weight = valid_pixels(coarse) & complete, np.zeros((bands, bands)), 0
        for block in spans(rows, cols, coarse_block_side(ratio)):
            if (count := int((present := valid[block]).sum())) > 1:
                sharp = quality_indices(footprints[block][present].reshape(-1, bands))
                change += count * (
                    sharp - quality_indices(coarse[block][present].astype(sharp.dtype))
                )
                weight += count
        return cls(hsi_bands, change, weight)

    def __add__(self, other: "Distortions") -> "Distortions":
        return Distortions(self.hsi_bands, self.change + other.change, self.weight + other.weight)

    @property
    def spectral(self) -> float | None:
        """Dλ: the mean absolute change over the pairs of hyperspectral bands."""
        return self._mean(self.change[np.triu_indices(self.hsi_bands, 1)])

    @property
    def spatial(self) -> float | None:
        """Ds: likewise over the pairs of a hyperspectral band and a sharp one."""
        return self._mean(self.change[: self.hsi_bands, self.hsi_bands :])

    def _mean(self, change: Array) -> float | None:
        return float(np.abs(change).mean() / self.weight) if self.weight and change.size else None


def quality_indices(spectra: Array) -> Array:
    """Q = 2 cov(x, y) / (var x + var y) · 2 x̄ȳ / (x̄² + ȳ²) for every pair of bands."""
    deviations, means = centred(spectra)
    means = means.astype(spectra.dtype)
    return _agreement(deviations.T @ deviations) * _agreement(np.outer(means, means))


def _agreement(products: Array) -> Array:
    """2 p_ij / (p_ii + p_jj), which is 1 where both are zero."""
    halves = np.diag(products) / 2
    total = halves[:, None] + halves
    agreement: Array = np.divide(products, total, out=np.ones_like(products), where=total > 0)
    return agreement
