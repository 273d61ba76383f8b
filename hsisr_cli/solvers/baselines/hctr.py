"""HCTR, reconstructed from its abstract: coupled tensor rings over the multiscale tensor.

A ring is a fully connected network whose only bonds join neighbouring modes, and the last mode to
the first, so it runs on the FCTN engine. Its weights follow FCTN's, which shares its design.

`fctn.engine` states the objective. The ranks and the schedule are our choice.

Xu, Wu, Chanussot and Wei, IEEE TNNLS 31(11), 2020, https://ieeexplore.ieee.org/document/8948303.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hsisr_cli.errors import UsageError
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.baselines.observations import Tunable
from hsisr_cli.solvers.fctn.engine import Settings
from hsisr_cli.solvers.fctn.network import Structure
from hsisr_cli.solvers.fctn.paper import fit_in_counts
from hsisr_cli.solvers.fctn.sizing import (
    USUAL_ORDER,
    FactorParameters,
    GraphParameters,
    checked_structure,
    choose_tensorisation,
    count_patterns,
)
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.wording import describe_value

# The peak that the pair is scaled to, because FCTN's weights assume raw counts.
PEAK_COUNTS = 8000
CLOSING_RANK, PATCH_RANK, SPECTRAL_RANK, LARGEST_MIDDLE_RANK = 2, 32, 3, 40
# The share of the full rank that a middle bond keeps.
MIDDLE_SHARE = 0.85
# The noise-aware penalty, in noise variances of the MSI, for data of unit root mean square.
PENALTY_PER_VARIANCE = 100


@dataclass(frozen=True)
class Parameters(GraphParameters, FactorParameters, Tunable):
    ranks: tuple[int, ...] | None = parameter(
        None, "Ranks round the ring, from the bond between bands and finest scale.", at_least=1
    )
    iterations: int = parameter(60, "Sweeps over the cores.", at_least=1)
    tied: int | None = parameter(
        None,
        "Sweeps with the HSI's first core held to the block mean (authors: 20; noise-aware: all).",
        at_least=0,
    )
    lambda_: float | None = parameter(None, "Weight of the HSI's error (authors: 0.1).", above=0)
    mu: float | None = parameter(
        None, "Penalty on the cores (authors: 120, spatial ones only).", above=0
    )


def ring_structure(problem: Problem, parameters: Parameters) -> Structure:
    """The network whose ranks are one everywhere but around the ring."""
    ring = parameters.ranks
    order = USUAL_ORDER if ring is None else max(2, len(ring) - 1)
    tensorisation = choose_tensorisation(problem, parameters, order)
    modes = tensorisation.modes
    if len(modes) < 2:
        raise UsageError("hctr: a ring needs at least two factors of each side.")
    if ring is None:
        patterns = count_patterns(problem, tensorisation) if parameters.noise_aware else PATCH_RANK
        full = (SPECTRAL_RANK * math.prod(modes[t:]) for t in range(2, len(modes)))
        middle = (min(LARGEST_MIDDLE_RANK, int(MIDDLE_SHARE * rank)) for rank in full)
        ring = (CLOSING_RANK, patterns, *middle, SPECTRAL_RANK)
    if len(ring) != len(modes) + 1:
        raise UsageError(
            f"hctr: ranks={describe_value(ring)} does not close the ring. With {len(modes)} "
            f"factors of each side, give {len(modes) + 1} ranks."
        )
    bonds = {(0, len(modes)): ring[0]} | {(t, t + 1): rank for t, rank in enumerate(ring[1:])}
    pairs = combinations(range(len(ring)), 2)
    return checked_structure(tensorisation, [bonds.get(pair, 1) for pair in pairs])


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Fit the ring from a random start."""
    choose, scale = parameters.choose, PEAK_COUNTS / problem.peak
    structure = ring_structure(problem, parameters)
    hsi_variance, msi_variance = (
        float(np.mean((noise * scale) ** 2)) for noise in (problem.hsi_noise, problem.msi_noise)
    )
    # Each core takes an equal share of the scale, so the penalty grows more slowly than a variance.
    penalty = PENALTY_PER_VARIANCE * msi_variance / scale ** (2 / structure.size)
    ridge = choose(parameters.mu, authors=120.0, noise_aware=penalty)
    settings = Settings(
        parameters.iterations,
        hsi_weight=choose(parameters.lambda_, authors=0.1, noise_aware=msi_variance / hsi_variance),
        ridge=ridge,
        spectral_ridge=ridge if parameters.noise_aware else 0,
        tied_sweeps=choose(parameters.tied, authors=20, noise_aware=parameters.iterations),
    )
    return fit_in_counts(problem, scale, structure, settings, parameters, progress)


METHOD = Method(
    "High-order coupled tensor rings with a graph on the bands.",
    Parameters,
    solve,
    citation="Xu, Wu, Chanussot and Wei, IEEE TNNLS 31(11), 2020",
    origin="reconstructed",
    cite=("xu2020",),
)
