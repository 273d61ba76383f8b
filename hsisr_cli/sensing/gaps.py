"""Missing pixels: finding them, and bridging them so that filters can run."""

from functools import lru_cache

import numpy as np

from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.model import Pair

# A coarse pixel may lack this share of its footprint, and still count as measured.
NEGLIGIBLE_SHARE = 0.03


def valid_pixels(image: Array) -> Mask:
    """The pixels that were measured in every band."""
    bands = image.shape[2]
    if bands == 1:
        return np.isfinite(image[..., 0])
    # The mean, as a matrix product, is far quicker than reducing over a short last axis.
    with np.errstate(invalid="ignore"):
        return np.isfinite(image @ np.full(bands, 0.5 / bands, np.float32))


def present_pixels(image: Array) -> Mask:
    """The pixels that were measured in any band."""
    present = np.isfinite(image[..., 0])
    present[~present] = np.isfinite(image[~present]).any(axis=1)
    return present


def pixels_at(image: Array, mask: Mask) -> Array:
    """``image[mask]``, which is several times slower with few bands."""
    return image.reshape(mask.size, -1).compress(mask.ravel(), axis=0)


def fusable_pixels(pair: Pair) -> Mask:
    """The fine pixels that both images measured."""
    ratio = len(pair.msi) // len(pair.hsi)
    coarse = valid_pixels(pair.hsi).repeat(ratio, axis=0).repeat(ratio, axis=1)
    return coarse & valid_pixels(pair.msi)


def fill_gaps(image: Array) -> Array:
    """The image in float64, with each missing pixel taken from the nearest measured one."""
    image = np.asarray(image, dtype=np.float64, order="C")
    valid = valid_pixels(image)
    if valid.all():
        return image
    if not valid.any():
        return np.zeros_like(image)
    missing, nearest = _nearest_valid(np.packbits(valid).tobytes(), valid.shape)
    filled = image.reshape(valid.size, -1).copy()
    gaps = filled.take(missing, axis=0)
    filled[missing] = np.where(np.isfinite(gaps), gaps, filled.take(nearest, axis=0))
    return filled.reshape(image.shape)


@lru_cache(maxsize=16)
def _nearest_valid(packed: bytes, shape: tuple[int, int]) -> tuple[Indices, Indices]:
    """The numbers of the missing pixels, and of their sources. The same gaps recur many times."""
    from scipy.ndimage import distance_transform_edt

    gaps = np.unpackbits(np.frombuffer(packed, np.uint8), count=shape[0] * shape[1]) == 0
    nearest = distance_transform_edt(gaps.reshape(shape), None, False, return_indices=True)
    return np.flatnonzero(gaps), np.ravel_multi_index(nearest.reshape(2, -1)[:, gaps], shape)


def seen_by_both(hsi_valid: Mask, msi_valid: Mask, blur: Blur) -> Mask:
    """The coarse pixels that were measured, and whose footprint the MSI measured too."""
    if msi_valid.all():
        return hsi_valid
    missing_share = blur.degrade((~msi_valid).astype(np.float64))
    return hsi_valid & (np.abs(missing_share) < NEGLIGIBLE_SHARE)
