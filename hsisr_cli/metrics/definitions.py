"""Every metric, with its equation. docs/metrics.md cites the sources."""

import math
from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np
from numpy.typing import DTypeLike

from hsisr_cli.metrics.patches import BLOCK, Conventions, Metric, PatchPair, mean_value
from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.raster.scanning import spans
from hsisr_cli.sensing.gaps import valid_pixels

SSIM_WINDOW = 11
_GAUSSIAN = tuple(np.exp(-((np.arange(SSIM_WINDOW) - SSIM_WINDOW // 2) ** 2) / (2 * 1.5**2)))
_UIQI_BOX, _LAPLACIAN_BOX = (1.0,) * 8, (1.0,) * 3
# How many windows one matrix product gives along an axis. Fewer waste less work on zeros.
_WINDOWS_AT_ONCE = 8
K_LUMINANCE = 0.01
K_CONTRAST = 0.03

# Variances below this share of the squared level are rounding.
_FLAT = 1e-13

LEAST_COARSE_BLOCK = 4


def band_sums(spectra: Array) -> Array:
    """The sums over (pixels, bands), in short runs so that float32 loses little."""
    whole = len(spectra) - len(spectra) % BLOCK
    runs = spectra[:whole].reshape(BLOCK, -1, spectra.shape[1]).sum(axis=0)
    return np.asarray(runs.sum(axis=0, dtype=float) + spectra[whole:].sum(axis=0, dtype=float))


def error_sums(patch: PatchPair) -> Array:
    """(3, bands): the squared errors, the reference's values and the number of pixels."""
    reference, estimate = patch.spectra()
    errors = estimate - reference
    count = np.full(reference.shape[1], len(reference))
    return np.array([band_sums(np.square(errors, out=errors)), band_sums(reference), count])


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


def spectral_angles(reference: Array, estimate: Array, dtype: DTypeLike = np.float64) -> Array:
    """The angle in degrees between (..., bands) spectra.

    It is NaN where the reference is zero, and 90 where only the estimate is. Working from the
    difference keeps small angles exact, where an arc cosine would lose half its digits.
    """
    reference = np.asarray(reference, dtype)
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
    angles = spectral_angles(reference, estimate, reference.dtype).astype(np.float64)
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
    squares_a, squares_b = band_sums(a * a), band_sums(b * b)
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
    mean = band_sums(deviations) / len(spectra)
    deviations -= mean.astype(spectra.dtype)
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


def _window_means(patch: Array, weights: tuple[float, ...]) -> Array:
    """Over each whole square window. Small matrix products beat a convolution several times."""
    reach, matrix = len(weights) - 1, _window_matrix(weights).astype(patch.dtype)
    rows, cols = (max(side - reach, 0) for side in patch.shape[:2])
    down = np.empty((rows, *patch.shape[1:]), patch.dtype)
    means = np.empty((rows, cols, patch.shape[2]), patch.dtype)
    width = math.prod(patch.shape[1:])
    for given, found in ((patch.reshape(1, -1, width), down.reshape(1, -1, width)), (down, means)):
        for start in range(0, found.shape[1], _WINDOWS_AT_ONCE):
            part = found[:, start : start + _WINDOWS_AT_ONCE]
            span = part.shape[1] + reach
            np.matmul(matrix[: span - reach, :span], given[:, start : start + span], out=part)
    return means


@cache
def _window_matrix(weights: tuple[float, ...]) -> Array:
    shifts = np.eye(_WINDOWS_AT_ONCE)
    return np.array([np.convolve(shift, weights) / sum(weights) for shift in shifts])


def _in_whole_windows(values: Array, valid: Mask, weights: tuple[float, ...]) -> Array:
    """(windows, bands): the values of those windows that hold only valid pixels."""
    if valid.all():
        return values.reshape(-1, values.shape[2])
    return np.asarray(values[_window_means(1.0 - valid[..., None], weights)[..., 0] == 0])


def _ssim_terms(patch: Array) -> tuple[Array, Array]:
    """The local squared mean and variance. The patch is overwritten."""
    # Without its level, the squares keep the digits that the variance needs.
    level = patch[::4, ::4].mean(axis=(0, 1))
    patch -= level
    mean = _window_means(patch, _GAUSSIAN)
    variance = _window_means(np.square(patch, out=patch), _GAUSSIAN)
    variance -= mean * mean
    mean += level
    return np.square(mean, out=mean), variance


def ssim_sums(patch: PatchPair) -> Array:
    """(2, bands): the sum of SSIM (Wang and others, 2004) over the windows, and their number."""
    reference, estimate, valid = patch.with_margin(SSIM_WINDOW - 1)
    # With s = x + y and d = x − y, the ratio 2xy / (x² + y²) is (s² − d²) / (s² + d²).
    level, spread = _ssim_terms(reference + estimate)
    level_error, spread_error = _ssim_terms(reference - estimate)
    level += (2 * (K_LUMINANCE * patch.peaks) ** 2).astype(level.dtype)
    spread += (2 * (K_CONTRAST * patch.peaks) ** 2).astype(level.dtype)
    with np.errstate(invalid="ignore"):
        values: Array = (level - level_error) / (level + level_error)
        values *= (spread - spread_error) / (spread + spread_error)
    values = _in_whole_windows(values, valid, _GAUSSIAN)
    return np.array([band_sums(values), np.full(len(patch.peaks), len(values))])


SSIM = Metric(
    "SSIM",
    f"{SSIM_WINDOW} × {SSIM_WINDOW} Gaussian window; the peak of PSNR",
    ssim_sums,
    mean_value,
    3,
)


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


def _quality_sums(patch: PatchPair) -> Array:
    """Wang and Bovik's Q = 2 cov(x, y) / (var x + var y) · 2 x̄ȳ / (x̄² + ȳ²) of each window."""
    reference, estimate, valid = patch.with_margin(len(_UIQI_BOX) - 1, np.float64)
    x, y = (_window_means(image, _UIQI_BOX) for image in (reference, estimate))
    level = x * x + y * y
    spread = _window_means(reference**2 + estimate**2, _UIQI_BOX) - level
    shared = _window_means(reference * estimate, _UIQI_BOX) - x * y
    ones = np.ones_like(level)
    contrast = np.divide(2 * shared, spread, out=ones.copy(), where=spread > _FLAT * level)
    brightness = np.divide(2 * x * y, level, out=ones, where=level > 0)
    indices = _in_whole_windows(contrast * brightness, valid, _UIQI_BOX)
    return np.array([indices.sum(), indices.size])


def _value_moments(patch: PatchPair) -> Array:
    return moments(*(spectra.astype(np.float64) for spectra in patch.spectra()))


def _detail_moments(patch: PatchPair) -> Array:
    """The detail is eight times a pixel less its eight neighbours, where all are valid."""
    *images, valid = patch.with_margin(len(_LAPLACIAN_BOX) - 1, np.float64)
    details = (9 * (image[1:-1, 1:-1] - _window_means(image, _LAPLACIAN_BOX)) for image in images)
    return moments(*(_in_whole_windows(detail, valid, _LAPLACIAN_BOX) for detail in details))


UIQI = Metric(
    "UIQI", "8 × 8 sliding window, mean over bands", _quality_sums, mean_value, 3, is_slow=True
)
CC = Metric(
    "CC", "Pearson's correlation, mean over bands", _value_moments, correlation, 4, is_slow=True
)
SCC = Metric("SCC", "CC after a 3 × 3 Laplacian", _detail_moments, correlation, 3, is_slow=True)


def coarse_block_side(ratio: int) -> int:
    """The side, in coarse pixels, of the blocks over which Q is averaged."""
    return max(LEAST_COARSE_BLOCK, round(BLOCK / ratio))


@dataclass(frozen=True, eq=False)
class Distortions:
    """How far the likeness of each pair of bands changes from the coarse scale to the fine one.

    Likeness is Wang and Bovik's index Q, averaged over blocks that cover the same ground at both
    scales. The first ``hsi_bands`` are hyperspectral, and the others the sharp sensor's.
    """

    hsi_bands: int
    change: Array = field(default_factory=lambda: np.zeros((1, 1)))
    weight: int = 0

    @classmethod
    def of(cls, coarse: Array, fine: Array, hsi_bands: int) -> "Distortions":
        """For a window that starts at a block's corner. A pixel counts if both scales have it."""
        (rows, cols, bands), ratio = coarse.shape, len(fine) // len(coarse)
        complete = valid_pixels(fine).reshape(rows, ratio, cols, ratio).all(axis=(1, 3))
        footprints = fine.reshape(rows, ratio, cols, ratio, bands).swapaxes(1, 2)
        valid, change, weight = valid_pixels(coarse) & complete, np.zeros((bands, bands)), 0
        for block in spans(rows, cols, coarse_block_side(ratio)):
            if (count := int((present := valid[block]).sum())) > 1:
                sharp = quality_indices(footprints[block][present].reshape(-1, bands))
                change += count * (
                    sharp - quality_indices(coarse[block][present].astype(sharp.dtype))
                )
                weight += count
        return cls(hsi_bands, change, weight)

    def __add__(self, other: "Distortions") -> "Distortions":
        return Distortions(self.hsi_bands, self.change + other.change, self.weight + other.weight)

    @property
    def spectral(self) -> float | None:
        """Dλ: the mean absolute change over the pairs of hyperspectral bands."""
        return self._mean(self.change[np.triu_indices(self.hsi_bands, 1)])

    @property
    def spatial(self) -> float | None:
        """Ds: likewise over the pairs of a hyperspectral band and a sharp one."""
        return self._mean(self.change[: self.hsi_bands, self.hsi_bands :])

    def _mean(self, change: Array) -> float | None:
        return float(np.abs(change).mean() / self.weight) if self.weight and change.size else None


def quality_indices(spectra: Array) -> Array:
    """Q = 2 cov(x, y) / (var x + var y) · 2 x̄ȳ / (x̄² + ȳ²) for every pair of bands."""
    deviations, means = centred(spectra)
    means = means.astype(spectra.dtype)
    return _agreement(deviations.T @ deviations) * _agreement(np.outer(means, means))


def _agreement(products: Array) -> Array:
    """2 p_ij / (p_ii + p_jj), which is 1 where both are zero."""
    halves = np.diag(products) / 2
    total = halves[:, None] + halves
    agreement: Array = np.divide(products, total, out=np.ones_like(products), where=total > 0)
    return agreement
