"""`fctn-paper`: the paper's Algorithm 1. `engine` states the objective and the updates."""

from dataclasses import dataclass

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.fctn.counts import fit_in_counts
from hsisr_cli.solvers.fctn.engine import Settings
from hsisr_cli.solvers.fctn.parameters import NetworkParameters
from hsisr_cli.solvers.fctn.sizing import choose_structure
from hsisr_cli.solvers.method import Method
from hsisr_cli.solvers.parameters import parameter
from hsisr_cli.solvers.problem import Problem

# The root mean square of the Pavia scene in raw counts, which the published weights assume.
PUBLISHED_SCALE = 1700
# With Q free from the random start, some seeds collapse at the automatic ranks: see docs/fctn.md.
TIED_SWEEPS = 20


@dataclass(frozen=True)
class Parameters(NetworkParameters):
    """The defaults are those of the paper's section III-B."""

    iterations: int = parameter(480, "Sweeps over the factors.", at_least=1)
    lambda_: float = parameter(0.1, "Weight of the HSI's error against the MSI's.", above=0)
    mu: float = parameter(120.0, "Penalty on the spatial factors.", above=0)
    tied: int | None = parameter(
        None,
        "Sweeps with the HSI's first factor held to the block mean "
        f"(with your ranks: 0, as published; otherwise: {TIED_SWEEPS}).",
        at_least=0,
    )


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Fit the network from a random start, in raw counts."""
    tied = parameters.tied
    if tied is None:
        tied = 0 if parameters.ranks else TIED_SWEEPS
    settings = Settings(parameters.iterations, parameters.lambda_, parameters.mu, tied_sweeps=tied)
    structure = choose_structure(problem, parameters)
    is_guarded = tied > 0 and not parameters.ranks
    return fit_in_counts(
        problem, PUBLISHED_SCALE, structure, settings, parameters, progress, is_guarded=is_guarded
    )


METHOD = Method(
    "The coupled fully connected tensor network, as its paper sets it up.",
    Parameters,
    solve,
    citation="Jin, Liu, Yang and Wu, IEEE GRSL, 2022",
    cite=("jin2022",),
)
