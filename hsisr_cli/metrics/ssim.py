"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli, 2004), band by band."""

from functools import lru_cache

import numpy as np

from hsisr_cli.cube import Array, Mask

WINDOW = 11
SIGMA = 1.5
K_LUMINANCE = 0.01
K_CONTRAST = 0.03


def similarities(reference: Array, estimate: Array, valid: Mask, peaks: Array) -> Array:
    """(windows, bands): the SSIM of each whole window of valid pixels in a small, finite patch."""
    if min(valid.shape) < WINDOW:
        return np.empty((0, len(peaks)))
    c1, c2 = (K_LUMINANCE * peaks) ** 2, (K_CONTRAST * peaks) ** 2
    mean_x, mean_y = _local_mean(reference), _local_mean(estimate)
    # Each factor is written as 1 less a ratio, so that equal windows give exactly 1.
    mean_error = (mean_x - mean_y) ** 2
    mean_power = mean_x**2 + mean_y**2
    error_variance = _local_mean((reference - estimate) ** 2) - mean_error
    variances = _local_mean(reference**2 + estimate**2) - mean_power
    values = (1 - mean_error / (mean_power + c1)) * (1 - error_variance / (variances + c2))
    if valid.all():
        return values.reshape(-1, len(peaks))
    return values[_local_mean(1.0 - valid[..., None])[..., 0] == 0]


def _local_mean(patch: Array) -> Array:
    rows, cols, bands = patch.shape
    down = _gaussian_matrix(rows) @ patch.reshape(rows, -1)
    return _gaussian_matrix(cols) @ down.reshape(-1, cols, bands)


@lru_cache(maxsize=16)
def _gaussian_matrix(length: int) -> Array:
    """On a small patch, a dense matrix product is several times faster than a convolution."""
    radius = WINDOW // 2
    distance = np.arange(length) - np.arange(radius, length - radius)[:, None]
    weights = np.exp(-(distance**2) / (2 * SIGMA**2)) * (abs(distance) <= radius)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
