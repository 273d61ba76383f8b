"""Adaptive Gram–Schmidt sharpening, with each HSI band assigned to one MSI band.

Each MSI band z has an intensity t: the mix of its HSI bands that imitates it best. Band b then
becomes up(y_b) + g_b·(z − t), with g_b = cov(up(y_b), t) / var(t) and the means of z and t removed.
"""

import numpy as np

from hsisr_cli.cube import Array, Mask
from hsisr_cli.solvers.common.injection import (
    FLAT_VARIANCE,
    quotient,
    regress,
    shared_pixels,
    suppress_noise,
)
from hsisr_cli.solvers.common.observations import mix_channels, or_everywhere
from hsisr_cli.solvers.common.tuning import Tunable
from hsisr_cli.solvers.method import Method, Progress
from hsisr_cli.solvers.problem import Problem


def solve(problem: Problem, parameters: Tunable, progress: Progress) -> Array:
    if parameters.noise_aware:
        problem = suppress_noise(problem)
    shared, valid = shared_pixels(problem), or_everywhere(problem.msi_valid)
    spectra, colours = problem.hsi[shared], problem.blur.degrade(problem.msi)[shared]
    assigned = _assign_bands(spectra, colours)
    mixes = np.zeros(assigned.shape)
    for band in np.flatnonzero(assigned.any(axis=0)):
        mixes[assigned[:, band], band] = regress(spectra[:, assigned[:, band]], colours[:, band])

    fused = problem.blur.interpolate(problem.hsi)
    intensity = mix_channels(fused, mixes)
    intensity -= intensity[valid].mean(axis=0)
    covariance = np.tensordot(fused, intensity * valid[..., None], ((0, 1), (0, 1))) / valid.sum()
    gains = assigned * quotient(covariance, intensity[valid].var(axis=0))
    fused += mix_channels(problem.msi - problem.msi[valid].mean(axis=0) - intensity, gains.T)
    progress(1, 1, lambda: fused)
    return fused


def _assign_bands(spectra: Array, colours: Array) -> Mask:
    """(HSI bands, MSI bands): true at the MSI band with which each correlates best."""
    covariance = (spectra - spectra.mean(axis=0)).T @ colours
    spread = colours.std(axis=0)
    varies = spread**2 > FLAT_VARIANCE
    # An HSI band's own spread is common to its row, so it does not change the choice.
    correlation = np.where(varies, covariance / np.where(varies, spread, 1), -np.inf)
    return np.eye(len(spread), dtype=bool)[correlation.argmax(axis=1)]


METHOD = Method(
    "Adaptive Gram–Schmidt component substitution, one sharp band per group of bands.",
    Tunable,
    solve,
    citation="Aiazzi, Baronti and Selva, IEEE TGRS 45(10), 2007",
    working_cubes=3,
)
