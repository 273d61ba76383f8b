"""The default method: the paper's network and sweep, set up from the pair itself.

The network is fitted to the denoised MSI and to the HSI's leading spectral coefficients, both in
units of their noise. It starts from a pilot regression and is anchored to it, with Q tied to the
block mean of U₁ and every factor penalised, so it cannot drift where neither image sees.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.solvers.adaptive.parameters import AdaptiveSteps
from hsisr_cli.solvers.adaptive.pilot import regress_on_guide
from hsisr_cli.solvers.adaptive.reduced import Reduced, rebuild_cube, reduce_problem
from hsisr_cli.solvers.fctn.engine import Images, Settings, fit
from hsisr_cli.solvers.fctn.graph import graph_penalty
from hsisr_cli.solvers.fctn.network import Network
from hsisr_cli.solvers.fctn.parameters import GRAPH_DESCRIPTION, NetworkParameters
from hsisr_cli.solvers.fctn.sizing import choose_structure, complete_ranks, count_patterns
from hsisr_cli.solvers.fctn.starts import start_from_cube
from hsisr_cli.solvers.fctn.tensorisation import Tensorisation
from hsisr_cli.solvers.method import Method, Progress
from hsisr_cli.solvers.parameters import parameter
from hsisr_cli.solvers.problem import Problem

# Fainter spectral coefficients are left as the pilot gives them.
MOST_CHANNELS = 8
MOST_PATTERNS = 32


@dataclass(frozen=True)
class Parameters(AdaptiveSteps, NetworkParameters):
    graph: Literal["literal", "relative", "none"] = parameter("relative", GRAPH_DESCRIPTION)
    iterations: int = parameter(6, "Sweeps over the factors; 0 gives the pilot alone.", at_least=0)
    lambda_: float = parameter(1.0, "Weight of the HSI, in units of its noise.", above=0)
    mu: float = parameter(1.0, "Penalty on every factor, in units of the noise.", above=0)
    anchor: float = parameter(1.0, "Weight of the distance from the pilot.", at_least=0)
    restore: bool = parameter(True, "Put back what the ranks cut off.")


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    channels = min(MOST_CHANNELS, len(problem.spectra.variances))
    structure = choose_structure(problem, parameters, partial(_choose_ranks, channels=channels))
    reduced = reduce_problem(problem, parameters)
    pilot = regress_on_guide(reduced, nonlinear=False, local=True).fine
    if not parameters.iterations or not reduced.shared.any():
        return rebuild_cube(reduced, pilot, parameters)

    def finish(network: Network) -> Array:
        fine = np.concatenate([network.cube(), pilot[..., channels:]], axis=2)
        if parameters.restore:
            fine = _restore(reduced, fine, pilot)
        return rebuild_cube(reduced, fine, parameters)

    def report(done: int, network: Network) -> None:
        progress(done, parameters.iterations, partial(finish, network))

    images = _images(reduced, pilot, channels)
    start = start_from_cube(structure, pilot[..., :channels], problem.ratio, problem.seed)
    return finish(fit(images, start, _settings(problem, parameters, start), report))


def _choose_ranks(problem: Problem, tensorisation: Tensorisation, channels: int) -> tuple[int, ...]:
    """The patterns above the noise in the first factor; full rank elsewhere, within bounds."""
    modes = tensorisation.modes
    if len(modes) == 1:
        return (channels,)
    patterns = min(count_patterns(problem, tensorisation), MOST_PATTERNS)
    return complete_ranks(modes, {(0, 1): patterns, (1, len(modes)): channels})


def _images(reduced: Reduced, pilot: Array, channels: int) -> Images:
    """Both images in the network's channels, with the pilot standing in where data are missing."""
    problem, guide, anchor = reduced.problem, reduced.guide, pilot[..., :channels]
    response = guide.response @ reduced.basis[:, :channels]
    msi = anchor @ response.T + reduced.trust.share * reduced.missed_guide(pilot)
    measured = reduced.coarse[..., :channels]
    hsi = np.where(problem.hsi_valid[..., None], measured, problem.blur.degrade(anchor))
    weights = 1 / np.sqrt(guide.variance.mean(axis=(0, 1)))
    return Images(hsi, msi * weights, response * weights[:, None], problem.blur, anchor)


def _settings(problem: Problem, parameters: Parameters, start: Network) -> Settings:
    sweeps, weight, ridge = parameters.iterations, parameters.lambda_, parameters.mu
    settings = Settings(sweeps, weight, ridge, ridge, parameters.anchor, tied_sweeps=sweeps)
    bands = problem.hsi / problem.hsi_noise - problem.spectra.mean
    graph = graph_penalty(parameters, bands, weight, start)
    if graph is None:
        return settings
    directions = problem.spectra.directions[:, : len(start.factors[-1])]
    return replace(settings, graph=directions.T @ graph @ directions)


def _restore(reduced: Reduced, fine: Array, pilot: Array) -> Array:
    """Add the sharp detail that the network lost, through the pilot's slopes, then the coarse."""
    blur, guide = reduced.problem.blur, reduced.guide
    fine = fine + (pilot - fine) @ ((guide.response @ reduced.basis).T @ guide.slopes(pilot))
    return fine + blur.interpolate(blur.degrade(pilot - fine))


METHOD = Method(
    "The coupled fully connected tensor network, set up from the pair with nothing to tune.",
    Parameters,
    solve,
    citation="After Jin, Liu, Yang and Wu, IEEE GRSL, 2022",
    working_cubes=3,
)
