"""Covariance functions between fine pixels, each seen through the coarse sensor's blur.

None is ever formed over all pixels: each offers its value on a small sample, and the fine
image that a set of dual coefficients stands for.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy import sparse

from hsisr_cli.raster import Array, Indices
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import AxisFilter, BandedFilter, smooth

Pixels = tuple[Indices, ...]
# Each gives two features. The time grows with their number.
FREQUENCIES = 96
# Frequencies at a time, which bounds the memory.
BATCH = 16
# In fine pixels (tuned): the σ of the local mean, which tells materials of one colour apart.
CONTEXT = 2.0


class Kernel(Protocol):
    """A covariance K between fine pixels. H is the blur and decimation."""

    def sample(self, pixels: Pixels) -> Array:
        """H·K·Hᵀ between these coarse pixels, as a dense matrix."""

    def predict(self, dual: Array) -> Array:
        """K·Hᵀ times (coarse rows, coarse cols, L), which gives (rows, cols, L)."""


class FeatureKernel:
    """k(x, y) = features(x) · features(y): one map for the whole image.

    The features are blurred, not their inputs, so that a non-linear map is fitted correctly on
    mixed pixels. They arrive in batches, to bound the memory.
    """

    def __init__(self, batches: Callable[[], Iterator[Array]], blur: Blur) -> None:
        self._batches = batches
        self.coarse = np.concatenate([blur.degrade(b) for b in batches()], axis=2, dtype=np.float64)

    def sample(self, pixels: Pixels) -> Array:
        return np.asarray(self.coarse[pixels] @ self.coarse[pixels].T)

    def predict(self, dual: Array) -> Array:
        weights = np.tensordot(self.coarse, dual, ((0, 1), (0, 1)))
        fine: Array = np.zeros(1, np.float32)
        for batch in self._batches():
            rows, cols, count = batch.shape
            fine = fine + batch.reshape(-1, count) @ weights[:count].astype(batch.dtype)
            weights = weights[count:]
        return fine.reshape(rows, cols, -1)


class LocalKernel:
    """k(x, y) = gaussian(x − y) · features(x) · features(y): a map that drifts over the image.

    ``scale`` is the Gaussian's standard deviation in coarse pixels. The map is taken as constant
    under one coarse pixel's footprint.
    """

    def __init__(self, features: Array, scale: float, blur: Blur) -> None:
        self._fine, self._coarse = _planes(features), _planes(blur.degrade(features))
        cross, self._within = [], []
        for decimation in blur.separable_terms(*features.shape[:2])[0]:
            root = _gaussian_root(decimation.shape[1], scale * blur.ratio)
            seen = decimation @ root
            cross.append(root @ seen.T)
            self._within.append(seen @ seen.T)
        self._to_fine, self._to_coarse = (
            BandedFilter(*(x.astype(np.float32) for x in pair)) for pair in (cross, self._within)
        )

    def apply(self, dual: Array) -> Array:
        """H·K·Hᵀ times one coarse image."""
        return self._spread(dual, self._to_coarse, self._coarse)

    def sample(self, pixels: Pixels) -> Array:
        down, across = (m[i][:, i].toarray() for m, i in zip(self._within, pixels, strict=True))
        features = self._coarse[:, pixels[0], pixels[1]].astype(np.float64)
        return np.asarray(down * across * (features.T @ features))

    def predict(self, dual: Array) -> Array:
        # One coefficient at a time, so that the work stays in the cache.
        return np.moveaxis(
            np.array([self._spread(x, self._to_fine, self._fine) for x in _planes(dual)]), 0, 2
        )

    def _spread(self, dual: Array, gaussian: BandedFilter, features: Array) -> Array:
        spread = gaussian(self._coarse * dual.astype(np.float32))
        return np.asarray(np.einsum("kij,kij->ij", spread, features))


def _planes(image: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(image, 2, 0), np.float32)


def _gaussian_root(length: int, deviation: float) -> AxisFilter:
    """A banded B such that B·Bᵀ is a Gaussian covariance: positive definite, though truncated."""
    reach = int(np.ceil(2 * deviation))
    taps = np.exp(-((np.arange(-reach, reach + 1) / deviation) ** 2))
    taps /= np.linalg.norm(taps)
    shape = (length, length + 2 * reach)
    return sparse.diags_array(list(taps), offsets=range(len(taps)), shape=shape, format="csr")


def fourier_kernel(colours: Array, blur: Blur, seed: int) -> FeatureKernel:
    """The kernel on each pixel's colour and that of its surroundings.

    For inputs v and v', exp(−‖v − v'‖²/4) is the mean of cos(ω·v)·cos(ω·v') + sin(ω·v)·sin(ω·v')
    over frequencies ω ~ N(0, I/2). After Rahimi and Recht, "Random features for large-scale kernel
    machines", NIPS 2007.
    """
    inputs = np.concatenate([colours, smooth(colours, CONTEXT)], axis=2, dtype=np.float32)
    frequencies = _orthogonal_frequencies(inputs.shape[2], seed) / 2**0.5

    def batches() -> Iterator[Array]:
        for start in range(0, FREQUENCIES, BATCH):
            chosen = frequencies[start : start + BATCH].astype(np.float32)
            phase = (inputs.reshape(-1, inputs.shape[2]) @ chosen.T).reshape(*inputs.shape[:2], -1)
            yield np.cos(phase)
            yield np.sin(phase)

    return FeatureKernel(batches, blur)


def _orthogonal_frequencies(size: int, seed: int) -> Array:
    """Standard normal rows, in orthogonal sets with stratified lengths, to vary less by seed."""
    rng = np.random.default_rng(seed)
    rotations = np.linalg.qr(rng.normal(size=(-(-FREQUENCIES // size), size, size)))[0]
    lengths = np.sqrt(rng.chisquare(size, 100 * FREQUENCIES))
    strata = np.sort(lengths)[50::100]
    return np.asarray(rotations.reshape(-1, size)[:FREQUENCIES] * rng.permutation(strata)[:, None])
