"""Missing pixels: finding them, and bridging them so that filters can run."""

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.model import Pair

# A coarse pixel may lack this share of its footprint, and still count as measured.
NEGLIGIBLE_SHARE = 0.03


def valid_pixels(image: Array) -> Mask:
    """The pixels that were measured in every band."""
    finite = np.isfinite(image)
    # Reducing over a short last axis is slow, and seldom needed.
    return np.ones(image.shape[:2], bool) if finite.all() else np.asarray(finite.all(axis=2))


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
    from scipy.ndimage import distance_transform_edt

    rows, cols = distance_transform_edt(~valid, return_distances=False, return_indices=True)
    filled, gaps = image.copy(), image[~valid]
    filled[~valid] = np.where(np.isfinite(gaps), gaps, image[rows[~valid], cols[~valid]])
    return filled


def seen_by_both(hsi_valid: Mask, msi_valid: Mask, blur: Blur) -> Mask:
    """The coarse pixels that were measured, and whose footprint the MSI measured too."""
    if msi_valid.all():
        return hsi_valid
    missing_share = blur.degrade((~msi_valid).astype(np.float64))
    return hsi_valid & (np.abs(missing_share) < NEGLIGIBLE_SHARE)
