"""Interpolation of the HSI alone: the floor that any fusion should beat."""

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.method import Method
from hsisr_cli.solvers.parameters import NoParameters
from hsisr_cli.solvers.problem import Problem


def solve(problem: Problem, parameters: NoParameters, progress: Progress) -> Array:
    return problem.blur.interpolate(problem.hsi)


METHOD = Method(
    "Cubic interpolation of the HSI; ignores the sharp image.",
    NoParameters,
    solve,
    working_cubes=2,
    uses_msi=False,
)
