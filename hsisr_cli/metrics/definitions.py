"""The metrics that need a reference, each with its equation. docs/metrics.md cites the sources."""

from functools import lru_cache

import numpy as np

from hsisr_cli.metrics.patches import BLOCK, Conventions, Metric, PatchPair, mean_value
from hsisr_cli.raster import Array, Indices, Mask

SSIM_WINDOW = 11
SSIM_SIGMA = 1.5
K_LUMINANCE = 0.01
K_CONTRAST = 0.03


UIQI_WINDOW = 8
LAPLACIAN_WINDOW = 3
# Variances below this share of the squared level are rounding.
_FLAT = 1e-13


def error_sums(patch: PatchPair) -> Array:
    """(3, bands): the squared errors, the reference's values and the number of pixels."""
    reference, estimate = patch.spectra()
    errors = estimate - reference
    count = np.full(reference.shape[1], len(reference))
    return np.array([np.einsum("pb,pb->b", errors, errors), reference.sum(axis=0), count])


def band_mse(totals: Array) -> Array:
    """Each band's mean squared error."""
    return np.asarray(totals[0] / totals[2])


def band_psnr(totals: Array, conventions: Conventions) -> Array:
    """10 log₁₀(peak² / MSE) for each band."""
    return np.asarray(10 * np.log10(conventions.peaks**2 / band_mse(totals)))


def _psnr(totals: Array, conventions: Conventions) -> float:
    return float(band_psnr(totals, conventions).mean())


def _cube_psnr(totals: Array, conventions: Conventions) -> float:
    return float(10 * np.log10(conventions.peaks.max() ** 2 / band_mse(totals).mean()))


def _rmse(totals: Array, conventions: Conventions) -> float:
    return float(np.sqrt(band_mse(totals).mean()))


def _ergas(totals: Array, conventions: Conventions) -> float | None:
    """(100 / ratio) √(mean over bands of MSE / mean²)."""
    relative_error = float(np.sqrt(np.mean(band_mse(totals) / (totals[1] / totals[2]) ** 2)))
    return 100 / conventions.ratio * relative_error if conventions.ratio else None


PSNR = Metric("PSNR", "dB, mean over bands; {peak}", error_sums, _psnr, 2, "dB")
CUBE_PSNR = Metric(
    "Cube PSNR", "dB, from one mean squared error and one peak", error_sums, _cube_psnr, 2, "dB"
)
RMSE = Metric("RMSE", "in the reference's units", error_sums, _rmse, 4, higher_is_better=False)
ERGAS = Metric("ERGAS", "{ratio}", error_sums, _ergas, 3, higher_is_better=False)


def spectral_angles(reference: Array, estimate: Array) -> Array:
    """The angle in degrees between (..., bands) spectra.

    It is NaN where the reference is zero, and 90 where only the estimate is. Working from the
    difference keeps small angles exact, where an arc cosine would lose half its digits.
    """
    reference = np.asarray(reference, dtype=np.float64)
    difference = estimate - reference
    energy = np.vecdot(reference, reference)
    energy = np.where(energy > 0, energy, np.nan)
    along = np.vecdot(reference, difference) / energy
    difference -= along[..., None] * reference
    across = np.sqrt(np.vecdot(difference, difference) / energy)
    angles = np.degrees(np.arctan2(across, 1 + along))
    return np.where(estimate.any(axis=-1) | np.isnan(energy), angles, 90.0)


def angle_sums(patch: PatchPair) -> Array:
    """The angles, how many pixels have one, how many there are, and how many estimates are zero."""
    reference, estimate = patch.spectra()
    angles = spectral_angles(reference, estimate)
    defined, zeros = ~np.isnan(angles), ~estimate[angles == 90].any(axis=1)
    return np.array([angles[defined].sum(), defined.sum(), len(angles), zeros.sum()])


SAM = Metric(
    "SAM", "degrees, mean over pixels", angle_sums, mean_value, 2, "°", higher_is_better=False
)


def block_q2n(reference: Array, estimate: Array) -> float:
    """|cov(a, b*)| · 2 / (var a + var b) · 2|ā||b̄| / (|ā|² + |b̄|²) of (pixels, bands) spectra.

    a and b are the spectra as hypercomplex numbers, after each band is standardised by the
    reference's mean and deviation and raised by 1. Constant bands fill them to a power of two.
    """
    count, bands = reference.shape
    (a, mean_a), (b, mean_b) = centred(reference), centred(estimate)
    squares_a, squares_b = np.einsum("pb,pb->b", a, a), np.einsum("pb,pb->b", b, b)
    # A flat band is scaled as the field's MATLAB code scales it.
    flat_scale = np.where(mean_a == 0, 1, np.finfo(float).eps)
    scale = np.where(squares_a > 0, np.sqrt(squares_a / (count - 1)), flat_scale)

    size = 1 << (bands - 1).bit_length()
    norm_b = np.sum((1 + (mean_b - mean_a) / scale) ** 2) + size - bands
    agreement_of_means = 2 * np.sqrt(size * norm_b) / (size + norm_b)
    variance = np.sum((squares_a + squares_b) / scale**2)
    if variance == 0:
        return float(agreement_of_means)

    # The product is bilinear, so the bands' cross-covariance is all that it needs.
    components, signs = _product_table(bands)
    covariance = np.bincount(components, (signs * (a.T @ b) / np.outer(scale, scale)).ravel())
    return float(agreement_of_means * 2 * np.linalg.norm(covariance) / variance)


def centred(spectra: Array) -> tuple[Array, Array]:
    """(pixels, bands) spectra less their mean, and that mean. A flat band becomes exactly zero."""
    deviations = spectra - spectra[0]
    mean = deviations.mean(axis=0)
    deviations -= mean
    return deviations, spectra[0] + mean


@lru_cache(maxsize=4)
def _product_table(bands: int) -> tuple[Indices, Array]:
    """e_i · conj(e_j) = signs[i, j] · e_(i xor j), by Cayley and Dickson's doubling."""
    signs, conjugate = np.ones((1, 1)), np.ones(1)
    while len(signs) < bands:
        down = conjugate[:, None]
        signs = np.block(
            [[signs, down * signs * conjugate], [down * signs.T, -signs.T * conjugate]]
        )
        conjugate = np.concatenate([conjugate, -np.ones_like(conjugate)])
    indices = np.arange(bands)
    return (indices[:, None] ^ indices).ravel(), (signs * conjugate)[:bands, :bands]


def _q2n_sums(patch: PatchPair) -> Array:
    """A block weighs as much as the share of it that is present."""
    reference, estimate = patch.padded_spectra()
    if len(reference) < 2:
        return np.zeros(2)
    share = len(reference) / BLOCK**2
    return np.array([share * block_q2n(reference, estimate), share])


Q2N = Metric("Q2ⁿ", f"{BLOCK} × {BLOCK} blocks", _q2n_sums, mean_value, 3)


def similarities(reference: Array, estimate: Array, valid: Mask, peaks: Array) -> Array:
    """(windows, bands): the SSIM of each whole window of valid pixels in a small, finite patch."""
    if min(valid.shape) < SSIM_WINDOW:
        return np.empty((0, len(peaks)))
    # With s = x + y and d = x − y, the ratio 2xy / (x² + y²) is (s² − d²) / (s² + d²).
    level, spread = _moments(reference + estimate)
    level_error, spread_error = _moments(reference - estimate)
    level += 2 * (K_LUMINANCE * peaks) ** 2
    spread += 2 * (K_CONTRAST * peaks) ** 2
    with np.errstate(invalid="ignore"):
        values: Array = (level - level_error) / (level + level_error)
        values *= (spread - spread_error) / (spread + spread_error)
    if valid.all():
        return values.reshape(-1, len(peaks))
    whole: Mask = _local_mean(1.0 - valid[..., None])[..., 0] == 0
    return values[whole]


def _moments(patch: Array) -> tuple[Array, Array]:
    """The local squared mean and variance. The patch is overwritten."""
    squared_mean = _local_mean(patch)
    squared_mean *= squared_mean
    variance = _local_mean(np.square(patch, out=patch))
    variance -= squared_mean
    return squared_mean, variance


def _local_mean(patch: Array) -> Array:
    rows, cols, bands = patch.shape
    down = _gaussian_matrix(rows) @ patch.reshape(rows, -1)
    return _gaussian_matrix(cols) @ down.reshape(-1, cols, bands)


@lru_cache(maxsize=16)
def _gaussian_matrix(length: int) -> Array:
    """On a small patch, a dense matrix product is several times faster than a convolution."""
    radius = SSIM_WINDOW // 2
    distance = np.arange(length) - np.arange(radius, length - radius)[:, None]
    weights = np.exp(-(distance**2) / (2 * SSIM_SIGMA**2)) * (abs(distance) <= radius)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def ssim_sums(patch: PatchPair) -> Array:
    """(2, bands): the similarities, and the number of windows."""
    values = similarities(*patch.with_margin(SSIM_WINDOW - 1), patch.peaks)
    return np.array([values.sum(axis=0), np.full(len(patch.peaks), len(values))])


SSIM = Metric(
    "SSIM",
    f"{SSIM_WINDOW} × {SSIM_WINDOW} Gaussian window; the peak of PSNR",
    ssim_sums,
    mean_value,
    3,
)


def window_qualities(reference: Array, estimate: Array, valid: Mask) -> Array:
    """(windows, bands): Wang and Bovik's Q of each whole window of valid pixels."""
    if min(valid.shape) < UIQI_WINDOW:
        return np.empty((0, reference.shape[2]))
    x, y = (_window_mean(image, UIQI_WINDOW) for image in (reference, estimate))
    level = x * x + y * y
    spread = _window_mean(reference**2 + estimate**2, UIQI_WINDOW) - level
    shared = _window_mean(reference * estimate, UIQI_WINDOW) - x * y
    ones = np.ones_like(level)
    contrast = np.divide(2 * shared, spread, out=ones.copy(), where=spread > _FLAT * level)
    brightness = np.divide(2 * x * y, level, out=ones, where=level > 0)
    return np.asarray((contrast * brightness)[_is_whole(valid, UIQI_WINDOW)])


def laplacians(image: Array, valid: Mask) -> Array:
    """(pixels, bands): eight times a pixel less its eight neighbours, where all are valid."""
    if min(valid.shape) < LAPLACIAN_WINDOW:
        return np.empty((0, image.shape[2]))
    detail = 9 * (image[1:-1, 1:-1] - _window_mean(image, LAPLACIAN_WINDOW))
    return np.asarray(detail[_is_whole(valid, LAPLACIAN_WINDOW)])


def moments(x: Array, y: Array) -> Array:
    """(6, bands): the sums that `correlation` needs. Those of several patches add up."""
    products = (np.einsum("pb,pb->b", *pair) for pair in ((x, x), (y, y), (x, y)))
    return np.array([np.full(x.shape[1], len(x)), x.sum(axis=0), y.sum(axis=0), *products])


def correlation(sums: Array, conventions: Conventions) -> float | None:
    """The mean over bands of Pearson's coefficient. A band that is flat in the reference has none,
    and one that is flat only in the estimate counts as zero."""
    if not sums[0].any():
        return None
    _, x, y, xx, yy, xy = sums / sums[0]
    ours, theirs = xx - x * x, yy - y * y
    varies, follows = ours > _FLAT * xx, theirs > _FLAT * yy
    spread = np.sqrt(np.where(varies & follows, ours * theirs, np.inf))
    return float(((xy - x * y) / spread)[varies].mean()) if varies.any() else None


def _is_whole(valid: Mask, side: int) -> Mask:
    return np.asarray(_window_mean(1.0 - valid[..., None], side)[..., 0] == 0)


def _window_mean(patch: Array, side: int) -> Array:
    rows, cols, bands = patch.shape
    down = _box_matrix(rows, side) @ patch.reshape(rows, -1)
    return _box_matrix(cols, side) @ down.reshape(-1, cols, bands)


@lru_cache(maxsize=32)
def _box_matrix(length: int, side: int) -> Array:
    offsets = np.arange(length) - np.arange(length - side + 1)[:, None]
    return np.asarray(((offsets >= 0) & (offsets < side)) / side)


def _quality_sums(patch: PatchPair) -> Array:
    indices = window_qualities(*patch.with_margin(UIQI_WINDOW - 1))
    return np.array([indices.sum(), indices.size])


def _value_moments(patch: PatchPair) -> Array:
    return moments(*patch.spectra())


def _detail_moments(patch: PatchPair) -> Array:
    reference, estimate, valid = patch.with_margin(LAPLACIAN_WINDOW - 1)
    return moments(laplacians(reference, valid), laplacians(estimate, valid))


UIQI = Metric(
    "UIQI", "8 × 8 sliding window, mean over bands", _quality_sums, mean_value, 3, is_slow=True
)
CC = Metric(
    "CC", "Pearson's correlation, mean over bands", _value_moments, correlation, 4, is_slow=True
)
SCC = Metric("SCC", "CC after a 3 × 3 Laplacian", _detail_moments, correlation, 3, is_slow=True)
