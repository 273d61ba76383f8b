from itertools import islice

import numpy as np
import pytest

from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.baselines.hysure import iterate
from hsisr_cli.solvers.baselines.observations import unit_scaled
from tests.literal import BLURS, dense_fusion
from tests.scenes import psnr, small_problem, solve

ROWS, COLS = 12, 9


def posed_with_basis(blur):
    problem, _ = small_problem(ROWS, COLS, bands=8, msi_bands=4, blur=blur)
    endmembers = np.random.default_rng(0).uniform(size=(3, 8))
    return unit_scaled(problem, equalise_noise=False), endmembers


def circular_shift(down, across):
    return np.kron(np.roll(np.eye(ROWS), down, axis=1), np.roll(np.eye(COLS), across, axis=1))


def published_iteration(observed, endmembers, omega, lambda_, rho, count):
    """Four full-size copies and multipliers, with dense circular filters."""
    identity = circular_shift(0, 0)
    box = sum(circular_shift(i, j) for i in range(3) for j in range(3)) / 9
    filters = np.array([box, identity, *(circular_shift(*d) - identity for d in [(1, 0), (0, 1)])])
    sampled = np.arange(ROWS * COLS).reshape(ROWS, COLS)[::3, ::3].ravel()
    hsi, msi = observed.hsi.reshape(-1, 8), observed.msi.reshape(-1, 4)
    colours, ridge = endmembers @ observed.response.T, rho * np.eye(3)
    copies = duals = np.zeros((4, ROWS * COLS, 3))
    for _ in range(count):
        abundances = np.linalg.solve(sum(filters.mT @ filters), sum(filters.mT @ (copies + duals)))
        targets = filters @ abundances - duals
        copies = targets.copy()
        copies[0, sampled] = (hsi @ endmembers.T + rho * targets[0, sampled]) @ np.linalg.inv(
            endmembers @ endmembers.T + ridge
        )
        copies[1] = (omega * msi @ colours.T + rho * targets[1]) @ np.linalg.inv(
            omega * colours @ colours.T + ridge
        )
        length = np.sqrt(np.sum(targets[2:] ** 2, axis=(0, 2)))[:, None] + 1e-30
        copies[2:] *= np.maximum(1 - lambda_ / (rho * length), 0)
        duals = copies - targets
    return abundances.reshape(ROWS, COLS, 3)


def test_follows_the_published_iteration_for_a_block_mean():
    arguments = *posed_with_basis(BLURS["box"]), 0.7, 2e-3, 0.05
    found = next(islice(iterate(*arguments), 14, None))
    assert found == pytest.approx(published_iteration(*arguments, count=15), abs=1e-4)


@pytest.mark.parametrize("blur", BLURS.values(), ids=BLURS)
def test_without_total_variation_it_reaches_least_squares_for_any_blur(blur):
    observed = posed_with_basis(blur)[0].in_subspace(3)
    found = next(islice(iterate(observed, np.eye(3), 1, 0, 0.01), 600, None))
    images = observed.hsi, observed.msi, observed.response, blur
    assert found == pytest.approx(dense_fusion(*images, np.zeros(found.shape), 0), abs=1e-3)


def test_converges_where_a_shift_folds_the_blur_over_the_edge():
    problem, truth = small_problem(20, 16, blur=Blur.gaussian(1, 3).shifted((2, -3)))
    assert psnr(truth, solve("hysure", problem)) > psnr(truth, solve("bicubic", problem)) + 3
