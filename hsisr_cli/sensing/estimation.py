"""Completing the sensor model from the two images."""

from collections.abc import Callable, Sequence

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.blur_fitting import ShiftGuess, estimate_blur
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.noise import (
    NOISE_FLOOR,
    NOISE_MARGIN,
    estimate_hsi_noise,
    estimate_msi_noise,
    signal_subspace,
)
from hsisr_cli.sensing.resampling import local_mean
from hsisr_cli.sensing.view import View, shared_rows

# So few bands cannot tell their own noise from signal, so their flattest patches are asked too.
FEW_BANDS = 12
_SPATIAL_MARGIN = 1.5
# If regions differ by this share of the variance, through haze or vignetting, they would mislead
# the response, and only the detail within them is used.
UNEVEN_LIGHT = 0.08
# In coarse pixels.
_REGION = 5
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


def estimate_sensors(
    samples: Sequence[Pair],
    ratio: int,
    *,
    response: Array | None = None,
    blur: Blur | None = None,
    shift: tuple[float, float] | ShiftGuess | None = None,
    sharp: Sequence[Array] | None = None,
    in_coarse_geometry: bool = False,
) -> SensorModel:
    """Estimate whatever is None, and always the noise, gain and offset, from sample windows.

    The images must lie on each other to within about half a coarse pixel. Resampling changes
    noise, so if the MSI was resampled to that end, give the original windows as ``sharp``.
    """
    views = [View.of_blocks(pair, Blur.box(ratio)) for pair in samples]
    if not len(shared := shared_rows(views, lambda view: view.hsi)):
        raise HsisrError(
            "No coarse pixel has data in both images. Check that they cover the same ground, "
            "and that their nodata values are right."
        )
    spectra = np.concatenate([hsi[valid_pixels(hsi)] for hsi, _ in samples], dtype=np.float64)
    hsi_noise = estimate_hsi_noise(spectra)
    if len(hsi_noise) <= FEW_BANDS:
        spatial = estimate_msi_noise([hsi for hsi, _ in samples])
        hsi_noise = np.minimum(hsi_noise, _SPATIAL_MARGIN * spatial)
    sharp = sharp or [msi for _, msi in samples]
    msi_noise = estimate_msi_noise([msi for msi in sharp if valid_pixels(msi).any()])
    subspace = signal_subspace(spectra / hsi_noise)

    shift = shift or ShiftGuess()
    leading = subspace[:, : 1 + len(shared) // 8] / hsi_noise[:, None]
    blur = estimate_blur(
        views, leading, msi_noise, blur, shift, in_coarse_geometry=in_coarse_geometry
    )
    averaging = np.sum(blur.weights**2)
    seen = {view: blur.degrade(view.filled) for view in views}
    colours = shared_rows(views, seen.__getitem__)

    def regional(image_of: Callable[[View], Array]) -> Array:
        """How far each pixel's surroundings lie from the mean."""
        around = shared_rows(views, lambda view: local_mean(image_of(view), view.shared, _REGION))
        return np.asarray(around - around.mean(axis=0))

    def relate(spectra: Array, colours: Array) -> tuple[Array, Array, Array, Array]:
        if response is None:
            denoised = spectra / hsi_noise @ subspace @ subspace.T * hsi_noise
            found, gain, offset = estimate_response(denoised, colours)
        else:
            noises = response**2 @ hsi_noise**2, averaging * msi_noise**2
            found, (gain, offset) = (
                response,
                estimate_calibration(spectra @ response.T, colours, *noises),
            )
        return found, gain, offset, colours - spectra @ (gain[:, None] * found).T - offset

    found, gain, offset, errors = relate(shared, colours)
    uneven = regional(lambda view: seen[view] - view.hsi @ found.T * gain)
    if np.mean(uneven.var(axis=0) / (colours.var(axis=0) + 1e-30)) > UNEVEN_LIGHT:
        colours = colours - regional(seen.__getitem__)
        found, gain, offset, errors = relate(shared - regional(lambda view: view.hsi), colours)
    residual = np.mean(errors**2, axis=0)
    floor = NOISE_FLOOR**2 * np.mean(colours**2, axis=0) + np.finfo(float).tiny
    spread = colours.var(axis=0) + floor
    # Texture can pass for noise, but no noise can exceed what the two images disagree by.
    most = np.maximum(residual * (1 + 20 / len(colours) ** 0.75) / averaging, floor)
    msi_noise = np.sqrt(np.clip(msi_noise**2, floor, most))
    relative_residual = np.sqrt(residual / spread)
    return SensorModel(found, gain, offset, blur, hsi_noise, msi_noise, relative_residual)


def estimate_response(spectra: Array, colours: Array) -> tuple[Array, Array, Array]:
    """(response, gain, offset) by smooth non-negative least squares, from denoised spectra.

    Each row of the response sums to one. It is determined only along the spectra that the scene
    holds: it predicts the MSI, but need not look like the sensor's true curves.

    For each sharp band, z (n,) is its degraded image, and Y (n, S) holds the denoised spectra of
    the same coarse pixels. With g the gain that the bands have in common, its weights r ≥ 0
    minimise

        ‖z/g − Y·r − offset‖² / v + (S/a)²·(‖r‖² + (ℓ·S)²·‖D·r‖²) + (Σr − 1)² / t²,

    where v is the variance of the residual, which is refined with r, and D takes differences
    between neighbouring bands. The smoothness term follows section IV of Simões, Bioucas-Dias,
    Almeida and Chanussot, IEEE TGRS 53(6), 2015, doi:10.1109/TGRS.2014.2375320. The other terms are
    ours.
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
