"""Filtering groups of centred patches, (groups, patches, size), under unit white noise.

A group's gain is a symmetric (size, size) matrix. Its diagonal is also the variance that it leaves.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from hsisr_cli.raster import Array, Indices
from hsisr_cli.sensing.noise import noise_edge
from hsisr_cli.sensing.regression import invert_positive

SHARPENINGS = 3


def wiener_gain(centred: Array, noise: float) -> Array:
    """I − (I + C / noise)⁻¹, where C is the covariance of these patches."""
    _, count, size = centred.shape
    identity = np.eye(size, dtype=centred.dtype)
    moments = centred.mT @ centred
    moments *= 1 / (count * noise)
    moments += identity
    return np.subtract(identity, invert_positive(moments), out=moments)


def shrinkage_gain(centred: Array, threshold: float) -> Array:
    """A filter that keeps the directions whose variance stands clear of what noise reaches.

    A direction is halved at ``threshold`` times the largest eigenvalue of pure noise. Applying
    3x² − 2x³ to a Wiener gain sharpens it into that soft threshold, with no eigendecomposition.
    """
    gain = wiener_gain(centred, threshold * noise_edge(*centred.shape[1:]))
    for _ in range(SHARPENINGS):
        square = gain @ gain
        gain *= -2
        np.einsum("gii->gi", gain)[:] += 3
        gain = square @ gain
    return gain


def variance_left(gain: Array, channels: int, count: int) -> Array:
    """(groups, channels), with the error of the mean of ``count`` patches."""
    diagonal = np.einsum("gii->gi", gain).reshape(len(gain), -1, channels)
    return np.asarray(diagonal.mean(axis=1) + 1 / count)


def summing_matrix(places: Indices, length: int, dtype: DTypeLike) -> Any:
    """It adds row i of a table to row ``places[i]``, far faster than np.add.at does."""
    ones, starts = np.ones(len(places), dtype), np.arange(len(places) + 1)
    return sparse.csc_array((ones, places, starts), (length, len(places)))
