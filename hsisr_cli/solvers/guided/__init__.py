"""`guided`: Gaussian-process regression from the sharp image to the spectra.

Each spectral coefficient is a linear map of the denoised MSI, plus a non-linear one, plus affine
maps that drift over the image. The sum is trained through the coarse sensor's blur.
"""

from dataclasses import dataclass

from hsisr_cli.cube import Array
from hsisr_cli.solvers.adaptive.kernels import FeatureKernel, LocalKernel
from hsisr_cli.solvers.adaptive.parameters import AdaptiveSteps
from hsisr_cli.solvers.adaptive.reduced import Reduced, rebuild_cube, reduce_problem
from hsisr_cli.solvers.adaptive.regression import Regression, regress
from hsisr_cli.solvers.guided.features import fourier_kernel
from hsisr_cli.solvers.guided.uncertainty import standard_error
from hsisr_cli.solvers.method import Method, Progress
from hsisr_cli.solvers.parameters import parameter
from hsisr_cli.solvers.problem import Problem

# In coarse pixels: how fast the local maps may drift. The data weigh the two.
LOCAL_SCALES = (0.8, 2.5)
STAGES = 2


@dataclass(frozen=True)
class Parameters(AdaptiveSteps):
    nonlinear: bool = parameter(True, "Learn a non-linear map from colours to spectra.")
    local: bool = parameter(True, "Let the map's slope, not only its level, drift over the image.")


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    reduced, regression = _fit(problem, parameters, progress)
    return rebuild_cube(reduced, regression.fine, parameters)


def solve_with_uncertainty(
    problem: Problem, parameters: Parameters, progress: Progress
) -> tuple[Array, Array]:
    reduced, regression = _fit(problem, parameters, progress)
    cube = rebuild_cube(reduced, regression.fine, parameters)
    return cube, standard_error(reduced, regression, cube)


def _fit(
    problem: Problem, parameters: Parameters, progress: Progress
) -> tuple[Reduced, Regression]:
    reduced, blur = reduce_problem(problem, parameters), problem.blur
    progress(1, STAGES)
    affine = reduced.guide.affine_features()
    maps = [FeatureKernel(lambda: iter([affine]), blur)]
    if parameters.nonlinear:
        maps.append(fourier_kernel(affine[..., :-1], blur, problem.seed))
    drifting = affine if parameters.local else affine[..., -1:]
    local = [LocalKernel(drifting, scale, blur) for scale in LOCAL_SCALES]
    regression = regress(reduced.coarse, reduced.shared, maps, local)
    progress(2, STAGES)
    return reduced, regression


METHOD = Method(
    "Gaussian-process regression from the sharp image; the most accurate, with an error map.",
    Parameters,
    solve,
    solve_with_uncertainty,
    working_cubes=3,
)
