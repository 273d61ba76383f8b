"""LTMR: subspace coefficients whose groups of similar patches have low tensor multi-rank.

ADMM minimises ‖hsi − HA‖² + ω‖msi − ARᵀ‖² + λ Σ log σ, where the σ are the singular values of each
group's (members, channels) slices after a DFT along the pixels of a patch.

A is (rows, cols, L): the cube in the HSI's L leading singular vectors, to which R is adapted.

Dian and Li, IEEE TIP 28(10), 5135–5146, 2019.
"""

from dataclasses import dataclass

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.baselines.observations import unit_scaled, weight_parameter
from hsisr_cli.solvers.baselines.patch_groups import from_slices, to_slices
from hsisr_cli.solvers.baselines.splitting import (
    LowRankParameters,
    lower_ranks,
    noise_threshold,
    shrink_singular_values,
)
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem


@dataclass(frozen=True)
class Parameters(LowRankParameters):
    subspace: int | None = parameter(None, "Spectral dimensions kept (authors: 10).", at_least=1)
    lambda_: float | None = weight_parameter(
        "Weight of the rank (authors: 0.001).", may_be_zero=True
    )
    groups: int | None = parameter(
        None, "Clusters of patches (authors: 200, at most half the patches).", at_least=1
    )
    patch: int = parameter(7, "Side of a patch, in fine pixels.", at_least=1)
    stride: int = parameter(3, "Step between patches.", at_least=1)
    iterations: int = parameter(100, "ADMM iterations.", at_least=1)


def shrink_multi_rank(groups: Array, threshold: float) -> Array:
    """The proximal step of the rank term, on (groups, members, pixels, channels)."""
    return from_slices(shrink_singular_values(to_slices(groups), threshold), groups.shape[2])


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Cluster the patches once, then alternate the data step and the shrinkage."""
    choose = parameters.choose
    rank = choose(parameters.subspace, authors=10, noise_aware=min(10, problem.subspace.shape[1]))
    observed = unit_scaled(problem, equalise_noise=parameters.noise_aware).in_subspace(rank)
    groups = parameters.group_patches(observed.msi, problem.seed, 200, spread=False)

    # The DFT is not normalised, so it multiplies the noise by the side of a patch.
    edge = noise_threshold(
        observed.hsi_noise * groups.side, groups.mean_size, len(observed.to_bands)
    )
    lambda_ = choose(parameters.lambda_, authors=1e-3, noise_aware=2 * edge)
    return lower_ranks(observed, groups, [shrink_multi_rank], lambda_, parameters, progress)


METHOD = Method(
    "Low tensor multi-rank of clustered patches, in a spectral subspace.",
    Parameters,
    solve,
    citation="Dian and Li, IEEE TIP 28(10), 2019",
    working_cubes=3,
    cite=("dian2019ltmr",),
)
