"""LTMR: subspace coefficients whose groups of similar patches have low tensor multi-rank.

ADMM minimises ‖hsi − HA‖² + ω‖msi − ARᵀ‖² + λ Σ log σ, where the σ are the singular values of each
group's (members, channels) slices after a DFT along the pixels of a patch.

A is (rows, cols, L): the cube in the HSI's L leading singular vectors, to which R is adapted.

Dian and Li, IEEE TIP 28(10), 5135–5146, 2019.
"""

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.baselines.fusion_equation import FusionEquation
from hsisr_cli.solvers.baselines.injection import starting_cube
from hsisr_cli.solvers.baselines.low_rank import (
    lower_ranks,
    noise_threshold,
    shrink_singular_values,
)
from hsisr_cli.solvers.baselines.observations import Tunable, unit_scaled, weight_parameter
from hsisr_cli.solvers.baselines.patch_groups import (
    PatchGroups,
    cluster,
    from_slices,
    group_count,
    patch_pixels,
    patch_vectors,
    to_slices,
)
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem


@dataclass(frozen=True)
class Parameters(Tunable):
    subspace: int | None = parameter(None, "Spectral dimensions kept (authors: 10).", at_least=1)
    lambda_: float | None = weight_parameter(
        "Weight of the rank (authors: 0.001).", may_be_zero=True
    )
    omega: float | None = weight_parameter("Weight of the MSI's error (authors: 1).")
    rho: float | None = weight_parameter("ADMM penalty (authors: 0.001).")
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
    pixels = patch_pixels(*problem.shape[:2], parameters.patch, parameters.stride)
    count = parameters.groups or group_count(pixels, 200, noise_aware=parameters.noise_aware)
    rng = np.random.default_rng(problem.seed)
    members = cluster(patch_vectors(observed.msi, pixels), count, rng, spread_seeds=False)
    groups = PatchGroups(pixels, members)

    # The DFT is not normalised, so it multiplies the noise by the side of a patch.
    edge = noise_threshold(
        observed.hsi_noise * groups.side, groups.mean_size, len(observed.to_bands)
    )
    lambda_ = choose(parameters.lambda_, authors=1e-3, noise_aware=2 * edge)
    omega = choose(parameters.omega, authors=1.0, noise_aware=observed.msi_weight)
    rho = choose(parameters.rho, authors=1e-3, noise_aware=observed.prior_weight)

    shrinkages = [partial(shrink_multi_rank, threshold=float(lambda_ / (2 * rho)))]
    start = starting_cube(observed, sharp=parameters.noise_aware)
    cubes = lower_ranks(FusionEquation(observed, omega), groups, shrinkages, start, rho)
    for done, cube in enumerate(islice(cubes, parameters.iterations), 1):
        progress(done, parameters.iterations, partial(observed.restore, cube))
    return observed.restore(cube)


METHOD = Method(
    "Low tensor multi-rank of clustered patches, in a spectral subspace.",
    Parameters,
    solve,
    citation="Dian and Li, IEEE TIP 28(10), 2019",
    working_cubes=3,
    cite=("dian2019ltmr",),
)
