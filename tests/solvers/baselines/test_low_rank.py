"""LTMR and LTTR, with all patches in one group, against their published iterations."""

import numpy as np
import pytest

from tests.literal import dense_fusion, filter_patches, shrink_by_svd
from tests.scenes import small_problem, solve

SIDE, STRIDE, RHO, LAMBDA = 4, 3, 1e-3, 1e-4
SETTINGS = {"groups": 1, "patch": SIDE, "stride": STRIDE, "lambda": LAMBDA, "iterations": 4}


@pytest.fixture
def problem():
    return small_problem(12, 10, bands=6, msi_bands=2, ratio=2, snr=25)[0]


def published_iteration(hsi, msi, response, blur, shrinkers):
    copies = np.array([blur.interpolate(hsi)] * len(shrinkers))
    duals = np.zeros_like(copies)
    for _ in range(SETTINGS["iterations"]):
        prior = np.mean(copies + duals, axis=0)
        cube = dense_fusion(hsi, msi, response, blur, prior, RHO * len(shrinkers))
        for t, shrink in enumerate(shrinkers):
            copies[t] = filter_patches(cube - duals[t], SIDE, STRIDE, shrink)
        duals += copies - cube
    return cube


def shrink_slices(patches):
    by_column = patches.swapaxes(1, 2)
    slices = np.fft.fft(by_column.reshape(len(patches), SIDE**2, -1), axis=1)
    shrunk = [shrink_by_svd(slices[:, f], LAMBDA / (2 * RHO)) for f in range(SIDE**2)]
    return np.fft.ifft(np.stack(shrunk, 1), axis=1).real.reshape(patches.shape).swapaxes(1, 2)


def train_shrinker(t):
    def shrink(patches):
        tensor = np.moveaxis(patches, 0, -1)
        unfoldings = [tensor.reshape(np.prod(tensor.shape[:u]), -1) for u in (1, 2, 3)]
        roots = np.sqrt([min(matrix.shape) for matrix in unfoldings])
        shrunk = shrink_by_svd(unfoldings[t], LAMBDA * roots[t] / roots.sum() / (2 * RHO))
        return np.moveaxis(shrunk.reshape(tensor.shape), -1, 0)

    return shrink


def test_ltmr(problem):
    hsi, msi = problem.hsi / problem.peak, problem.msi / problem.peak
    basis = np.linalg.svd(hsi.reshape(-1, 6))[2][:4].T
    cube = published_iteration(
        hsi @ basis, msi, problem.response @ basis, problem.blur, [shrink_slices]
    )
    found = solve("ltmr", problem, subspace=4, **SETTINGS)
    assert found == pytest.approx(cube @ basis.T * problem.peak, abs=1e-3)


def test_lttr(problem):
    images = problem.hsi / problem.peak, problem.msi / problem.peak
    shrinkers = [train_shrinker(t) for t in range(3)]
    cube = published_iteration(*images, problem.response, problem.blur, shrinkers)
    assert solve("lttr", problem, **SETTINGS) == pytest.approx(cube * problem.peak, abs=1e-3)
