"""What a baseline works with: its tuning, the problem in its units and basis, and a first estimate.

That estimate injects the sharp image's detail, as GSA and GLP do.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import seen_by_both
from hsisr_cli.sensing.resampling import mix_channels
from hsisr_cli.solvers.method import parameter
from hsisr_cli.solvers.problem import Problem

T = TypeVar("T")
# No band is trusted more than this many times the median band, however clean it seems.
MOST_TRUST = 4
# No linear model fits better than this share of the signal, so less noise counts as this much.
MODEL_ERROR = 1e-3
# The share of a spectrum's length that a patch prior misses even without noise.
PRIOR_ERROR = 0.004

# A band that varies less than this, at unit scale, is flat but for rounding.
FLAT_VARIANCE = 1e-20


@dataclass(frozen=True)
class Tunable:
    """Parameters whose ``auto`` values are filled in by ``tuning``."""

    tuning: Literal["authors", "noise-aware"] = parameter(
        "authors", "authors (fixed, as published where known) or noise-aware (from the data)."
    )

    @property
    def noise_aware(self) -> bool:
        """Whether the weights follow the estimated noise."""
        return self.tuning == "noise-aware"

    def choose(self, given: T | None, *, authors: T, noise_aware: T) -> T:
        """The value that the user gave, or else the one for this tuning."""
        if given is not None:
            return given
        return noise_aware if self.noise_aware else authors


def weight_parameter(description: str, *, may_be_zero: bool = False) -> float | None:
    """A weight that ``tuning`` chooses unless it is set, within single precision's reach."""
    return parameter(None, description, at_least=0 if may_be_zero else 1e-9, at_most=1e9)


@dataclass(frozen=True, eq=False)
class Observations:
    """hsi ≈ blur.degrade(X) and msi ≈ X @ response.T, for a cube X of some number of channels.

    Attributes:
        hsi_noise: The standard deviation in a typical channel.
        msi_noise: Likewise for the MSI.
        hsi_valid: The coarse pixels to take statistics from. Never empty.
        msi_valid: Likewise for the fine pixels.
        to_bands: The (channels, HSI bands) matrix that takes X to the problem's bands and units.
    """

    hsi: Array
    msi: Array
    response: Array
    blur: Blur
    hsi_noise: float
    msi_noise: float
    hsi_valid: Mask
    msi_valid: Mask
    to_bands: Array

    @property
    def spectra(self) -> Array:
        """The HSI's valid pixels, as (pixels, channels)."""
        return self.hsi[self.hsi_valid]

    @property
    def shared(self) -> Mask:
        """The coarse pixels on which one image may be regressed on the other."""
        return _or_everywhere(seen_by_both(self.hsi_valid, self.msi_valid, self.blur))

    @property
    def msi_weight(self) -> float:
        """The weight of the MSI's squared error against the HSI's, by maximum likelihood."""
        return (self.hsi_noise / self.msi_noise) ** 2

    @property
    def msi_gain(self) -> float:
        """The most that a unit change of a spectrum can change the MSI."""
        return max(float(np.linalg.norm(self.response, 2)), 1e-6)

    @property
    def prior_weight(self) -> float:
        """The weight of a splitting method's current estimate against the HSI: an inverse variance.

        The estimate is taken to keep half of the MSI's noise, and to miss a little of the signal.
        """
        signal = np.sqrt(np.sum(self.spectra**2) / len(self.spectra))
        error = np.hypot(self.msi_noise / (2 * self.msi_gain), PRIOR_ERROR * signal)
        return float(self.hsi_noise / error) ** 2

    def leading_basis(self, rank: int) -> Array:
        """The HSI's leading singular vectors, as (rank, channels)."""
        return leading_directions(self.spectra, min(rank, len(self.spectra)))

    def in_subspace(self, rank: int) -> "Observations":
        """With the HSI's leading singular vectors as the channels."""
        basis = self.leading_basis(rank)
        return replace(
            self,
            hsi=self.hsi @ basis.T,
            response=self.response @ basis.T,
            to_bands=basis @ self.to_bands,
        )

    def restore(self, cube: Array) -> Array:
        """The cube in the problem's own bands and units."""
        return mix_channels(cube, self.to_bands)


def unit_scaled(problem: Problem, *, equalise_noise: bool) -> Observations:
    """Both images over the scene's peak; optionally, each one's bands weighted to equal noise."""
    hsi_noise, hsi_units = _band_units(problem.hsi_noise, equalise_noise)
    msi_noise, msi_units = _band_units(problem.msi_noise, equalise_noise)
    return Observations(
        hsi=problem.hsi / (hsi_units * problem.peak),
        msi=problem.msi / (msi_units * problem.peak),
        response=problem.response * hsi_units / msi_units[:, None],
        blur=problem.blur,
        hsi_noise=hsi_noise / problem.peak,
        msi_noise=msi_noise / problem.peak,
        hsi_valid=_or_everywhere(problem.hsi_valid),
        msi_valid=_or_everywhere(problem.msi_valid),
        to_bands=np.diag(hsi_units * problem.peak),
    )


def _or_everywhere(pixels: Mask) -> Mask:
    """The mask, or all pixels if it is empty: filled-in values are then all there is to go on."""
    return pixels if pixels.any() else ~pixels


def _band_units(noise: Array, equalise: bool) -> tuple[float, Array]:
    noise = np.hypot(noise, MODEL_ERROR)
    typical = float(np.median(noise))
    return typical, np.maximum(noise / typical, 1 / MOST_TRUST) if equalise else np.ones(len(noise))


def leading_directions(spectra: Array, count: int) -> Array:
    """The first right singular vectors, as (count, bands) rows. The mean is not removed."""
    vectors = np.linalg.eigh(spectra.T @ spectra)[1]
    return vectors.T[::-1][:count]


def find_endmembers(spectra: Array, count: int, rng: np.random.Generator, trials: int = 1) -> Array:
    """Vertex component analysis, in its affine form.

    Returns the (count, bands) denoised spectra at the corners of the data's simplex, from the
    trial in which they span the largest volume. ``count`` is capped by both sides of ``spectra``.

    Nascimento and Bioucas-Dias, IEEE TGRS 43(4), 2005, doi:10.1109/TGRS.2005.844293.
    """
    count = min(count, *spectra.shape)
    mean = spectra.mean(axis=0)
    directions = leading_directions(spectra - mean, count - 1)
    points = (spectra - mean) @ directions.T
    height = np.linalg.norm(points, axis=1).max()
    lifted = np.column_stack([points, np.full(len(points), height)])
    candidates = (points[_pick_vertices(lifted, rng)] @ directions + mean for _ in range(trials))
    best: Array = max(candidates, key=lambda found: np.linalg.slogdet(found @ found.T)[1])
    return best


def _pick_vertices(points: Array, rng: np.random.Generator) -> list[int]:
    """Each is the extreme point along a random direction orthogonal to those before it."""
    count: int = points.shape[1]
    known: Array = np.eye(count)[:, -1:]
    vertices: list[int] = []
    for _ in range(count):
        direction = rng.uniform(size=count)
        span = np.linalg.qr(known)[0]
        direction -= span @ (span.T @ direction)
        vertices.append(int(np.abs(points @ direction).argmax()))
        known = points[vertices].T
    return vertices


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
