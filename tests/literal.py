"""Slow, plain versions of what the comparison methods compute, to check the fast ones against."""

import numpy as np

from hsisr_cli.sensing.blur import Blur

BLURS = {
    "box": Blur.box(3),
    "gaussian": Blur.gaussian(3),
    "shifted": Blur.gaussian(3).shifted((1.5, -1)),
    "non-separable": Blur.from_kernel(3, np.eye(5) + np.tri(5), "streak"),
}


def blur_matrix(blur, rows, cols):
    """H as a dense (coarse pixels, fine pixels) matrix."""
    return blur.degrade(np.eye(rows * cols).reshape(rows, cols, -1)).reshape(-1, rows * cols)


def dense_fusion(hsi, msi, response, blur, prior, penalty, msi_weight=1):
    """The minimiser of ‖hsi − HX‖² + msi_weight·‖msi − XRᵀ‖² + penalty·‖X − prior‖²."""
    rows, cols, bands = prior.shape
    spatial = np.kron(blur_matrix(blur, rows, cols), np.eye(bands))
    spectral = np.kron(np.eye(rows * cols), response)
    normal = spatial.T @ spatial + msi_weight * spectral.T @ spectral + penalty * np.eye(prior.size)
    pull = spatial.T @ hsi.ravel() + msi_weight * spectral.T @ msi.ravel() + penalty * prior.ravel()
    return np.linalg.solve(normal, pull).reshape(prior.shape)


def shrink_by_svd(matrix, threshold):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    shrunk = [
        (v + np.sqrt(v**2 - 4 * threshold)) / 2 if v**2 > 4 * threshold else 0 for v in values
    ]
    return left * shrunk @ right


def filter_patches(cube, side, stride, function):
    """Passes all patches, as (member, row, column, band), through a function and averages them."""
    down, across = (sorted({*range(0, n - side, stride), n - side}) for n in cube.shape[:2])
    windows = [np.s_[i : i + side, j : j + side] for i in down for j in across]
    total, cover = np.zeros(cube.shape), np.zeros(cube.shape)
    for window, patch in zip(windows, function(np.array([cube[w] for w in windows])), strict=True):
        total[window] += patch
        cover[window] += 1
    return total / cover
