"""What the detail-injection methods share: regression on the coarse grid, and injection gains."""

from dataclasses import replace

import numpy as np

from hsisr_cli.cube import Array, Mask
from hsisr_cli.sensing.gaps import seen_by_both
from hsisr_cli.solvers.common.observations import or_everywhere, unit_scaled
from hsisr_cli.solvers.problem import Problem

# A band that varies less than this, in a problem's units, is flat but for rounding.
FLAT_VARIANCE = 1e-20


def shared_pixels(problem: Problem) -> Mask:
    return or_everywhere(seen_by_both(problem.hsi_valid, problem.msi_valid, problem.blur))


def regress(predictors: Array, targets: Array) -> Array:
    """The minimum-norm slopes of a fit with an intercept. Both have one row per pixel."""
    left, values, right = np.linalg.svd(predictors - predictors.mean(axis=0), full_matrices=False)
    kept = values**2 > max(FLAT_VARIANCE * len(predictors), 1e-14 * values[0] ** 2)
    slopes: Array = (right[kept].T / values[kept]) @ (left[:, kept].T @ targets)
    return slopes


def quotient(covariance: Array, variance: Array) -> Array:
    """An injection gain: zero where the intensity is flat."""
    return np.where(variance > FLAT_VARIANCE, covariance / np.maximum(variance, FLAT_VARIANCE), 0)


def suppress_noise(problem: Problem) -> Problem:
    """For methods with no regulariser to strengthen: a linear filter across each image's bands.

    The HSI is projected on its signal subspace. The MSI's detail, which is what interpolating the
    coarse grid cannot give, goes through the Wiener filter for its covariance and its noise.
    """
    signal = unit_scaled(problem, equalise_noise=True).in_subspace(problem.subspace.shape[1])
    smooth = problem.blur.interpolate(problem.blur.degrade(problem.msi))
    detail = (problem.msi - smooth) / problem.msi_noise
    samples = detail[or_everywhere(problem.msi_valid)]
    powers, axes = np.linalg.eigh(samples.T @ samples / len(samples))
    wiener = axes * (1 - 1 / np.maximum(powers, 1)) @ axes.T
    msi = smooth + detail @ wiener * problem.msi_noise
    return replace(problem, hsi=signal.restore(signal.hsi), msi=msi)
