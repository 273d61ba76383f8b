"""Adaptive Gram–Schmidt sharpening, with each HSI band assigned to one MSI band.

Each MSI band z has an intensity t: the mix of its HSI bands that imitates it best. Band b then
becomes up(y_b) + g_b·(z − t), with g_b = cov(up(y_b), t) / var(t) and the means of z and t removed.

Here y_b is a band of the HSI, and up(·) is cubic interpolation.

Aiazzi, Baronti and Selva, IEEE TGRS 45(10), 2007, doi:10.1109/TGRS.2007.901007.
"""

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.resampling import mix_channels
from hsisr_cli.solvers.baselines.observations import (
    FLAT_VARIANCE,
    Tunable,
    covariance,
    injection_gain,
    prefiltered,
    regress,
)
from hsisr_cli.solvers.method import Method
from hsisr_cli.solvers.problem import Problem


def solve(problem: Problem, parameters: Tunable, progress: Progress) -> Array:
    """Enlarge each band, and inject the detail of its sharp band."""
    observed = prefiltered(problem, noise_aware=parameters.noise_aware)
    msi, shared, valid = observed.msi, observed.shared, observed.msi_valid
    spectra, colours = observed.hsi[shared], problem.blur.degrade(msi)[shared]
    assigned = _assign_bands(spectra, colours)
    mixes = np.zeros(assigned.shape)
    for band in np.flatnonzero(assigned.any(axis=0)):
        mixes[assigned[:, band], band] = regress(spectra[:, assigned[:, band]], colours[:, band])

    cube = problem.blur.interpolate(observed.hsi)
    intensity = mix_channels(cube, mixes)
    gains = injection_gain(covariance(intensity, cube, valid).T, intensity[valid].var(axis=0))
    detail = msi - intensity
    cube += mix_channels(detail - detail[valid].mean(axis=0), (assigned * gains).T)
    fused = observed.restore(cube)
    progress(1, 1, lambda: fused)
    return fused


def _assign_bands(spectra: Array, colours: Array) -> Mask:
    """(HSI bands, MSI bands): true at the MSI band with which each correlates best."""
    products = (spectra - spectra.mean(axis=0)).T @ colours
    spread = colours.std(axis=0)
    varies = spread**2 > FLAT_VARIANCE
    # An HSI band's own spread is common to its row, so it does not change the choice.
    correlation = np.where(varies, products / np.where(varies, spread, 1), -np.inf)
    assigned: Mask = correlation.argmax(axis=1, keepdims=True) == np.arange(len(spread))
    return assigned


METHOD = Method(
    "Adaptive Gram–Schmidt component substitution, one sharp band per group of bands.",
    Tunable,
    solve,
    citation="Aiazzi, Baronti and Selva, IEEE TGRS 45(10), 2007",
    working_cubes=2,
    cite=("aiazzi2007",),
    quick=True,
)
