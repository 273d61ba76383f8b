"""MTF-GLP hypersharpening: a Laplacian pyramid whose filter is the sensor's own blur.

Each HSI band y_b has a synthetic sharp band t_b: the mix of MSI bands that imitates it best. With
ℓ_b = up(blur(t_b)), the result is up(y_b) + g_b·(t_b − ℓ_b), where g_b = cov(up(y_b), ℓ_b) / var(ℓ_b).
"""

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.solvers.common.injection import quotient, regress, shared_pixels, suppress_noise
from hsisr_cli.solvers.common.observations import mix_channels, or_everywhere
from hsisr_cli.solvers.common.tuning import Tunable
from hsisr_cli.solvers.method import Method, Progress
from hsisr_cli.solvers.problem import Problem


def solve(problem: Problem, parameters: Tunable, progress: Progress) -> Array:
    if parameters.noise_aware:
        problem = suppress_noise(problem)
    shared, valid = shared_pixels(problem), or_everywhere(problem.msi_valid)
    coarse_msi = problem.blur.degrade(problem.msi)
    mixes = regress(coarse_msi[shared], problem.hsi[shared])

    # Every step is linear, so the synthetic bands' statistics follow from the MSI's.
    fused, smooth = problem.blur.interpolate(problem.hsi), problem.blur.interpolate(coarse_msi)
    centred = (smooth - smooth[valid].mean(axis=0)) * valid[..., None]
    covariance, variance = (
        np.tensordot(centred, image, ((0, 1), (0, 1))) / valid.sum() for image in (fused, centred)
    )
    gains = quotient(np.sum(mixes * covariance, axis=0), np.sum(mixes * (variance @ mixes), axis=0))
    fused += mix_channels(problem.msi - smooth, mixes * gains)
    np.maximum(fused, 0, out=fused)
    progress(1, 1, lambda: fused)
    return fused


METHOD = Method(
    "MTF-GLP hypersharpening: injects the detail of a synthetic sharp band into each band.",
    Tunable,
    solve,
    citation="Aiazzi et al., PE&RS 72(5), 2006; Selva et al., IEEE JSTARS 8(6), 2015",
    working_cubes=3,
)
