"""The spectral angle."""

import numpy as np

from hsisr_cli.raster import Array


def spectral_angles(reference: Array, estimate: Array) -> Array:
    """The angle in degrees between (..., bands) spectra.

    It is NaN where the reference is zero, and 90 where only the estimate is. Working from the
    difference keeps small angles exact, where an arc cosine would lose half its digits.
    """
    reference = np.asarray(reference, dtype=np.float64)
    difference = estimate - reference
    energy = np.vecdot(reference, reference)
    energy = np.where(energy > 0, energy, np.nan)
    along = np.vecdot(reference, difference) / energy
    difference -= along[..., None] * reference
    across = np.sqrt(np.vecdot(difference, difference) / energy)
    angles = np.degrees(np.arctan2(across, 1 + along))
    return np.where(estimate.any(axis=-1) | np.isnan(energy), angles, 90.0)
