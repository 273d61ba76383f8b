"""Detail injection: the pieces of GSA and GLP, which also give other methods a starting point."""

from dataclasses import replace

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.resampling import mix_channels
from hsisr_cli.solvers.baselines.observations import Observations, unit_scaled
from hsisr_cli.solvers.problem import Problem

# A band that varies less than this, at unit scale, is flat but for rounding.
FLAT_VARIANCE = 1e-20


def hypersharpen(observed: Observations) -> Array:
    """up(y) + g·(t − ℓ) for each channel y.

    Here t is the mix of MSI bands that imitates y best, ℓ = up(blur(t)), and
    g = cov(up(y), ℓ) / var(ℓ). All of it is linear, so t is never formed.
    """
    blur, shared = observed.blur, observed.shared
    coarse_msi = blur.degrade(observed.msi)
    mixes = regress(coarse_msi[shared], observed.hsi[shared])
    fused, smooth = blur.interpolate(observed.hsi), blur.interpolate(coarse_msi)
    gains = injection_gain(
        np.sum(mixes * covariance(smooth, fused, observed.msi_valid), axis=0),
        np.sum(mixes * (covariance(smooth, smooth, observed.msi_valid) @ mixes), axis=0),
    )
    fused += mix_channels(observed.msi - smooth, mixes * gains)
    return fused


def clip_negatives(fused: Array, problem: Problem) -> None:
    """In place, as the published methods do, but not in bands that came with negative values."""
    bands = True if problem.nonnegative is None else problem.nonnegative
    np.maximum(fused, np.where(bands, 0, -np.inf).astype(fused.dtype), out=fused)


def starting_cube(observed: Observations, *, sharp: bool) -> Array:
    """Where an iteration begins, in single precision."""
    if sharp:
        return hypersharpen(filter_msi(observed)).astype(np.float32)
    return observed.blur.interpolate(observed.hsi.astype(np.float32))


def filter_msi(observed: Observations) -> Observations:
    """Wiener-filters, across the bands, the part of the MSI that the coarse grid cannot hold."""
    detail = observed.msi - observed.blur.interpolate(observed.blur.degrade(observed.msi))
    variances, axes = np.linalg.eigh(covariance(detail, detail, observed.msi_valid))
    noise_shares = 1 / np.maximum(variances / observed.msi_noise**2, 1)
    return replace(observed, msi=observed.msi - mix_channels(detail, axes * noise_shares @ axes.T))


def prefiltered(problem: Problem, *, noise_aware: bool) -> Observations:
    """The inputs of a method that has no regulariser to strengthen against noise.

    When noise-aware, the HSI is projected on its signal subspace and the MSI is filtered.
    """
    observed = unit_scaled(problem, equalise_noise=noise_aware)
    if not noise_aware:
        return observed
    basis = observed.leading_basis(problem.subspace.shape[1])
    return filter_msi(replace(observed, hsi=observed.hsi @ basis.T @ basis))


def regress(predictors: Array, targets: Array) -> Array:
    """The minimum-norm slopes of a fit with an intercept. Both have one row per pixel."""
    left, values, right = np.linalg.svd(predictors - predictors.mean(axis=0), full_matrices=False)
    kept = values**2 > max(FLAT_VARIANCE * len(predictors), 1e-14 * values[0] ** 2)
    slopes: Array = (right[kept].T / values[kept]) @ (left[:, kept].T @ targets)
    return slopes


def covariance(few: Array, many: Array, pixels: Mask) -> Array:
    """Between the channels of two images, over the given pixels. Only the first is copied."""
    centred = (few - few[pixels].mean(axis=0)) * pixels[..., None]
    return np.tensordot(centred / np.count_nonzero(pixels), many, ((0, 1), (0, 1)))


def injection_gain(shared_variance: Array, variance: Array) -> Array:
    """Their quotient, or zero where the intensity is flat."""
    return shared_variance / np.where(variance > FLAT_VARIANCE, variance, np.inf)
