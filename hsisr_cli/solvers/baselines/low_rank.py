"""What LTMR and LTTR share: lowering the rank of groups of similar patches, by ADMM."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.solvers.baselines.fusion_equation import FusionEquation
from hsisr_cli.solvers.baselines.patch_groups import Matrices, PatchGroups, adjoint

# From this side on, it pays to take the matrices singly, and to find only the vectors that remain.
LARGE_SIDE = 24


def lower_ranks(
    equation: FusionEquation,
    groups: PatchGroups,
    shrinkages: Sequence[Callable[[Array], Array]],
    prior: Array,
    rho: float,
) -> Iterator[Array]:
    """The cube after each data step. Each shrinkage has a copy of it, and a scaled multiplier."""
    duals = np.zeros((len(shrinkages), *prior.shape), np.float32)
    while True:
        cube = equation.solve(prior, len(duals) * rho)
        yield cube
        prior[...] = 0
        for shrink, dual in zip(shrinkages, duals, strict=True):
            target = cube - dual
            low_rank = groups.reassemble(map(shrink, groups.cut(target)), cube.shape)
            np.subtract(low_rank, target, out=dual)
            prior += low_rank
            prior += dual
        prior /= len(duals)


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
