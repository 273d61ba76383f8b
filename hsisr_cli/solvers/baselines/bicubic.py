"""Interpolation of the HSI alone: the floor that any fusion should beat.

The kernel is that of Keys, IEEE Transactions on Acoustics, Speech, and Signal Processing 29(6),
1981, doi:10.1109/TASSP.1981.1163711.
"""

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.method import Method, NoParameters
from hsisr_cli.solvers.problem import Problem


def solve(problem: Problem, parameters: NoParameters, progress: Progress) -> Array:
    """Enlarge the HSI."""
    return problem.blur.interpolate(problem.hsi)


METHOD = Method(
    "Cubic interpolation of the HSI; ignores the sharp image.",
    NoParameters,
    solve,
    working_cubes=1,
    uses_msi=False,
    quick=True,
)
