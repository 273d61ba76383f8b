"""MTF-GLP hypersharpening: a Laplacian pyramid whose filter is the sensor's own blur.

`observations.hypersharpen` gives the formula.

Aiazzi, Alparone, Baronti, Garzelli and Selva, PE&RS 72(5), 2006, doi:10.14358/PERS.72.5.591.
Selva, Aiazzi, Butera, Chiarantini and Baronti, IEEE JSTARS 8(6), 2015,
doi:10.1109/JSTARS.2015.2440092.
"""

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.baselines.observations import (
    Tunable,
    clip_negatives,
    hypersharpen,
    prefiltered,
)
from hsisr_cli.solvers.method import Method
from hsisr_cli.solvers.problem import Problem


def solve(problem: Problem, parameters: Tunable, progress: Progress) -> Array:
    """Inject the detail, and set negative values to zero."""
    observed = prefiltered(problem, noise_aware=parameters.noise_aware)
    fused = observed.restore(hypersharpen(observed))
    clip_negatives(fused, problem)
    progress(1, 1, lambda: fused)
    return fused


METHOD = Method(
    "MTF-GLP hypersharpening: injects the detail of a synthetic sharp band into each band.",
    Tunable,
    solve,
    citation="Aiazzi et al., PE&RS 72(5), 2006; Selva et al., IEEE JSTARS 8(6), 2015",
    working_cubes=1,
    cite=("aiazzi2006", "selva2015"),
    quick=True,
)
