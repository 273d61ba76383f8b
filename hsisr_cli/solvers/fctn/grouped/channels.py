"""Both images in the network's channels, and in units of their noise.

The C channels are coordinates in a spectral subspace, in which the HSI's noise is white with a
variance of one. Each MSI band is divided by its own noise too. So λ = 1 weighs the two images by
maximum likelihood, and no weight depends on the data's units.
"""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.regression import regress
from hsisr_cli.solvers.subspace.reduced import Reduced, coefficients

# In coarse pixels (tuned): an image's detail is what a Gaussian blur of this σ removes.
DETAIL_SCALE = 0.7
# A recalibration is ignored up to this multiple of the χ² that noise alone would give it.
_SIGNIFICANCE = 2


@dataclass(frozen=True, eq=False)
class Channels:
    """spectrum = the scene's mean + basis @ channels, and msi ≈ channels @ response.T.

    Attributes:
        hsi: (coarse rows, coarse cols, C).
        msi: (rows, cols, s).
        response: (s, C).
        basis: (S, C), for S bands of the HSI.
    """

    hsi: Array
    msi: Array
    response: Array
    basis: Array


def make_channels(reduced: Reduced, *, with_sharp_directions: bool) -> Channels:
    """The HSI's principal directions and, if asked, the directions that only the MSI measures.

    Without those, MSI detail that is too faint for the HSI's subspace could not enter the result.
    """
    problem, guide = reduced.problem, reduced.guide
    hsi, basis = reduced.coarse, reduced.basis
    if with_sharp_directions:
        # Capped, or the network would put the MSI's detail into the HSI's noisiest bands.
        prior_variance = np.minimum(problem.hsi_noise, np.median(problem.hsi_noise)) ** 2
        extra = _orthogonal_complement(
            problem.spectra.directions, (guide.response * prior_variance / problem.hsi_noise).T
        )
        hsi = np.dstack([hsi, coefficients(problem, extra)])
        basis = np.hstack([basis, extra * problem.hsi_noise[:, None]])
    weights = 1 / np.sqrt(guide.variance.mean(axis=(0, 1)))
    response = guide.response @ basis * weights[:, None]
    msi = (guide.image + (guide.mean - guide.response @ reduced.mean)) * weights

    predicted, degraded = hsi @ response.T, problem.blur.degrade(msi)
    noise = response @ response.T + np.diag(weights**2) * np.sum(problem.blur.weights**2)
    slopes, offset = _miscalibration(degraded[reduced.shared], predicted[reduced.shared], noise)
    msi = msi @ (np.eye(len(slopes)) - slopes) - offset
    return Channels(hsi, msi, response, basis)


def _orthogonal_complement(directions: Array, wanted: Array) -> Array:
    """An orthonormal basis for the part of ``wanted`` that is orthogonal to ``directions``."""
    vectors, sizes, _ = np.linalg.svd(wanted - directions @ (directions.T @ wanted), False)
    return np.asarray(vectors[:, sizes > 1e-6 * np.linalg.norm(wanted)])


def _miscalibration(degraded: Array, predicted: Array, noise: Array) -> tuple[Array, Array]:
    """The (s, s) slopes and (s,) offset of degraded − predicted, regressed on ``degraded``.

    They are shrunk towards zero as far as noise, of covariance ``noise``, explains them. An
    estimated response is least accurate in weak directions, where the network magnifies errors.
    """
    design = np.column_stack([degraded, np.ones(len(degraded))])
    table = np.zeros((design.shape[1], degraded.shape[1]))
    if len(degraded) > 2 * design.shape[1]:
        table = regress(design, degraded - predicted).slopes
        chi_square = np.trace(np.linalg.solve(noise, table.T @ design.T @ design @ table))
        table *= 1 - _SIGNIFICANCE * table.size / max(chi_square, _SIGNIFICANCE * table.size)
    return table[:-1], table[-1]
