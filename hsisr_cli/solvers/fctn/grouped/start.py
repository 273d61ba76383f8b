"""Each group's band graph, learnt from the HSI's detail, and the network that it starts from."""

from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.solvers.fctn.grouped.batch import Graphs, Groups, Networks

# In units of the noise variance: what noise adds to the detail, and what any channel may hold.
NOISE_IN_DETAIL, LEAST_VARIANCE = 0.7, 0.5
SPECTRAL_RANK, ALWAYS_USEFUL_PATTERNS, MOST_PATTERNS = 10, 48, 100
_TINY = 1e-6


class Covariances(NamedTuple):
    """How the channels vary together in each group's detail, as eigenvalues and eigenvectors."""

    values: Array
    vectors: Array

    @classmethod
    def from_moments(cls, moments: Array) -> "Covariances":
        values, vectors = np.linalg.eigh(moments)
        return cls(np.maximum(values - NOISE_IN_DETAIL, 0) + LEAST_VARIANCE, vectors)

    def unrelated(self) -> "Covariances":
        """With no graph: every channel varies alike, and alone."""
        return self._replace(values=np.ones_like(self.values) * self.values.mean(-1, keepdims=True))

    def graphs(self, weight: float) -> Graphs:
        """The inverse covariance is a Laplacian whose weights may be negative, plus a ridge."""
        return Graphs(weight * self.values.max(axis=-1, keepdims=True) / self.values, self.vectors)

    def slopes(self, response: Array) -> Array:
        """(..., s, channels): the likeliest change of the channels for a change in colour."""
        cross = response @ self.vectors * self.values[..., None, :] @ self.vectors.mT
        return np.asarray(np.linalg.solve(cross @ response.T + np.eye(len(response)), cross))


def start_networks(groups: Groups, covariances: Covariances) -> Networks:
    """The best linear estimate under the covariances, factored so that the penalties balance."""
    count, pixels, patches, colours = groups.msi.shape
    response, slopes = groups.response, covariances.slopes(groups.response)
    seen = groups.msi.mean(axis=1)
    gain = np.linalg.solve(response @ response.T + np.eye(colours) / pixels, response)
    measured = groups.hsi + (seen - groups.hsi @ response.T) @ gain
    means = np.where(groups.weights[..., None] > 0, measured, seen @ slopes)
    detail = (groups.msi - seen[:, None]).reshape(count, -1, colours)

    gram = slopes.mT @ (detail.mT @ detail) @ slopes + pixels * means.mT @ means
    spectra, to_weights = _spectral_factor(gram, covariances, max(SPECTRAL_RANK, colours + 2))
    weights = (detail @ (slopes @ to_weights)).reshape(count, pixels, patches, -1)
    weights += (means @ to_weights)[:, None]
    # The faintest quarter of a large patch's patterns adds almost nothing, and is costly.
    useful = min(pixels, max(ALWAYS_USEFUL_PATTERNS, 3 * pixels // 4), MOST_PATTERNS)
    rank = min(useful, patches * min(colours, spectra.shape[2]) + 1)
    patterns, cores = _split_evenly(weights.reshape(count, pixels, -1), rank)
    return Networks(
        patterns, cores.reshape(count, cores.shape[1], patches, -1).swapaxes(1, 2), spectra
    )


def _spectral_factor(gram: Array, covariances: Covariances, rank: int) -> tuple[Array, Array]:
    """W, and the map from channels to its weights. W takes a third of each size."""
    leading = np.linalg.eigh(gram)[1][..., -rank:]
    graphs = covariances.graphs(1)
    turned = graphs.vectors.mT @ leading
    root = np.linalg.cholesky(turned.mT * graphs.values[:, None] @ turned)
    values, vectors = np.linalg.eigh(root.mT @ leading.mT @ gram @ leading @ root)
    share = np.maximum(values, _TINY)[:, None] ** (1 / 6)
    return leading @ np.linalg.solve(root.mT, vectors) * share, leading @ root @ vectors / share


def _split_evenly(matrices: Array, rank: int) -> tuple[Array, Array]:
    """Two factors of equal size, from the Gram matrix of the shorter side."""
    if matrices.shape[1] > matrices.shape[2]:
        right, left = _split_evenly(matrices.mT, rank)
        return left.mT, right.mT
    values, vectors = np.linalg.eigh(matrices @ matrices.mT)
    roots = np.maximum(values[:, None, -rank:], _TINY) ** 0.25
    return vectors[..., -rank:] * roots, (vectors[..., -rank:] / roots).mT @ matrices
