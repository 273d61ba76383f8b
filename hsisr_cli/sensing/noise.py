"""Noise levels, estimated from the images themselves, and the bands that show more than noise.

Both estimators assume Gaussian noise that is independent between pixels and between bands. They
look for directions in which the signal has no energy: among the spectra for the HSI, and among
small patches for the MSI. Each returns a standard deviation for every band, in the image's units.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import valid_pixels

# As a share of the signal (60 dB). It keeps weights moderate on noise-free data.
NOISE_FLOOR = 1e-3
# A residual counts as more than noise when its variance is this many times the estimated one.
NOISE_MARGIN = 1.5
# Bounds on the work: the subspace's dimension, and the spectra or patches that are looked at.
MOST_SIGNAL_DIRECTIONS = 30
MOST_SAMPLES = 16_000
# A selection of flat patches keeps at least this many.
FEWEST_PATCHES = 400
# Under pure noise, the weakest fifth of the directions holds at least this share of the mean.
FLAT_FLOOR = 0.9
# In nanometres: where water vapour lets almost no sunlight through.
WATER_VAPOUR = ((1340, 1460), (1790, 1970), (2480, 2600))
# A band is weak under this share of the median band's contrast-to-noise ratio, unless its own is
# clear anyway. Within the ranges above, the second share is enough.
WEAK, WEAK_IN_VAPOUR, CLEAR_CONTRAST = 0.25, 0.7, 3
# Garbage that many bands share passes for signal along the spectrum, but not between neighbouring
# pixels. It has less than this share of the median band's correlation, if that is a clear one.
INCOHERENT, CLEAR_CORRELATION = 0.3, 0.3
# A sound band's mean is this many times its spread, and this share of the median band's mean.
CLEAR_LEVEL, DIM = 10, 0.7
_ENOUGH_PIXELS = 4096


def signal_subspace(whitened: Array) -> Array:
    """The orthonormal directions of (pixels, bands) spectra that stand above unit noise."""
    count, bands = whitened.shape
    values, vectors = _principal_axes(whitened)
    rank = np.count_nonzero(values > noise_edge(count, bands))
    # A view would be copied on its way to a worker, and products with the copy round otherwise.
    return np.ascontiguousarray(vectors[:, : min(max(rank, 1), MOST_SIGNAL_DIRECTIONS)])


def _principal_axes(spectra: Array, moments: Array | None = None) -> tuple[Array, Array]:
    """The moments' eigenvalues from the largest down, and the vectors of those that can count."""
    count, bands = spectra.shape
    if count < bands:
        _, sizes, rows = np.linalg.svd(spectra, full_matrices=False)
        return np.pad(sizes**2 / count, (0, bands - count)), rows.T
    values, vectors = np.linalg.eigh(spectra.T @ spectra / count if moments is None else moments)
    return values[::-1], vectors[:, ::-1]


def estimate_hsi_noise(spectra: Array) -> Array:
    """The (S,) standard deviations σ, from (n, S) spectra.

    The spectra over σ have k principal directions v above the noise, with eigenvalues e. What these
    leave of band b's mean square m_b is noise, of which they also absorb a part:

        σ_b² ← (m_b − σ_b²·Σ e·v_b²) / (1 − Σ v_b²) · n / (n − k).

    The directions depend on σ, so the two are refined in turn. Differences between bands are kept
    only as far as they exceed the scatter of the estimates.
    """
    spectra = spectra[:: 1 + len(spectra) // MOST_SAMPLES]
    count, bands = spectra.shape
    moments = spectra.T @ spectra / count
    floor = NOISE_FLOOR**2 * np.trace(moments) / bands
    if min(count, bands) < 3:
        return np.full(bands, np.sqrt(floor))
    variance = np.maximum(_neighbour_residual_variance(moments, count), floor)
    for _ in range(4):
        noise = np.sqrt(variance)
        values, vectors = _principal_axes(spectra / noise, moments / np.outer(noise, noise))
        rank = _signal_rank(values, count)
        signal = vectors[:, :rank] ** 2
        kept, freedom = np.maximum(1 - signal.sum(axis=1), 1e-6), count - rank
        left = np.diag(moments) - variance * (signal @ values[:rank])
        measured = left / kept * count / freedom
        variance = _shrink_to_common(np.maximum(measured, floor), scatter=2 / (freedom * kept))
    return np.asarray(np.sqrt(variance))


def estimate_msi_noise(windows: Sequence[Array]) -> Array:
    """The (s,) standard deviations, from (rows, cols, s) windows.

    The variance is the energy of the flattest patches along the weakest principal directions of
    all patches. Noise is equally strong in every direction, but texture keeps fading towards the
    weakest. So the estimate is lowered as far as the energy still falls among them.

    The idea is that of Liu, Tanaka and Okutomi, IEEE TIP 22(12), 2013,
    doi:10.1109/TIP.2013.2283400. The joint treatment of the bands and the lowering are ours.
    """
    bands = windows[0].shape[2]
    power = np.mean([np.nanmean(np.square(w, dtype=float), axis=(0, 1)) for w in windows], axis=0)
    floor = NOISE_FLOOR**2 * power
    details = _patch_details(windows, side=7 if bands == 1 else 5 if bands <= 5 else 3)
    size = bands * details.shape[2]
    if len(details) < 4 * size:
        return np.asarray(np.sqrt(floor))
    # Directions are found on one half and measured on the other, or the energy would be too low.
    training, held_out = (half.reshape(-1, size) for half in np.array_split(details, 2))
    covariance = training.T @ training / len(training)
    within_bands = np.einsum("bibj->bij", covariance.reshape(bands, -1, bands, size // bands))
    variance = np.maximum(np.linalg.eigvalsh(within_bands)[:, 0], floor)
    weak = size * 3 // 5
    for _ in range(4):
        deviation = np.repeat(np.sqrt(variance), size // bands)
        directions = np.linalg.eigh(covariance / np.outer(deviation, deviation))[1]
        faint, strong = np.split(directions / deviation[:, None], [weak], axis=1)
        energy = np.mean((_flattest(held_out, strong, 1 / 8) @ faint) ** 2, axis=0)
        shares = (directions[:, :weak] ** 2).reshape(bands, -1, weak).sum(axis=1) + 1e-6
        variance = np.maximum(variance * (shares @ energy) / shares.sum(axis=1), floor)
        flat = _flattest(training, strong, 2 / 3)
        covariance = flat.T @ flat / len(flat)
    fall = np.mean(energy[: max(weak // 5, 1)]) / (np.mean(energy) + 1e-30)
    variance = np.maximum(variance * min(fall / FLAT_FLOOR, 1) ** 2, floor)
    # Texture alone makes equally noisy bands differ by about this much.
    return np.sqrt(_shrink_to_common(variance, scatter=np.full(bands, 0.15**2)))


def _flattest(patches: Array, directions: Array, share: float) -> Array:
    """The share of the patches that has the least energy along these directions."""
    along = patches @ directions
    energy = np.einsum("pd,pd->p", along, along)
    return patches[np.argsort(energy)[: max(int(share * len(patches)), FEWEST_PATCHES)]]


def noise_edge(count: float, bands: int) -> float:
    """The largest eigenvalue that the covariance of unit white noise reaches: (1 + √(S/n))².

    Marchenko and Pastur (1967), doi:10.1070/SM1967v001n04ABEH001994.
    """
    return float((1 + np.sqrt(bands / count)) ** 2)


def _signal_rank(descending: Array, count: int) -> int:
    """How many eigenvalues stand above the noise that the remaining ones imply."""
    bands = len(descending)
    most = min(MOST_SIGNAL_DIRECTIONS, min(count, bands) // 2)
    for rank in range(1, most):
        level = descending[rank:].mean()
        if descending[rank] <= 1.05 * level * noise_edge(count - rank, bands - rank):
            return rank
    return most


def _neighbour_residual_variance(moments: Array, count: int) -> Array:
    """The variance of each band that the bands next to it cannot predict."""
    bands = len(moments)
    width = max(2, min(9, bands, count // 3))
    groups = np.clip(np.arange(bands) - width // 2, 0, bands - width)[:, None] + np.arange(width)
    blocks = moments[groups[:, :, None], groups[:, None, :]]
    precision = np.linalg.inv(blocks + 1e-12 * np.trace(moments) * np.eye(width))
    own = np.arange(bands) - groups[:, 0]
    return np.asarray(1 / precision[np.arange(bands), own, own])


def _shrink_to_common(variance: Array, scatter: Array) -> Array:
    """Shrink variances towards their common value; ``scatter`` is the variance of their logs."""
    common = np.average(np.log(variance), weights=1 / scatter)
    deviation = np.log(variance) - common
    excess = np.mean(deviation**2 / scatter) - 1 - 2 * np.sqrt(2 / len(variance))
    spread = max(excess, 0) / np.mean(1 / scatter)
    return np.asarray(np.exp(common + deviation * spread / (spread + scatter)))


def _patch_details(windows: Sequence[Array], side: int) -> Array:
    """(patches, bands, side² − 1): random complete patches, less their means, orthonormally."""
    rng = np.random.default_rng(0)
    found: list[Array] = [np.empty((0, windows[0].shape[2], side**2))]
    for window in (w for w in windows if min(w.shape[:2]) >= side):
        complete = valid_pixels(window)
        for axis in (0, 1):
            complete = reduce(np.logical_and, sliding_window_view(complete, side, axis).T).T
        chosen = rng.permutation(np.flatnonzero(complete))[: MOST_SAMPLES // len(windows)]
        corners = np.unravel_index(chosen, complete.shape)
        patches = sliding_window_view(window, (side, side), axis=(0, 1))[corners]
        found.append(patches.reshape(len(patches), *found[0].shape[1:]))
    patches = rng.permutation(np.concatenate(found))
    # Saturated and blanked areas hold no noise, and say nothing about the rest.
    patches = patches[(patches != patches[:, :, :1]).any(axis=(1, 2))]
    without_mean = np.linalg.svd(np.ones((1, side**2)))[2][1:].T
    return np.tensordot(patches, without_mean, 1)


def _middle_rows(windows: Sequence[Array]) -> Sequence[Array]:
    """A strip of each window, if there are many."""
    total = sum(window[..., 0].size for window in windows)
    if len(windows) == 1 or total <= _ENOUGH_PIXELS:
        return windows
    halves = [max(2, len(window) * _ENOUGH_PIXELS // total // 2) for window in windows]
    strips = [w[len(w) // 2 - n : len(w) // 2 + n] for w, n in zip(windows, halves, strict=True)]
    return strips if any(np.isfinite(strip).any() for strip in strips) else windows


def informative_bands(windows: Sequence[Array], noise: Array, wavelengths: Array | None) -> Mask:
    """From windows of a cube, and its bands' noise. At least one band is kept."""
    windows = _middle_rows(windows)
    table = np.concatenate([window.reshape(-1, len(noise)) for window in windows], dtype=float)
    variance = np.nanvar(table, axis=0) + 1e-300
    contrast = np.sqrt(np.maximum(variance / noise**2 - 1, 0))
    usual = np.median(contrast)
    weak = contrast < min(max(WEAK * usual, 1), CLEAR_CONTRAST, contrast.max() / 2)
    steps = np.concatenate(
        [np.diff(w, axis=a).reshape(-1, len(noise)) for w in windows for a in (0, 1)]
    )
    if len(steps := steps[np.isfinite(steps).all(axis=1)]):
        correlation = 1 - np.mean(np.square(steps, dtype=float), axis=0) / (2 * variance)
        if (typical := np.median(correlation)) > CLEAR_CORRELATION:
            weak |= correlation < INCOHERENT * typical
    # Where a scene's materials are equally bright, a band has no contrast, and is sound even so.
    level = np.nanmean(table, axis=0)
    weak &= (level**2 < CLEAR_LEVEL**2 * variance) | (level < DIM * np.median(level))
    if wavelengths is not None:
        absorbed = [(low < wavelengths) & (wavelengths < high) for low, high in WATER_VAPOUR]
        weak |= np.any(absorbed, axis=0) & (contrast < WEAK_IN_VAPOUR * usual)
    return np.asarray(~weak | weak.all())
