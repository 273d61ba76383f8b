"""Checks that need no reference: whether a result fits both images, and whether it has diverged."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.raster.scanning import extremes
from hsisr_cli.sensing.regression import regress
from hsisr_cli.solvers.problem import Problem

# The values of `Misfit` above which there is a warning.
TOLERATED_MISFIT = 3
TOLERATED_DRIFT = 1.5
TOLERATED_PEAK = 5
# So many times the first two, or above the third, the fit has broken down. Methods that work as
# published reach 2.9 times on hard pairs.
BROKEN_SEVERITY = 3
# On clean data, a misfit of this share of the signal is a model's ordinary approximation error.
APPROXIMATION_ERROR = 0.02
# Fine pixels are purer than coarse ones, so this share of the scene's variance is no surprise.
UNMIXED_SHARE = 0.05
# The fine pixels on which the drift is measured.
DRIFT_SAMPLE = 4000
# Coarse rows.
JUDGED_ROWS = 16


class Misfit(NamedTuple):
    """Each as a multiple of what a sound result would show.

    Attributes:
        hsi: The residual against the HSI.
        msi: The residual against the MSI.
        drift: How far the spectra stray in directions that neither image constrains.
        peak: The largest value, against the largest in either image.
    """

    hsi: float = 0
    msi: float = 0
    drift: float = 0
    peak: float = 0

    @property
    def severity(self) -> float:
        """Above 1, the result deserves a warning."""
        tolerated = TOLERATED_MISFIT, TOLERATED_MISFIT, TOLERATED_DRIFT, TOLERATED_PEAK
        return float(max(np.divide(self, tolerated)))

    @property
    def is_broken(self) -> bool:
        return self.peak > TOLERATED_PEAK or self.severity > BROKEN_SEVERITY

    @property
    def warning(self) -> str | None:
        """The message for the user, or None if every check passes."""
        outcome = "has diverged" if self.is_broken else "may be poor"
        if self.peak > TOLERATED_PEAK:
            return (
                f"The result reaches {self.peak:.0f} times the largest value in the images, so the "
                "fit has diverged. Check the shift and the blur, or try another method."
            )
        worst, image = max((self.hsi, "hyperspectral"), (self.msi, "sharp"))
        if worst > TOLERATED_MISFIT:
            return (
                f"The result misses the {image} image by {worst:.1f} times its noise level, so the "
                f"fit {outcome}. Check the response and the blur, or try other parameters."
            )
        if self.drift > TOLERATED_DRIFT:
            return (
                f"The result has {self.drift:.1f} times the spectral variation that the two images "
                f"support, so the fit {outcome}. Try other parameters or another method."
            )
        return None


def measure_misfit(problem: Problem, fused: Array) -> Misfit:
    """Degrade the result again, and compare it with both images.

    A fit collapses as a whole, so of a large one only the best-covered rows are compared.
    """
    largest = max(problem.peak, *np.abs([*extremes(problem.hsi), *extremes(problem.msi)]))
    peak = float(np.abs(extremes(fused)).max() / largest)
    problem, fused = _some_rows(problem, fused)
    coarse, colours = problem.blur.degrade(fused), fused @ problem.response.T.astype(fused.dtype)
    # No result can explain what the two images themselves disagree on.
    disagreement = problem.hsi @ problem.response.T - problem.blur.degrade(problem.msi)
    disagreement = disagreement[problem.hsi_valid]
    msi_noise = np.sqrt(
        problem.msi_noise**2 + np.sum(disagreement**2, axis=0) / max(len(disagreement), 1)
    )
    hsi_noise = problem.hsi_noise
    if problem.detail and len(disagreement):
        hsi_noise = np.sqrt(
            hsi_noise**2 + np.mean((disagreement @ problem.detail.slopes) ** 2, axis=0)
        )
    return Misfit(
        hsi=_relative_residual(problem.hsi, coarse, hsi_noise, problem.hsi_valid),
        msi=_relative_residual(problem.msi, colours, msi_noise, problem.msi_valid),
        drift=_drift(problem, fused, float(np.mean(hsi_noise**2 - problem.hsi_noise**2))),
        peak=peak,
    )


def _some_rows(problem: Problem, fused: Array) -> tuple[Problem, Array]:
    if not problem.is_large or len(problem.hsi) < 2 * JUDGED_ROWS:
        return problem, fused
    covered = np.convolve(problem.hsi_valid.sum(axis=1), np.ones(JUDGED_ROWS), "valid")
    top, ratio = int(np.argmax(covered)), problem.ratio
    coarse, fine = slice(top, top + JUDGED_ROWS), slice(top * ratio, (top + JUDGED_ROWS) * ratio)
    # The first and last rows also see what is cut off.
    inner = problem.hsi_valid[coarse].copy()
    inner[[0, -1]] = False
    msi, msi_valid = problem.msi[fine], problem.msi_valid[fine]
    cut = replace(problem, hsi=problem.hsi[coarse], hsi_valid=inner, msi=msi, msi_valid=msi_valid)
    return cut, fused[fine]


def _relative_residual(observed: Array, predicted: Array, noise: Array, valid: Mask) -> float:
    if not valid.any():
        return 0.0
    expected = np.mean(noise**2) + APPROXIMATION_ERROR**2 * np.mean(observed[valid] ** 2)
    return float(np.sqrt(np.mean((observed - predicted)[valid] ** 2) / expected))


def _drift(problem: Problem, fused: Array, disagreement: float) -> float:
    """The part of the fine spectra that the MSI does not predict, over that of the coarse ones.

    A fit can match both images exactly and still fill the rest with noise.
    """
    coarse, pixels = problem.hsi[problem.hsi_valid], np.argwhere(problem.msi_valid)
    if not len(pixels) or len(coarse) < 4 * (len(problem.response) + 1):
        return 0.0
    fine = fused[*pixels[:: len(pixels) // DRIFT_SAMPLE + 1].T] - coarse.mean(axis=0)
    coarse = coarse - coarse.mean(axis=0)
    slopes = regress(coarse @ problem.response.T, coarse).slopes
    found, expected = (np.mean((x - x @ problem.response.T @ slopes) ** 2) for x in (fine, coarse))
    expected += disagreement + UNMIXED_SHARE * coarse.var() + APPROXIMATION_ERROR**2
    return float(np.sqrt(found / expected))
