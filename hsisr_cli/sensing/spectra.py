"""The scene's spectral subspace: its mean spectrum and its principal directions.

A direction that is learnt from n noisy spectra has an error of variance about 1 / (n·e) in each
band, where e is its coefficient's variance. So each is also smoothed along the bands, as the
posterior mean of a Gaussian process whose kernels are weighed by `fit_weights`.
"""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Array
from hsisr_cli.sensing.noise import signal_subspace
from hsisr_cli.sensing.variance_components import fit_weights

# It multiplies 1 / (n·e), which assumes known coefficients. Without it, some scenes lose 0.2 dB.
DIRECTION_NOISE_FACTOR = 1.5
# Learnt from this many spectra, the curves are too clean for smoothing to gain anything.
PLENTY_OF_SPECTRA = 4000
# Smoothing costs the cube of the bands, so it takes them in runs, and spares a spectrometer's.
MOST_BANDS_AT_ONCE, MOST_BANDS_TO_SMOOTH = 128, 600
# Steps of `fit_weights`.
FITTING_STEPS = 8


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """spectrum / noise ≈ mean + directions @ coefficients.

    Attributes:
        mean: (S,).
        directions: (S, L), orthonormal: the principal directions that stand above the noise.
        smooth_mean: ``mean`` with its own noise filtered out along the bands.
        smooth_directions: Likewise; they rebuild spectra better than ``directions`` do.
        variances: (L,), of the coefficients, the unit noise included.
        count: How many spectra this was learnt from.
    """

    mean: Array
    directions: Array
    smooth_mean: Array
    smooth_directions: Array
    variances: Array
    count: int

    @property
    def is_smoothed(self) -> bool:
        return not np.array_equal(self.smooth_directions, self.directions)


def learn_spectra(whitened: Array, noise: Array, *, may_smooth: bool = True) -> SpectralModel:
    """From (pixels, bands) spectra already divided by each band's ``noise``."""
    count = len(whitened)
    mean = whitened.mean(axis=0)
    centred = whitened - mean
    directions = signal_subspace(centred)
    variances = np.maximum(np.mean((centred @ directions) ** 2, axis=0), 1)
    smooth_mean, smooth_directions = mean, directions
    if may_smooth and count < PLENTY_OF_SPECTRA and len(mean) <= MOST_BANDS_TO_SMOOTH:
        kernels = _spectral_kernels(mean, np.sqrt(directions**2 @ variances + 0.02), noise)
        errors = np.sqrt(DIRECTION_NOISE_FACTOR / (count * variances))
        runs = np.array_split(np.arange(len(mean)), -(-len(mean) // MOST_BANDS_AT_ONCE))
        parts = [kernels[:, run[:, None], run].copy() for run in runs]

        def smooth(curve: Array, error: float, used: slice = slice(None)) -> Array:
            pieces = zip(runs, parts, strict=True)
            return np.hstack([_smooth(curve[run], error, part[used]) for run, part in pieces])

        smooth_mean = smooth(mean, count**-0.5, slice(-1))
        curves = zip(directions.T, errors, strict=True)
        smooth_directions = np.transpose(list(map_in_threads(lambda each: smooth(*each), curves)))
    return SpectralModel(mean, directions, smooth_mean, smooth_directions, variances, count)


def _spectral_kernels(mean: Array, spread: Array, noise: Array) -> Array:
    """Covariances between bands that a spectral curve might have; the last is plain brightness.

    Absorption lines scale every curve alike, so a jagged curve is often a smooth one times the
    band's spread. If the bands are in no order, the fit falls back on the uncorrelated kernel.
    """
    bands = np.arange(len(mean))
    distance = np.abs(bands[:, None] - bands) / len(bands)
    shapes = (np.exp(-2 * distance), np.exp(-((12 * distance) ** 2)))
    smooth = [np.outer(size, size) * shape for size in (1 / noise, spread) for shape in shapes]
    return np.array([*smooth, np.diag(spread**2), np.outer(mean, mean)])


def _smooth(curve: Array, error: float, kernels: Array) -> Array:
    """The posterior mean of a curve seen through white noise of standard deviation ``error``."""
    if np.mean(curve**2) > 1e8 * error**2:
        return curve
    return curve - fit_weights(kernels, curve / error, FITTING_STEPS)[1] @ curve
