"""Running the engine as the published methods do: on raw counts, from a random start."""

from dataclasses import replace

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.fctn.engine import Images, Settings, fit
from hsisr_cli.solvers.fctn.graph import graph_penalty
from hsisr_cli.solvers.fctn.network import Network, Structure
from hsisr_cli.solvers.fctn.parameters import GraphParameters
from hsisr_cli.solvers.fctn.starts import guarded_start, random_start
from hsisr_cli.solvers.problem import Problem


def fit_in_counts(
    problem: Problem,
    scale: float,
    structure: Structure,
    settings: Settings,
    graph: GraphParameters,
    progress: Progress,
    *,
    is_guarded: bool = False,
) -> Array:
    """Fit both images times ``scale``, and return the cube in the problem's own units."""
    images = Images(problem.hsi * scale, problem.msi * scale, problem.response, problem.blur)
    start = random_start(structure, problem.shape[2], problem.ratio, problem.seed)
    settings = replace(settings, graph=graph_penalty(graph, images.hsi, settings.hsi_weight, start))
    start = guarded_start(images, start, settings) if is_guarded else start

    def report(done: int, network: Network) -> None:
        progress(done, settings.sweeps, lambda: network.cube() / scale)

    cube = fit(images, start, settings, report).cube()
    cube /= scale
    return cube
