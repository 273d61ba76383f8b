"""The distortions behind QNR, quality with no reference (Alparone and others, 2008)."""

import numpy as np

from hsisr_cli.metrics.definitions import centred
from hsisr_cli.metrics.patches import BLOCK
from hsisr_cli.raster import Array
from hsisr_cli.raster.scanning import spans

LEAST_COARSE_BLOCK = 4


def coarse_block_side(ratio: int) -> int:
    """The side, in coarse pixels, of the blocks over which Q is averaged."""
    return max(LEAST_COARSE_BLOCK, round(BLOCK / ratio))


class Distortions:
    """How far the likeness of each pair of bands changes from the coarse scale to the fine one.

    Likeness is Wang and Bovik's index Q, averaged over blocks that cover the same ground at both
    scales. Each image given to `add` is the hyperspectral bands followed by the sharp sensor's.
    """

    def __init__(self, hsi_bands: int, msi_bands: int, ratio: int) -> None:
        self._bands, self._ratio = hsi_bands, ratio
        self._change = np.zeros((hsi_bands + msi_bands,) * 2)
        self._weight = 0

    def add(self, coarse: Array, fine: Array) -> None:
        """Add a window that starts at a block's corner. A pixel counts if both scales have it."""
        rows, cols, bands = coarse.shape
        footprints = fine.reshape(rows, self._ratio, cols, self._ratio, bands).swapaxes(1, 2)
        complete = np.isfinite(footprints).all(axis=(2, 3, 4))
        valid = np.asarray(complete & np.isfinite(coarse).all(axis=2))
        for block in spans(rows, cols, coarse_block_side(self._ratio)):
            present = valid[block]
            if (count := int(present.sum())) > 1:
                sharp = quality_indices(footprints[block][present].reshape(-1, bands))
                self._change += count * (sharp - quality_indices(coarse[block][present]))
                self._weight += count

    @property
    def spectral(self) -> float | None:
        """Dλ: the mean absolute change over the pairs of hyperspectral bands."""
        return self._mean(self._change[np.triu_indices(self._bands, 1)])

    @property
    def spatial(self) -> float | None:
        """Ds: likewise over the pairs of a hyperspectral band and a sharp one."""
        return self._mean(self._change[: self._bands, self._bands :])

    def _mean(self, change: Array) -> float | None:
        return float(np.abs(change).mean() / self._weight) if self._weight and change.size else None


def quality_indices(spectra: Array) -> Array:
    """Q = 2 cov(x, y) / (var x + var y) · 2 x̄ȳ / (x̄² + ȳ²) for every pair of bands."""
    deviations, means = centred(np.asarray(spectra, dtype=np.float64))
    return _agreement(deviations.T @ deviations) * _agreement(np.outer(means, means))


def _agreement(products: Array) -> Array:
    """2 p_ij / (p_ii + p_jj), which is 1 where both are zero."""
    halves = np.diag(products) / 2
    total = halves[:, None] + halves
    agreement: Array = np.divide(products, total, out=np.ones_like(products), where=total > 0)
    return agreement
