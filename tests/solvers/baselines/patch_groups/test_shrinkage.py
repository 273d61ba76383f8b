import numpy as np
import pytest

from hsisr_cli.solvers.baselines.splitting import (
    noise_threshold,
    shrink_singular_values,
)
from tests.literal import shrink_by_svd


def test_hand_worked_values():
    assert shrink_singular_values(np.diag([5, 3.9])[None], 4)[0] == pytest.approx(np.diag([4, 0]))


@pytest.mark.parametrize("shape", [(4, 9), (9, 4), (1, 6), (40, 30)])
@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("threshold", [0, 1.5, 1e4])
def test_equals_shrinking_a_full_svd(shape, imaginary, threshold):
    real, other = np.random.default_rng(0).normal(size=(2, 3, *shape))
    matrices = (real + imaginary * other) * np.reshape([0.01, 1, 3], (3, 1, 1))
    expected = np.array([shrink_by_svd(matrix, threshold) for matrix in matrices])
    assert shrink_singular_values(matrices, threshold) == pytest.approx(expected, abs=1e-9)


def test_the_noise_threshold_lies_at_the_edge_of_white_noise():
    noise, edge = np.random.default_rng(0).normal(0, 3, (1, 60, 200)), noise_threshold(3, 60, 200)
    assert not shrink_singular_values(noise, 1.1 * edge).any()
    assert shrink_singular_values(noise, 0.8 * edge).any()
