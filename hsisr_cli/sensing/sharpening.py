"""Sharpening a sensor's coarser bands with its finer ones, by a regression that varies in space."""

import numpy as np
from scipy.ndimage import uniform_filter

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels

# In coarse pixels: the sides of the neighbourhoods that the slopes are learnt on.
_NEAR, _FAR = 5, 15
_FAR_WEIGHT = 0.3
_RIDGE = 1e-3
# How far a pixel's surroundings bear on it, so that any window gives the same values.
REACH = _FAR // 2 + 6

_BLUR = Blur.box(2)


def sharpen_by_two(coarse: Array, fine: Array) -> Array:
    """The coarse bands on the fine grid, as float32. They are missing where either image is."""
    valid = valid_pixels(coarse).repeat(2, 0).repeat(2, 1) & valid_pixels(fine)
    if not valid.any():
        return np.full((*valid.shape, coarse.shape[2]), np.nan, np.float32)
    coarse, fine = (fill_gaps(image).astype(np.float64) for image in (coarse, fine))
    seen = _BLUR.degrade(fine)
    # What is learnt between neighbouring coarse pixels is applied within them.
    x, y = (image - _mean(image, 3) for image in (seen, coarse))
    xx, xy = (_pooled(x[..., :, None] * other[..., None, :]) for other in (x, y))
    ridge = _RIDGE * np.trace(xx, axis1=2, axis2=3) / x.shape[2] + 1e-12
    slopes = np.linalg.solve(xx + ridge[..., None, None] * np.eye(x.shape[2]), xy)
    rows, cols, bands = seen.shape
    detail = (fine - _enlarged(seen)).reshape(rows, 2, cols, 2, bands)
    added = np.einsum("iajbk,ijkl->iajbl", detail, slopes, optimize=True)
    sharp = _enlarged(coarse) + added.reshape(2 * rows, 2 * cols, -1)
    return np.where(valid[..., None], sharp, np.nan).astype(np.float32)


def _mean(image: Array, side: int) -> Array:
    return np.asarray(uniform_filter(image, side, axes=(0, 1)))


def _pooled(products: Array) -> Array:
    return _mean(products, _NEAR) + _FAR_WEIGHT * _mean(products, _FAR)


def _enlarged(coarse: Array) -> Array:
    """An interpolation whose block means are the coarse pixels."""
    smooth = _BLUR.interpolate(coarse)
    smooth = smooth + _BLUR.interpolate(coarse - _BLUR.degrade(smooth))
    return smooth + (coarse - _BLUR.degrade(smooth)).repeat(2, 0).repeat(2, 1)
