"""`guided`: Gaussian-process regression from the sharp image to the spectra.

Each spectral coefficient is a linear map of the denoised MSI, plus a non-linear one, plus affine
maps that drift over the image. The sum is trained through the coarse sensor's blur.

`regression` states the model and its kernels. The method is ours.
"""

from dataclasses import dataclass

from hsisr_cli.progress import Progress
from hsisr_cli.solvers.guided.bright import is_clean, refine_bright_pixels
from hsisr_cli.solvers.guided.regression import regress_on_guide
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.solvers.subspace.parameters import AdaptiveSteps
from hsisr_cli.solvers.subspace.reduced import rebuild_cube, reduce_problem
from hsisr_cli.solvers.subspace.uncertainty import Fit, as_solvers

STAGES = 2


@dataclass(frozen=True)
class Parameters(AdaptiveSteps):
    nonlinear: bool = parameter(True, "Learn a non-linear map from colours to spectra.")
    local: bool = parameter(True, "Let the map's slope, not only its level, drift over the image.")
    perceptron: bool | None = parameter(None, "Refine bright pixels; auto does so on clean data.")


def _fit(problem: Problem, parameters: Parameters, progress: Progress) -> Fit:
    reduced = reduce_problem(problem, parameters)
    progress(1, STAGES)
    regression = regress_on_guide(reduced, nonlinear=parameters.nonlinear, local=parameters.local)
    fine, wanted = regression.fine, parameters.perceptron
    if wanted or (wanted is None and parameters.nonlinear and is_clean(reduced)):
        fine = refine_bright_pixels(reduced, fine, local=parameters.local)
    progress(2, STAGES)
    return Fit(reduced, fine, regression.unseen_variance, rebuild_cube(reduced, fine, parameters))


solve, solve_with_uncertainty = as_solvers(_fit)

METHOD = Method(
    "Gaussian-process regression from the sharp image, with nothing to tune.",
    Parameters,
    solve,
    solve_with_uncertainty,
    origin="ours",
    working_cubes=0,
    cite=("hsisr",),
)
