"""Area-to-point kriging: the fine image that coarse pixels most likely came from.

The scene is taken as a stationary field with the covariance c(h) = exp(−‖h‖ / range), seen through
the blur H. Each fine pixel is a weighted sum of the coarse pixels around it. The weights λ solve
the ordinary kriging system

    (H·c·Hᵀ + nugget·I)·λ + μ = H·c,    Σλ = 1,

once for each place within a block. After Kyriakidis, "A geostatistical framework for area-to-point
spatial interpolation", Geographical Analysis 36(3), 2004.
"""

from collections.abc import Iterator

import numpy as np

from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.sensing.blur import Blur

# In coarse pixels, to each side. Weights beyond this are too small to matter under a usual blur.
REACH = 3
_SIDE = 2 * REACH + 1
_VALUES_AT_ONCE = 2**18


class AreaToPoint:
    """Kriging under one blur and one covariance.

    Args:
        length: The covariance's range, in coarse pixels.
        nugget: The coarse pixels' noise, as a share of the semivariance between fine pixels that
            are one coarse pixel apart. Without it, blurring the result gives them back.
    """

    def __init__(self, blur: Blur, length: float = 3, nugget: float = 0) -> None:
        self._ratio = ratio = blur.ratio
        to_points, between = covariances(blur, length, 2 * REACH)
        rows, cols = np.indices((_SIDE, _SIDE)).reshape(2, -1)
        system = np.ones((_SIDE**2 + 1, _SIDE**2 + 1))
        system[:-1, :-1] = between[
            2 * REACH + rows[:, None] - rows, 2 * REACH + cols[:, None] - cols
        ] + (nugget + 1e-9) * -np.expm1(-1 / length) * np.eye(_SIDE**2)
        system[-1, -1] = 0
        targets = to_points[3 * REACH - rows, :, 3 * REACH - cols].reshape(-1, ratio**2)
        self._weights = np.linalg.solve(system, np.vstack([targets, np.ones(ratio**2)]))[:-1]

    def __call__(self, coarse: Array) -> Array:
        """(rows, cols, bands) on the fine grid, in the type of ``coarse``. Edges are mirrored."""
        (rows, cols, bands), ratio = coarse.shape, self._ratio
        fine = np.empty((rows, ratio, cols, ratio, bands), coarse.dtype)
        for pixels, blocks in self.blocks(coarse, np.ones((rows, cols), bool)):
            fine[pixels[0], :, pixels[1]] = blocks
        return fine.reshape(rows * ratio, cols * ratio, bands)

    def blocks(self, coarse: Array, wanted: Mask) -> Iterator[tuple[tuple[Indices, ...], Array]]:
        """The ``wanted`` coarse pixels, some at a time, and their (pixels, ratio, ratio, bands)."""
        bands, weights = coarse.shape[2], self._weights.T.astype(coarse.dtype)
        padded = np.pad(coarse, ((REACH, REACH), (REACH, REACH), (0, 0)), "symmetric")
        table, width = padded.reshape(-1, bands), padded.shape[1]
        around = np.add.outer(width * np.arange(_SIDE), np.arange(_SIDE)).reshape(-1, 1)
        (rows, cols), step = np.nonzero(wanted), max(1, _VALUES_AT_ONCE // (_SIDE**2 * bands))
        for first in range(0, len(rows), step):
            pixels = rows[first : first + step], cols[first : first + step]
            neighbours = table.take(around + (width * pixels[0] + pixels[1]), axis=0)
            blocks = weights @ neighbours.reshape(_SIDE**2, -1)
            yield pixels, np.moveaxis(blocks.reshape(self._ratio, self._ratio, -1, bands), 2, 0)


def covariances(blur: Blur, length: float, lags: int) -> tuple[Array, Array]:
    """The covariance of one coarse pixel with all that lies within ``lags`` blocks of it.

    Returns:
        With the fine pixels, as (blocks, ratio, blocks, ratio), and with the coarse ones, as
        (blocks, blocks). The pixel itself is in the middle.
    """
    from scipy.fft import irfft2, next_fast_len, rfft2

    ratio, weights = blur.ratio, blur.weights
    size = [next_fast_len(2 * (ratio * (lags + 1) + side)) for side in weights.shape]
    down, across = (np.minimum(np.arange(n), n - np.arange(n)) for n in size)
    spectrum = rfft2(np.exp(-np.hypot(down[:, None], across) / (length * ratio)))
    transfer = rfft2(weights, size)
    offsets = np.arange(-lags * ratio, (lags + 1) * ratio)
    rows, cols = (offsets + (side - ratio) // 2 for side in weights.shape)
    to_points = irfft2(spectrum * transfer, size)[np.ix_(rows, cols)]
    between = irfft2(spectrum * np.abs(transfer) ** 2, size)[np.ix_(*[offsets[::ratio]] * 2)]
    return to_points.reshape(2 * lags + 1, ratio, -1, ratio), between
