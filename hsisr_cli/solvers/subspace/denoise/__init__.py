"""Denoising several channels together: similar patches form groups, and each group is filtered by
its own covariance.

    nearby     searches around each patch for its like, in two passes
    clustered  divides all the patches of a large image into groups at once, several times as fast
    gains      has the filters that both use
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.solvers.subspace.denoise import clustered, nearby

# Where patches leave less variance than this, the image is smooth enough to denoise at half size.
SMOOTH_IMAGE_VARIANCE = 0.25
# The cost grows with the cube of the channels filtered together.
MOST_JOINT_CHANNELS = 5
# Beyond this many times the noise, rounding in single precision would rival it.
SINGLE_PRECISION_RANGE = 200


def denoise(noisy: Array, *, is_large: bool = False, is_clean: bool = False) -> tuple[Array, Array]:
    """The estimate of a (rows, cols, channels) image under unit white noise, and its variance.

    An image that ``is_large`` is clustered. If it also ``is_clean``, smaller patches do as well.
    """
    likewise = partial(denoise, is_large=is_large, is_clean=is_clean)
    if noisy.shape[2] > MOST_JOINT_CHANNELS:
        halves = [likewise(half) for half in np.array_split(noisy, 2, axis=2)]
        estimates, variances = zip(*halves, strict=True)
        return np.concatenate(estimates, axis=2), np.concatenate(variances, axis=2)
    side = 4 if noisy.shape[2] > 2 else 5
    if min(noisy.shape[:2]) < 2 * side:
        return noisy, np.ones_like(noisy)
    if np.abs(noisy).max() < SINGLE_PRECISION_RANGE:
        noisy = noisy.astype(np.float32)
    if is_large:
        estimate, variance = clustered.filter_image(noisy, side - is_clean)
    else:
        estimate, variance = nearby.filter_image(noisy, side)
    estimate = estimate.astype(np.float64, copy=False)
    if variance.mean() < SMOOTH_IMAGE_VARIANCE and min(noisy.shape[:2]) >= 8 * side:
        estimate += _half_size_correction(noisy, estimate, likewise)
    return estimate, variance


def _half_size_correction(
    noisy: Array, estimate: Array, denoiser: Callable[[Array], tuple[Array, Array]]
) -> Array:
    """Small patches leave broad blotches of noise, which the image at half size can see."""
    halve = Blur.box(2)
    rows, cols, _ = noisy.shape
    even = ((0, rows % 2), (0, cols % 2), (0, 0))
    half_noisy, half_estimate = (halve.degrade(np.pad(x, even, "edge")) for x in (noisy, estimate))
    # The mean of four pixels has half the noise.
    change = denoiser(2 * half_noisy)[0] / 2 - half_estimate
    return halve.interpolate(smooth(change, 0.7))[:rows, :cols]
