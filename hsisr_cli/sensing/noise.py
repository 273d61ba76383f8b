"""Noise levels, estimated from the images themselves."""

import numpy as np

from hsisr_cli.cube import Array


def signal_subspace(whitened: Array) -> Array:
    """The orthonormal directions of (pixels, bands) spectra that stand above unit noise."""
    count, bands = whitened.shape
    values, vectors = np.linalg.eigh(whitened.T @ whitened / count)
    rank = max(1, np.count_nonzero(values > (1 + np.sqrt(bands / count)) ** 2))
    return vectors[:, ::-1][:, :rank]


def estimate_hsi_noise(spectra: Array) -> Array:
    count, bands = spectra.shape
    values = np.linalg.svd(spectra, compute_uv=False) ** 2
    rank = min(15, min(count, bands) // 2)
    variance = values[rank:].sum() / ((count - rank) * (bands - rank))
    return np.full(bands, max(np.sqrt(variance), 1e-5 * np.sqrt(np.mean(spectra**2))))


def estimate_msi_noise(msi: Array) -> Array:
    patches = np.lib.stride_tricks.sliding_window_view(msi, (3, 3), axis=(0, 1))
    patches = patches.reshape(-1, 9 * msi.shape[2])
    values = np.linalg.eigvalsh(np.cov(patches.T))
    floor = 1e-10 * np.mean(msi**2)
    return np.full(msi.shape[2], np.sqrt(max(np.median(values[: len(values) // 2]), floor)))
