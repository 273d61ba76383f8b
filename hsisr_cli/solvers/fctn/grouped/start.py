"""Each group's band graph, and the factors that its sweep starts from. Both are ours.

The symbols are those of `batch`. Both images are in units of their noise. Σ is the (C, C)
covariance of the HSI's detail (its high-pass part) in the group, and e its largest eigenvalue.

The graph replaces the paper's equation (3). It is L = β·μ·e·Σ⁻¹, so the penalty (4) is a Gaussian
prior on the spectra. L is a Laplacian whose weights may be negative, plus a diagonal.

The start replaces the paper's random one. It is the linear estimate of least mean squared error.
With z̄_j for the mean row of Z_j,

    X_j = y_j + (z̄_j − y_j·Rᵀ)·(R·Rᵀ + I/n)⁻¹·R  +  (Z_j − z̄_j)·K,    K = (R·Σ·Rᵀ + I)⁻¹·R·Σ.

The first part is the patch's mean, and the second its detail. Two truncated singular value
decompositions then factor X into U₁, G and W.
"""

from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.solvers.fctn.grouped.batch import Graphs, Groups, Networks

# In noise variances, both tuned: what noise adds to the detail's variance, and a floor under the
# eigenvalues of Σ, so that no direction is forbidden.
NOISE_IN_DETAIL, LEAST_VARIANCE = 0.7, 0.5
# r₂₃ (tuned). It is raised to two more than the sharp bands.
SPECTRAL_RANK = 10
# Bounds on r₁₂, for speed. Between them, it is three quarters of a patch's pixels.
ALL_PATTERNS_UP_TO, MOST_PATTERNS = 48, 100
_TINY = 1e-6


class Covariances(NamedTuple):
    """Each group's Σ, by its (groups, C) eigenvalues and its (groups, C, C) eigenvectors."""

    values: Array
    vectors: Array

    @classmethod
    def from_moments(cls, moments: Array) -> "Covariances":
        """Σ from the detail's second moments, without the noise's share."""
        values, vectors = np.linalg.eigh(moments)
        return cls(np.maximum(values - NOISE_IN_DETAIL, 0) + LEAST_VARIANCE, vectors)

    def isotropic(self) -> "Covariances":
        """A multiple of the identity with the same trace, for ``graph=none``."""
        return self._replace(values=np.ones_like(self.values) * self.values.mean(-1, keepdims=True))

    def graphs(self, weight: float) -> Graphs:
        """L, where ``weight`` is β·μ."""
        return Graphs(weight * self.values.max(axis=-1, keepdims=True) / self.values, self.vectors)

    def slopes(self, response: Array) -> Array:
        """K, as (..., s, C): the likeliest change of the channels for a change in the MSI."""
        cross = response @ self.vectors * self.values[..., None, :] @ self.vectors.mT
        return np.asarray(np.linalg.solve(cross @ response.T + np.eye(len(response)), cross))


def start_networks(groups: Groups, covariances: Covariances) -> Networks:
    """The linear estimate X, as factors of about equal size, which keeps their penalties low."""
    count, pixels, patches, msi_bands = groups.msi.shape
    response, slopes = groups.response, covariances.slopes(groups.response)
    msi_means = groups.msi.mean(axis=1)
    gain = np.linalg.solve(response @ response.T + np.eye(msi_bands) / pixels, response)
    measured = groups.hsi + (msi_means - groups.hsi @ response.T) @ gain
    means = np.where(groups.hsi_weights[..., None] > 0, measured, msi_means @ slopes)
    detail = (groups.msi - msi_means[:, None]).reshape(count, -1, msi_bands)

    gram = slopes.mT @ (detail.mT @ detail) @ slopes + pixels * means.mT @ means
    spectra, to_coefficients = _spectral_factor(
        gram, covariances, max(SPECTRAL_RANK, msi_bands + 2)
    )
    coefficients = (detail @ (slopes @ to_coefficients)).reshape(count, pixels, patches, -1)
    coefficients += (means @ to_coefficients)[:, None]
    useful = min(pixels, max(ALL_PATTERNS_UP_TO, 3 * pixels // 4), MOST_PATTERNS)
    rank = min(useful, patches * min(msi_bands, spectra.shape[2]) + 1)
    patterns, cores = _balanced_factors(coefficients.reshape(count, pixels, -1), rank)
    return Networks(patterns, cores.reshape(count, cores.shape[1], patches, -1), spectra)


def _spectral_factor(gram: Array, covariances: Covariances, rank: int) -> tuple[Array, Array]:
    """W, and the (C, r₂₃) map from a pixel's channels to its coefficients in W. ``gram`` is XᵀX.

    The penalties are smallest when three factors share a singular value σ equally. So W, measured
    in the graph's norm, takes σ^(1/3), and leaves σ^(2/3) for U₁ and G.
    """
    leading = np.linalg.eigh(gram)[1][..., -rank:]
    graphs = covariances.graphs(1)
    rotated = graphs.vectors.mT @ leading
    root = np.linalg.cholesky(rotated.mT * graphs.values[:, None] @ rotated)
    values, vectors = np.linalg.eigh(root.mT @ leading.mT @ gram @ leading @ root)
    share = np.maximum(values, _TINY)[:, None] ** (1 / 6)
    return leading @ np.linalg.solve(root.mT, vectors) * share, leading @ root @ vectors / share


def _balanced_factors(matrices: Array, rank: int) -> tuple[Array, Array]:
    """The truncated SVD U·S·Vᵀ as the two factors U·√S and √S·Vᵀ."""
    if matrices.shape[1] > matrices.shape[2]:
        right, left = _balanced_factors(matrices.mT, rank)
        return left.mT, right.mT
    values, vectors = np.linalg.eigh(matrices @ matrices.mT)
    roots = np.maximum(values[:, None, -rank:], _TINY) ** 0.25
    return vectors[..., -rank:] * roots, (vectors[..., -rank:] / roots).mT @ matrices
