"""LTTR: a cube whose groups of similar patches have low tensor-train rank.

Each group is a (row, column, band, member) array, and its three train unfoldings put the first
one, two or three of those axes on the rows. ADMM minimises
‖hsi − HX‖² + ω‖msi − XRᵀ‖² + λ Σ α·log σ over the singular values σ of every unfolding, where the
three weights α sum to one and grow as the root of the unfolding's shorter side.

Dian, Li and Fang, IEEE TNNLS 30(9), 2019, doi:10.1109/TNNLS.2018.2885616.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.baselines.observations import unit_scaled, weight_parameter
from hsisr_cli.solvers.baselines.splitting import (
    LowRankParameters,
    lower_ranks,
    noise_threshold,
    shrink_singular_values,
)
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem

# The axes of (group, member, column, row, band) with each unfolding's short side first, and how
# many axes that side has. Transposing a matrix or permuting its columns does not affect shrinkage.
UNFOLDINGS = (((0, 3, 1, 2, 4), 1), ((0, 2, 3, 1, 4), 2), ((0, 1, 2, 3, 4), 1))


@dataclass(frozen=True)
class Parameters(LowRankParameters):
    subspace: int | None = parameter(None, "Spectral dimensions kept (authors: all).", at_least=1)
    lambda_: float | None = weight_parameter(
        "Weight of the rank (authors: 0.0004).", may_be_zero=True
    )
    groups: int | None = parameter(
        None, "Clusters of patches (authors: 460, at most half the patches).", at_least=1
    )
    patch: int = parameter(8, "Side of a patch, in fine pixels.", at_least=1)
    stride: int = parameter(4, "Step between patches.", at_least=1)
    iterations: int = parameter(25, "ADMM iterations.", at_least=1)


def shrink_unfolding(unfolding: int, groups: Array, threshold: float) -> Array:
    """Shrinks one of the three unfoldings, by its share α of the threshold."""
    count, members, pixels, bands = groups.shape
    side = math.isqrt(pixels)
    roots = np.sqrt([min(rows, groups[0].size // rows) for rows in (side, pixels, members)])
    order, leading = UNFOLDINGS[unfolding]
    tensors = groups.reshape(count, members, side, side, bands).transpose(order)
    matrices = tensors.reshape(count, math.prod(tensors.shape[1 : 1 + leading]), -1)
    shrunk = shrink_singular_values(matrices, float(threshold * roots[unfolding] / roots.sum()))
    return shrunk.reshape(tensors.shape).transpose(np.argsort(order))


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Cluster the patches once, then alternate the data step and the three shrinkages."""
    choose, bands = parameters.choose, problem.shape[2]
    rank = choose(
        parameters.subspace, authors=bands, noise_aware=min(10, problem.subspace.shape[1])
    )
    observed = unit_scaled(problem, equalise_noise=parameters.noise_aware)
    if rank < bands:
        observed = observed.in_subspace(rank)
    groups = parameters.group_patches(observed.msi, problem.seed, 460, spread=True)

    # The middle unfolding has most of the weight, so its noise sets the threshold.
    edge = noise_threshold(
        observed.hsi_noise, groups.side**2, groups.mean_size * len(observed.to_bands)
    )
    lambda_ = choose(parameters.lambda_, authors=4e-4, noise_aware=3 * edge)
    shrinkages = [partial(shrink_unfolding, unfolding) for unfolding in range(len(UNFOLDINGS))]
    return lower_ranks(observed, groups, shrinkages, lambda_, parameters, progress)


METHOD = Method(
    "Low tensor-train rank of clustered patches.",
    Parameters,
    solve,
    citation="Dian, Li and Fang, IEEE TNNLS 30(9), 2019",
    working_cubes=9,
    cite=("dian2019lttr",),
)
