"""The spectral response, gain and offset that turn the HSI's spectra into the MSI's values.

For each sharp band, z (n,) is its degraded image, and Y (n, S) holds the denoised spectra of the
same coarse pixels. With g the gain that the bands have in common, its weights r ≥ 0 minimise

    ‖z/g − Y·r − offset‖² / v + (S/a)²·(‖r‖² + (ℓ·S)²·‖D·r‖²) + (Σr − 1)² / t²,

where v is the variance of the residual, which is refined with r, and D takes differences between
neighbouring bands. The smoothness term follows section IV of Simões, Bioucas-Dias, Almeida and
Chanussot, IEEE TGRS 53(6), 2015, doi:10.1109/TGRS.2014.2375320. The other terms are ours.
"""

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.noise import NOISE_MARGIN

# a: the prior expects a weight of about a / S, as for a band that covers a quarter of the spectrum.
TYPICAL_WEIGHT = 4
# ℓ: the length over which a response is smooth, as a share of the bands.
SMOOTH_OVER_SHARE_OF_BANDS = 0.03
# t: the standard deviation of a band's gain, as a share of the common one.
GAIN_SPREAD = 0.15
# An offset must lower twice the negative log likelihood by this much, which is 3.5 σ.
EVIDENCE_FOR_OFFSET = 12
# The cost grows with the cube of the weights, so beyond this many, neighbouring bands share one.
MOST_WEIGHTS = 240


def estimate_response(spectra: Array, colours: Array) -> tuple[Array, Array, Array]:
    """(response, gain, offset) by smooth non-negative least squares, from denoised spectra.

    Each row of the response sums to one. It is determined only along the spectra that the scene
    holds: it predicts the MSI, but need not look like the sensor's true curves.
    """
    bands = spectra.shape[1]
    weight_of = np.arange(bands) // -(-bands // MOST_WEIGHTS)
    spreading = weight_of == np.unique(weight_of)[:, None]
    spreading = spreading / spreading.sum(axis=1, keepdims=True)
    regression = _Regression(spectra @ spreading.T)
    power = np.mean(colours**2, axis=0)
    # Bands of one sensor usually share a calibration, which only the bright ones can reveal.
    alone = [regression.fit(colour, None)[0].sum() for colour in colours.T]
    usual_gain = float(np.average(alone, weights=power))
    rows, offsets = zip(*(regression.fit(colour, usual_gain) for colour in colours.T), strict=True)
    gain = np.sum(rows, axis=1)
    return np.array(rows) @ spreading / gain[:, None], gain, np.array(offsets)


def estimate_calibration(
    predicted: Array, colours: Array, predicted_noise: Array, colour_noise: Array
) -> tuple[Array, Array]:
    """(gain, offset) from the HSI under a known response to the degraded MSI.

    The gain is the ratio of the two standard deviations, without their noise, and the offset
    matches the means. They stay at 1 and 0 when the noise explains the difference. The images are
    (n, s), and their noise is given as (s,) variances.
    """
    count, bands = colours.shape
    spread = np.maximum(predicted.var(axis=0) - predicted_noise, 0)
    colour_spread = np.maximum(colours.var(axis=0) - colour_noise, 0)
    # Where a band has too little contrast to show its gain, the ratio of the levels replaces it.
    level_weight = 10 * predicted_noise / np.sqrt(count)
    levels = np.mean(colours**2, axis=0) / (np.mean(predicted**2, axis=0) + predicted_noise)
    gain = np.sqrt((colour_spread + level_weight * levels) / (spread + level_weight))
    offset = colours.mean(axis=0) - gain * predicted.mean(axis=0)
    as_given = np.mean((colours - predicted) ** 2, axis=0)
    fitted = np.mean((colours - gain * predicted - offset) ** 2, axis=0)
    expected = np.maximum(predicted_noise + colour_noise, fitted)
    if np.all(as_given <= (NOISE_MARGIN + 20 / count) * expected):
        return np.ones(bands), np.zeros(bands)
    return gain, offset


class _Regression:
    """Non-negative weights on one table of spectra, under a Gaussian prior."""

    def __init__(self, spectra: Array) -> None:
        bands = spectra.shape[1]
        roughness = np.diff(np.eye(bands), axis=0) * SMOOTH_OVER_SHARE_OF_BANDS * bands
        self._prior = (np.eye(bands) + roughness.T @ roughness) * (bands / TYPICAL_WEIGHT) ** 2
        self._spectra, self._mean = spectra, spectra.mean(axis=0)
        self._plain, self._centred = ((x, x.T @ x) for x in (spectra, spectra - self._mean))
        self._level = np.sqrt(np.mean(spectra**2))

    def fit(self, colour: Array, usual_gain: float | None) -> tuple[Array, float]:
        """The weights and the offset, which is zero unless the data ask for one."""
        count, bands = self._spectra.shape
        mean, level = self._mean, np.sqrt(np.mean(colour**2))
        gain, tie = (usual_gain, GAIN_SPREAD**-2) if usual_gain else (level / self._level, 0)
        target = colour / gain
        weights, misfit = self._solve(*self._plain, target, tie)
        free, free_misfit = self._solve(*self._centred, target - target.mean(), tie)
        if weights.any() and count * np.log(misfit / free_misfit) <= EVIDENCE_FOR_OFFSET:
            return gain * weights, 0.0
        # A band that resembles no mixture of the HSI's gets a flat response, and a large residual.
        weights = free if free.any() else np.full(bands, 1 / bands)
        return gain * weights, float(colour.mean() - gain * mean @ weights)

    def _solve(self, spectra: Array, gram: Array, target: Array, tie: float) -> tuple[Array, float]:
        """The weights, whose sum is tied to one, and the mean squared residual."""
        from scipy.linalg import solve_triangular
        from scipy.optimize import nnls

        correlation = spectra.T @ target
        misfit = 1e-4 * self._level**2
        for _ in range(3):
            root = np.linalg.cholesky(gram + misfit * (self._prior + tie))
            right = solve_triangular(root, correlation + misfit * tie, lower=True)
            weights = nnls(root.T, right, maxiter=30 * len(right))[0]
            misfit = max(float(np.mean((target - spectra @ weights) ** 2)), 1e-10 * self._level**2)
        return weights, misfit
