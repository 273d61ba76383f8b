"""A network's parameters: choosing the factors and ranks not given, and checking the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Literal

import numpy as np

from hsisr_cli.errors import UsageError
from hsisr_cli.solvers.fctn.network import Structure, Tensorisation, as_matrix, joint_rank
from hsisr_cli.solvers.method import parameter
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.wording import describe_value

# In fine pixels: M₁ and N₁, as on all the paper's scenes.
PATCH_SIDE = 8
# The number d of spatial modes. The paper uses 3 or 4.
USUAL_ORDER, HIGHEST_ORDER = 3, 8
# r₁₂ is this share (tuned) of the patch patterns above the noise, of which at most PATCH_SIDE² are
# counted. The weakest bring in more noise than detail.
PATTERN_SHARE, MOST_PATTERNS = 0.7, 64
# Bounds (tuned) on the second factor's rank with the bands, and with all the coarser modes.
LARGEST_SPECTRAL_RANK, LARGEST_COARSE_RANK = 3, 12
# Beyond these, one matrix would take gigabytes.
LARGEST_SYSTEM = 10_000
LARGEST_PADDED_SIDE = 1024


@dataclass(frozen=True)
class FactorParameters:
    """The paper's M₁ … M_d and N₁ … N_d."""

    factors: tuple[int, ...] | None = parameter(
        None,
        "Factors of each side, finest scale first. The ratio must divide the first.",
        at_least=1,
    )
    row_factors: tuple[int, ...] | None = parameter(None, "The same, for rows alone.", at_least=1)
    col_factors: tuple[int, ...] | None = parameter(None, "The same, for columns.", at_least=1)


@dataclass(frozen=True)
class GraphParameters:
    """The band graph. β and σ are the paper's."""

    graph: Literal["literal", "relative", "none"] = parameter(
        "literal", "The band graph. literal: as published; relative: scaled to the data."
    )
    beta: float = parameter(0.1, "Weight of the band graph.", at_least=0)
    sigma: float | None = parameter(
        None, "Width of the graph's weights (literal: 10; relative: 1).", above=0
    )


@dataclass(frozen=True)
class NetworkParameters(GraphParameters, FactorParameters):
    ranks: tuple[int, ...] | None = parameter(
        None, "Ranks between the modes, bands last: the upper triangle, row by row.", at_least=1
    )


def choose_structure(problem: Problem, parameters: NetworkParameters) -> Structure:
    """The network that the parameters describe, with the factors and ranks that they leave open."""
    ranks = parameters.ranks
    order = USUAL_ORDER if ranks is None else _order_for(ranks)
    tensorisation = choose_tensorisation(problem, parameters, order)
    order = len(tensorisation.modes)
    if ranks is not None and len(ranks) != (needed := math.comb(order + 1, 2)):
        raise UsageError(
            f"ranks={describe_value(ranks)} has {len(ranks)} values, but {order} factors of each "
            f"side need {needed}: one for each two of the {order + 1} modes, bands included."
        )
    return checked_structure(tensorisation, ranks or choose_ranks(problem, tensorisation))


def choose_tensorisation(
    problem: Problem, parameters: FactorParameters, order: int = USUAL_ORDER
) -> Tensorisation:
    """The factors that were given; otherwise ``order`` of them, with little padding."""
    rows, cols, _ = problem.shape
    row_factors = _checked_factors(parameters, "row_factors", rows, "rows", problem.ratio)
    col_factors = _checked_factors(parameters, "col_factors", cols, "columns", problem.ratio)
    if row_factors and col_factors and len(row_factors) != len(col_factors):
        rows_have, cols_have = map(describe_value, (row_factors, col_factors))
        raise UsageError(
            f"The rows have {len(row_factors)} factors ({rows_have}) and the columns "
            f"{len(col_factors)} ({cols_have}). Give as many for each; a factor may be 1."
        )
    order = len(row_factors or col_factors) or order
    return Tensorisation(
        rows,
        cols,
        row_factors or _factorise(rows, problem.ratio, order),
        col_factors or _factorise(cols, problem.ratio, order),
    )


def checked_structure(tensorisation: Tensorisation, ranks: Sequence[int]) -> Structure:
    """The network, unless its equations are too large to hold."""
    structure = Structure(tensorisation, tuple(ranks))
    for index in range(structure.size):
        inward, passing, outward = (
            joint_rank(bonds(index))
            for bonds in (structure.inward, structure.passing, structure.outward)
        )
        if (side := max(inward, passing) * outward) > LARGEST_SYSTEM:
            raise UsageError(
                f"The ranks are too large: at mode {index + 1} they multiply to {side:,}, and a "
                f"square matrix of that side is needed. Keep the product within {LARGEST_SYSTEM:,}."
            )
    return structure


def _order_for(ranks: Sequence[int]) -> int:
    """The number of spatial modes that has this many ranks."""
    orders = {math.comb(order + 1, 2): order for order in range(1, HIGHEST_ORDER + 1)}
    if len(ranks) not in orders:
        raise UsageError(
            f"ranks={describe_value(ranks)} has {len(ranks)} values, which is no upper triangle. "
            "Give 3 for two factors of each side, 6 for three, 10 for four, and so on."
        )
    return orders[len(ranks)]


def _checked_factors(
    parameters: FactorParameters, key: str, side: int, noun: str, ratio: int
) -> tuple[int, ...]:
    key = key if getattr(parameters, key) else "factors"
    factors: tuple[int, ...] | None = getattr(parameters, key)
    if factors is None:
        return ()
    product = math.prod(factors)
    if len(factors) > HIGHEST_ORDER:
        fault = f"has more than {HIGHEST_ORDER} values"
    elif factors[0] % ratio:
        fault = f"must begin with a multiple of the ratio, {ratio}"
    elif product < side:
        fault = f"multiplies to {product}, which cannot cover {side} {noun}"
    elif product > max(2 * side, LARGEST_PADDED_SIDE):
        fault = f"multiplies to {product}, far more than the {side} {noun}"
    else:
        return factors
    fitting = _factorise(side, ratio, min(len(factors), HIGHEST_ORDER))
    raise UsageError(
        f"{key}={describe_value(factors)} {fault}. For the {noun}, {describe_value(fitting)} "
        "would do; or leave it out to have it chosen."
    )


def _factorise(side: int, ratio: int, order: int) -> tuple[int, ...]:
    """A patch of about 8 pixels, a large second factor, then small ones."""
    if order == 1:
        return (side,)
    patch = min(side, ratio * max(1, round(PATCH_SIDE / ratio)))
    patches = math.ceil(side / patch)
    tails = [t for t in combinations_with_replacement((2, 3), order - 2) if math.prod(t) <= patches]
    if not tails:
        return (*_factorise(side, ratio, order - 1), 1)
    tail = min(tails, key=lambda tail: -patches % math.prod(tail))
    return (patch, math.ceil(patches / math.prod(tail)), *tail)


def choose_ranks(problem: Problem, tensorisation: Tensorisation) -> tuple[int, ...]:
    """Ranks that stay safe with Q free: the second factor holds the image, the first its patterns.

    Nothing holds the fit in directions that the MSI does not see. So the spectral factor is joined
    to the second alone, by no more directions than the MSI shows clearly.
    """
    colours = (problem.msi / problem.msi_noise).reshape(-1, problem.msi.shape[2])
    # The MSI's spectral directions that hold more signal than noise.
    is_clear = np.linalg.eigvalsh(colours.T @ colours / len(colours)) > 2
    modes, spectra = tensorisation.modes, int(np.clip(is_clear.sum(), 1, LARGEST_SPECTRAL_RANK))
    spectral, patterns = len(modes), count_patterns(problem, tensorisation)
    if len(modes) == 1:
        return (spectra,)
    ranks = {(0, 1): max(2, round(PATTERN_SHARE * patterns)), (0, 2): 2, (1, spectral): spectra}
    # The second factor is joined fully to the coarser ones.
    room = LARGEST_COARSE_RANK
    for mode in range(2, len(modes)):
        ranks[1, mode] = min(modes[mode], room)
        room //= ranks[1, mode]
    return tuple(ranks.get(pair, 1) for pair in combinations(range(len(modes) + 1), 2))


def count_patterns(problem: Problem, tensorisation: Tensorisation) -> int:
    """How many spatial patterns in the MSI's finest patches stand above its noise."""
    patches = as_matrix(tensorisation.to_tensor(problem.msi / problem.msi_noise))
    noise_edge = sum(np.sqrt(patches.shape))
    count = np.count_nonzero(np.linalg.svd(patches, compute_uv=False) > noise_edge)
    return int(np.clip(count, 1, MOST_PATTERNS))
