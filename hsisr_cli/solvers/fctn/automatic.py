"""`fctn`, the default method: the paper's network and objective, on groups of similar patches.

Each coarse pixel with its fine pixels is a patch. Each group of patches has its own network, and
a band graph that is learnt from the HSI there. The results of several groupings are averaged.
`grouped` lists the steps, and `grouped.batch` states the objective and the updates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from hsisr_cli.progress import Progress
from hsisr_cli.solvers.fctn.grouped.channels import make_channels
from hsisr_cli.solvers.fctn.grouped.faint import ChannelSplit
from hsisr_cli.solvers.fctn.grouped.fitting import Estimate, GroupSettings, fit_groups
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.solvers.subspace.parameters import AdaptiveSteps
from hsisr_cli.solvers.subspace.reduced import rebuild_cube, reduce_problem
from hsisr_cli.solvers.subspace.uncertainty import Fit, as_solvers

# The start is so close that more sweeps gain nothing: see the table in docs/fctn.md.
SWEEPS = 1
# Large images have fewer groupings, which costs about 0.15 dB and saves two thirds of the work.
GROUPINGS, GROUPINGS_WHEN_LARGE = 6, 2
# Each group costs some small decompositions. A large image has more similar patches to fill them.
MOST_GROUPS, MOST_GROUPS_WHEN_LARGE = 256, 128


@dataclass(frozen=True)
class Parameters(AdaptiveSteps):
    iterations: int | None = parameter(
        None, "Sweeps over the factors (1). 0 gives the start alone.", at_least=0
    )
    groupings: int | None = parameter(
        None,
        "How many groupings of the patches are averaged (6; large images and tiles: 2).",
        at_least=1,
    )
    lambda_: float = parameter(1.0, "Weight of the HSI, in units of its noise.", above=0)
    mu: float = parameter(1.0, "Penalty on every factor, in units of the noise.", above=0)
    graph: Literal["learnt", "none"] = parameter("learnt", "The band graph.")
    beta: float | None = parameter(None, "Weight of the graph (1).", at_least=0)


def _fit(problem: Problem, parameters: Parameters, progress: Progress) -> Fit:
    reduced = reduce_problem(problem, parameters)
    channels = make_channels(reduced, with_sharp_directions=parameters.consistency)
    split = ChannelSplit(channels, reduced.shared, problem.blur)

    def finish(estimate: Callable[[], Estimate]) -> Fit:
        (fine, unseen), count = split.complete(estimate()), reduced.coarse.shape[2]
        # The extra channels have already fitted the sharp image, so no Wiener step is needed.
        without_last_step = replace(parameters, consistency=False)
        cube = rebuild_cube(replace(reduced, basis=channels.basis), fine, without_last_step)
        return Fit(reduced, fine[..., :count], unseen[:count], cube)

    settings = _settings(parameters, problem)
    steps = max(settings.sweeps, 1)
    estimates = fit_groups(split.fitted, reduced.shared, problem.blur, settings)
    for done, estimate in enumerate(estimates, 1):
        progress(done * steps, settings.groupings * steps, lambda: finish(estimate).cube)  # noqa: B023
    return finish(estimate)


def _settings(parameters: Parameters, problem: Problem) -> GroupSettings:
    has_graph = parameters.graph != "none" and parameters.beta != 0
    return GroupSettings(
        groupings=parameters.groupings or (GROUPINGS_WHEN_LARGE if problem.is_large else GROUPINGS),
        most_groups=MOST_GROUPS_WHEN_LARGE if problem.is_large else MOST_GROUPS,
        sweeps=SWEEPS if parameters.iterations is None else parameters.iterations,
        hsi_weight=parameters.lambda_,
        ridge=parameters.mu,
        graph_weight=(parameters.beta or 1) if has_graph else 1,
        graph=has_graph,
        seed=problem.seed,
    )


solve, solve_with_uncertainty = as_solvers(_fit)

METHOD = Method(
    "The coupled fully connected tensor network, on groups of patches, with nothing to tune.",
    Parameters,
    solve,
    solve_with_uncertainty,
    citation="After Jin, Liu, Yang and Wu, IEEE GRSL, 2022",
    origin="ours",
    working_cubes=0,
    cite=("jin2022", "hsisr"),
    quick=True,
)
