"""The check that needs no reference: does a result explain the two images it came from?"""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.cube import Array, Mask
from hsisr_cli.solvers.problem import Problem

TOLERATED_MISFIT = 3
# On clean data, a misfit of this share of the signal is a model's ordinary approximation error.
APPROXIMATION_ERROR = 0.02


@dataclass(frozen=True)
class Misfit:
    """The residual against each image, as a multiple of what noise would leave."""

    hsi: float
    msi: float

    @property
    def warning(self) -> str | None:
        worst, image = max((self.hsi, "hyperspectral"), (self.msi, "sharp"))
        if worst <= TOLERATED_MISFIT:
            return None
        return (
            f"The result misses the {image} image by {worst:.1f} times its noise level, so the "
            "fit may have collapsed. Check the response and the blur, or try other parameters."
        )


def measure_misfit(problem: Problem, fused: Array) -> Misfit:
    coarse, colours = problem.blur.degrade(fused), fused @ problem.response.T
    # No result can explain what the two images themselves disagree on.
    conflict = problem.hsi @ problem.response.T - problem.blur.degrade(problem.msi)
    conflict = conflict[problem.hsi_valid]
    msi_noise = np.sqrt(problem.msi_noise**2 + np.sum(conflict**2, axis=0) / max(len(conflict), 1))
    return Misfit(
        hsi=_relative_residual(problem.hsi, coarse, problem.hsi_noise, problem.hsi_valid),
        msi=_relative_residual(problem.msi, colours, msi_noise, problem.msi_valid),
    )


def _relative_residual(observed: Array, predicted: Array, noise: Array, valid: Mask) -> float:
    if not valid.any():
        return 0.0
    expected = np.mean(noise**2) + APPROXIMATION_ERROR**2 * np.mean(observed[valid] ** 2)
    return float(np.sqrt(np.mean((observed - predicted)[valid] ** 2) / expected))
