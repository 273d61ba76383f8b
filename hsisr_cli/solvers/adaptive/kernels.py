"""Covariance functions between fine pixels, each seen through the coarse sensor's blur.

None is ever formed over all pixels: each offers its product with coarse images, its value on a
small sample, and the fine image that a set of dual coefficients stands for.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy import sparse

from hsisr_cli.cube import Array, Indices
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import AxisFilter, filter_axes

Pixels = tuple[Indices, ...]


class Kernel(Protocol):
    def apply(self, dual: Array) -> Array:
        """The coarse covariance times (coarse rows, coarse cols, L)."""

    def sample(self, pixels: Pixels) -> Array:
        """The dense covariance between these coarse pixels."""

    def predict(self, dual: Array) -> Array:
        """The covariance between fine and coarse pixels, times (coarse rows, coarse cols, L)."""


class FeatureKernel:
    """k(x, y) = features(x) · features(y): one map for the whole image.

    The features are blurred, not their inputs, so that a non-linear map is fitted correctly on
    mixed pixels. They arrive in batches, to bound the memory.
    """

    def __init__(self, batches: Callable[[], Iterator[Array]], blur: Blur) -> None:
        self._batches = batches
        self.coarse = np.concatenate([blur.degrade(b) for b in batches()], axis=2, dtype=np.float64)

    def apply(self, dual: Array) -> Array:
        table = self.coarse.reshape(-1, self.coarse.shape[2])
        return (table @ self._weights(dual)).reshape(dual.shape)

    def sample(self, pixels: Pixels) -> Array:
        return np.asarray(self.coarse[pixels] @ self.coarse[pixels].T)

    def predict(self, dual: Array) -> Array:
        weights, fine = self._weights(dual), np.zeros(1)
        for batch in self._batches():
            rows, cols, count = batch.shape
            fine = fine + batch.reshape(-1, count) @ weights[:count].astype(batch.dtype)
            weights = weights[count:]
        return fine.reshape(rows, cols, -1)

    def _weights(self, dual: Array) -> Array:
        return self.coarse.reshape(-1, self.coarse.shape[2]).T @ dual.reshape(-1, dual.shape[2])


class LocalKernel:
    """k(x, y) = gaussian(x − y) · features(x) · features(y): a map that drifts over the image.

    ``scale`` is the Gaussian's standard deviation in coarse pixels. The map is taken as constant
    under one coarse pixel's footprint.
    """

    def __init__(self, features: Array, scale: float, blur: Blur) -> None:
        self._fine, self._coarse = features, blur.degrade(features)
        self._cross, self._within = [], []
        for decimation in blur.separable_terms(*features.shape[:2])[0]:
            root = _gaussian_root(decimation.shape[1], scale * blur.ratio)
            seen = decimation @ root
            self._cross.append(root @ seen.T)
            self._within.append(seen @ seen.T)

    def apply(self, dual: Array) -> Array:
        fields = filter_axes(self._coarse[..., None] * dual[:, :, None], *self._within)
        return np.asarray((self._coarse[:, :, None] @ fields)[:, :, 0])

    def sample(self, pixels: Pixels) -> Array:
        down, across = (m[i][:, i].toarray() for m, i in zip(self._within, pixels, strict=True))
        return np.asarray(down * across * (self._coarse[pixels] @ self._coarse[pixels].T))

    def predict(self, dual: Array) -> Array:
        fine = np.zeros((*self._fine.shape[:2], dual.shape[2]))
        for index in range(self._fine.shape[2]):
            field = filter_axes(self._coarse[..., index, None] * dual, *self._cross)
            field *= self._fine[..., index, None]
            fine += field
        return fine


def _gaussian_root(length: int, deviation: float) -> AxisFilter:
    """A banded B such that B·Bᵀ is a Gaussian covariance: positive definite, though truncated."""
    reach = int(np.ceil(2 * deviation))
    taps = np.exp(-((np.arange(-reach, reach + 1) / deviation) ** 2))
    taps /= np.linalg.norm(taps)
    shape = (length, length + 2 * reach)
    return sparse.diags_array(list(taps), offsets=range(len(taps)), shape=shape, format="csr")
