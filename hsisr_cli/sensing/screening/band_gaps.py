"""Bridging a pixel that lacks some of its bands, so that its other bands can be fused.

A spectrum is taken as mean + V·c + noise, with c and the noise white (probabilistic PCA: Tipping
and Bishop, 1999, doi:10.1111/1467-9868.00196). From the bands o that a pixel has,

    c = (V_oᵀ·V_o + σ²·I)⁻¹·V_oᵀ·(y_o − mean_o),

and the others are those of mean + V·c. They only steady the fit, and never reach the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import valid_pixels

_MOST_DIRECTIONS, _MOST_SAMPLED, _REFITS = 10, 400, 4
_PIXELS_AT_ONCE = 2**13


@dataclass(frozen=True, eq=False)
class BandModel:
    """Each band is divided by its ``spread``. ``directions`` is Vᵀ, and ``noise`` σ²."""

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
