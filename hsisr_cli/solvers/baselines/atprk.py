"""Area-to-point regression kriging (ATPRK), written from its papers.

With H the blur, each coarse band y is regressed on the degraded sharp bands Z, and what the
regression leaves is kriged:

    y = H·Z·a + b + r,        x = Z·a + b + Σᵢ λᵢ·rᵢ.

The weights λ need the residual's semivariogram between fine pixels. It is found by deconvolution:
of some exponential models, the one that comes closest to the measured semivariogram once it is
averaged over coarse pixels. Blurring x gives y back.

Wang, Shi, Atkinson and Zhao, Remote Sensing of Environment 166, 2015,
doi:10.1016/j.rse.2015.06.003. All sharp bands serve as covariates, as in Wang, Shi, Li and
Atkinson, Remote Sensing of Environment 187, 2016.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.kriging import AreaToPoint, covariances
from hsisr_cli.sensing.resampling import high_pass, mix_channels
from hsisr_cli.solvers.baselines.observations import Tunable, clip_negatives, prefiltered, regress
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem

# In coarse pixels: the ranges that are tried, and the longest lag that they are judged by.
RANGES = (0.25, 0.5, 1, 2, 4, 8)
LAGS = 4
# Ours, when noise-aware. A small nugget keeps a wide blur from magnifying noise.
NUGGET = 0.01
# In coarse pixels: the Gaussian that is subtracted to make the residuals about independent.
WHITENING_SCALE = 1


@dataclass(frozen=True)
class Parameters(Tunable):
    regression: Literal["gls", "ols"] = parameter(
        "gls", "ols (on the values, as published) or gls (ours: on the detail, which is stronger)."
    )


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Regress each band on the sharp bands, and add its kriged residual."""
    observed, blur = prefiltered(problem, noise_aware=parameters.noise_aware), problem.blur
    hsi, shared, covariates = observed.hsi, observed.shared, blur.degrade(observed.msi)
    tables = [covariates, hsi]
    if parameters.regression == "gls":
        # The residuals are correlated, so generalised least squares weighs the detail most.
        tables = [high_pass(table, shared, WHITENING_SCALE) for table in tables]
    slopes = regress(*(table[shared] for table in tables))
    residuals, fused = hsi - covariates @ slopes, mix_channels(observed.msi, slopes)
    ranges = deconvolved_ranges(residuals, shared, blur)
    for length in np.unique(ranges):
        bands = np.flatnonzero(ranges == length)
        krige = AreaToPoint(blur, length, NUGGET if parameters.noise_aware else 0)
        fused[..., bands] += krige(residuals.take(bands, axis=2))
    fused = observed.restore(fused)
    clip_negatives(fused, problem)
    progress(1, 1, lambda: fused)
    return fused


def deconvolved_ranges(residuals: Array, valid: Mask, blur: Blur) -> Array:
    """Each band's range, in coarse pixels. The sill does not change the kriging weights."""
    measured, pairs = np.zeros((LAGS, residuals.shape[2])), np.zeros((LAGS, 1))
    for image, mask in ((residuals, valid), (residuals.swapaxes(0, 1), valid.T)):
        for lag in range(1, LAGS + 1):
            both = mask[lag:] & mask[:-lag]
            measured[lag - 1] += np.sum((image[lag:] - image[:-lag])[both] ** 2, axis=0) / 2
            pairs[lag - 1] += both.sum()
    logs, weights = np.log(measured / np.maximum(pairs, 1) + 1e-300), pairs[:, 0] + 1e-9
    errors = []
    for length in RANGES:
        between = covariances(blur, length, LAGS)[1]
        along = (between[LAGS, LAGS:] + between[LAGS:, LAGS]) / 2
        misfit = logs - np.log(along[0] - along[1:])[:, None]
        errors.append(weights @ (misfit - np.average(misfit, axis=0, weights=weights)) ** 2)
    return np.asarray(np.take(RANGES, np.argmin(errors, axis=0)), float)


METHOD = Method(
    "Area-to-point regression kriging: a regression on the sharp bands, and kriged residuals.",
    Parameters,
    solve,
    citation="Wang et al., Remote Sensing of Environment 166, 2015, and 187, 2016",
    working_cubes=2,
    cite=("wang2015", "wang2016"),
    quick=True,
)
