"""What the ADMM methods share: the step that fits both images, and that which lowers a rank."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.sensing.resampling import filter_axes, mix_channels
from hsisr_cli.solvers.baselines.observations import (
    Observations,
    Tunable,
    starting_cube,
    weight_parameter,
)
from hsisr_cli.solvers.baselines.patch_groups import (
    Matrices,
    PatchGroups,
    adjoint,
    cluster,
    patch_pixels,
    patch_vectors,
)
from hsisr_cli.solvers.fctn.engine import conjugate_gradients

# The relative residual and the most steps of conjugate gradients, for a blur that is not separable.
TOLERANCE = 1e-7
MOST_STEPS = 200

# From this side on, it pays to take the matrices singly, and to find only the vectors that remain.
LARGE_SIDE = 24


class FusionEquation:
    """Minimises ‖hsi − HX‖² + msi_weight·‖msi − XRᵀ‖² + penalty·‖X − prior‖² over X.

    The last two terms are solved pixel by pixel, giving X₀. What remains is X = X₀ + HᵀK, with
    KΓ + HHᵀK = hsi − HX₀ and Γ = msi_weight·RᵀR + penalty·I. That is a Sylvester equation on the
    coarse grid alone, and unlike the usual closed form it is safe in single precision.
    """

    def __init__(self, observed: Observations, msi_weight: float) -> None:
        self._hsi, self._blur = observed.hsi, observed.blur
        self._msi = np.sqrt(msi_weight) * observed.msi
        self._response = np.sqrt(msi_weight) * observed.response
        values, self._axes = np.linalg.eigh(self._response.T @ self._response)
        self._values = np.maximum(values, 0)
        terms = observed.blur.separable_terms(*observed.msi.shape[:2])
        self._down, self._across = (np.linalg.eigh((axis @ axis.T).toarray()) for axis in terms[0])
        self._gram: Any = None
        if len(terms) > 1:
            operator: Any = sum(sparse.kron(*term, format="csr") for term in terms)
            self._gram = operator @ operator.T

    def solve(self, prior: Array, penalty: float) -> Array:
        """The minimiser, in the prior's precision."""
        cube = prior + mix_channels(
            self._msi.astype(prior.dtype) - mix_channels(prior, self._response.T),
            spectral_gain(self._response, penalty),
        )
        residual = mix_channels(self._hsi - self._blur.degrade(cube), self._axes)
        correction = self._solve_coarse(residual, self._values + penalty)
        cube += self._blur.adjoint(mix_channels(correction, self._axes.T).astype(cube.dtype))
        return cube

    def _solve_coarse(self, images: Array, shifts: Array) -> Array:
        """The k with (HHᵀ + shift·I)k = image, with one shift for each channel."""
        (row_values, down), (col_values, across) = self._down, self._across
        values = np.maximum(np.outer(row_values, col_values), 0)[..., None] + shifts

        def separable(images: Array) -> Array:
            """Exact for the blur's largest separable term."""
            return filter_axes(filter_axes(images, down.T, across.T) / values, down, across)

        def multiply(images: Array) -> Array:
            pixels = images.reshape(-1, len(shifts))
            return np.asarray(self._gram @ pixels + shifts * pixels)

        if self._gram is None:
            return separable(images)
        return conjugate_gradients(multiply, separable, images, rtol=TOLERANCE, maxiter=MOST_STEPS)


def spectral_gain(response: Array, penalty: float) -> Array:
    """The G for which x + (z − xRᵀ)G minimises ‖z − yRᵀ‖² + penalty·‖y − x‖² over y."""
    left, values, right = np.linalg.svd(response, full_matrices=False)
    gain: Array = left * (values / (values**2 + penalty)) @ right
    return gain


@dataclass(frozen=True, kw_only=True)
class LowRankParameters(Tunable):
    """Each method gives the last four its own defaults."""

    omega: float | None = weight_parameter("Weight of the MSI's error (authors: 1).")
    rho: float | None = weight_parameter("ADMM penalty (authors: 0.001).")
    groups: int | None
    patch: int
    stride: int
    iterations: int

    def group_patches(self, msi: Array, seed: int, published: int, *, spread: bool) -> PatchGroups:
        """The ``published`` number of clusters, or fewer where the image has too few patches.

        Two patches make a group, but it takes many more for their noise to average out.
        """
        pixels = patch_pixels(msi.shape[0], msi.shape[1], self.patch, self.stride)
        most = max(1, pixels[..., 0, 0].size // (16 if self.noise_aware else 2))
        count, rng = self.groups or min(published, most), np.random.default_rng(seed)
        members = cluster(patch_vectors(msi, pixels), count, rng, spread_seeds=spread)
        return PatchGroups(pixels, members)


def lower_ranks(
    observed: Observations,
    groups: PatchGroups,
    shrinkages: Sequence[Callable[[Array, float], Array]],
    lambda_: float,
    parameters: LowRankParameters,
    progress: Progress,
) -> Array:
    """Alternate the data step and the shrinkages.

    Each shrinkage takes groups and a threshold. It has a copy of the cube, and a scaled multiplier.
    """
    choose, copies = parameters.choose, len(shrinkages)
    omega = choose(parameters.omega, authors=1.0, noise_aware=observed.msi_weight)
    rho = choose(parameters.rho, authors=1e-3, noise_aware=observed.prior_weight / copies)
    equation, threshold = FusionEquation(observed, omega), float(lambda_ / (2 * rho))
    prior = starting_cube(observed, sharp=parameters.noise_aware)
    duals = np.zeros((copies, *prior.shape), np.float32)
    for done in range(1, parameters.iterations + 1):
        cube = equation.solve(prior, copies * rho)
        progress(done, parameters.iterations, partial(observed.restore, cube))
        if done == parameters.iterations:
            break
        prior[...] = 0
        for shrink, dual in zip(shrinkages, duals, strict=True):
            target = cube - dual
            shrunk = (shrink(batch, threshold) for batch in groups.cut(target))
            low_rank = groups.reassemble(shrunk, cube.shape)
            np.subtract(low_rank, target, out=dual)
            prior += low_rank
            prior += dual
        prior /= copies
    return observed.restore(cube)


def shrink_singular_values(matrices: Matrices, threshold: float) -> Matrices:
    """Maps each singular value σ to (σ + √(σ² − 4τ)) / 2, or to zero where that is not real.

    This is the local minimiser of ½(x − σ)² + τ·log x, with τ the threshold. The singular vectors
    come from the Gram matrix of the short side.
    """
    if matrices.shape[-2] > matrices.shape[-1]:
        return shrink_singular_values(matrices.mT, threshold).mT
    if matrices.shape[-2] >= LARGE_SIDE:
        return _shrink_singly(matrices, threshold)
    grams = matrices @ adjoint(matrices)
    # The norm bounds the largest eigenvalue, so the others need no decomposition to vanish.
    nonzero = np.linalg.norm(grams, axis=(-2, -1)) > 4 * threshold
    squares, vectors = np.linalg.eigh(grams[nonzero])
    filters = np.zeros_like(grams)
    filters[nonzero] = (vectors * _gains(squares, threshold)[:, None]) @ adjoint(vectors)
    shrunk: Matrices = filters @ matrices
    return shrunk


def _shrink_singly(matrices: Matrices, threshold: float) -> Matrices:
    from scipy.linalg import eigh

    shrunk, kept = np.empty_like(matrices), (4 * threshold, np.inf)
    for index in np.ndindex(matrices.shape[:-2]):
        matrix = matrices[index]
        squares, vectors = eigh(matrix @ adjoint(matrix), subset_by_value=kept, check_finite=False)
        shrunk[index] = (vectors * _gains(squares, threshold)) @ (adjoint(vectors) @ matrix)
    return shrunk


def _gains(squares: Array, threshold: float) -> Array:
    """What each singular value is multiplied by, from its square."""
    kept, gains = squares > 4 * threshold, np.zeros_like(squares)
    gains[kept] = (1 + np.sqrt(np.maximum(1 - 4 * threshold / squares[kept], 0))) / 2
    return gains


def noise_threshold(deviation: float, rows: float, cols: float) -> float:
    """The threshold that just removes a matrix of white noise: the Marchenko–Pastur edge."""
    return float(deviation * (np.sqrt(rows) + np.sqrt(cols)) / 2) ** 2
