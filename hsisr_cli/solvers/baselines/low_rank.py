"""What LTMR and LTTR share: lowering the rank of groups of similar patches, by ADMM."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.baselines.fusion_equation import FusionEquation
from hsisr_cli.solvers.baselines.injection import starting_cube
from hsisr_cli.solvers.baselines.observations import Observations, Tunable, weight_parameter
from hsisr_cli.solvers.baselines.patch_groups import (
    Matrices,
    PatchGroups,
    adjoint,
    cluster,
    patch_pixels,
    patch_vectors,
)

# From this side on, it pays to take the matrices singly, and to find only the vectors that remain.
LARGE_SIDE = 24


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
