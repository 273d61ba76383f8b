import numpy as np
import pytest
from scipy.linalg import null_space

from hsisr_cli.solvers.misfit import measure_misfit
from tests.scenes import small_problem


@pytest.fixture(scope="module")
def case():
    return small_problem()


def test_the_true_answer_gets_no_warning(case):
    assert measure_misfit(*case).warning is None


def test_a_flat_result_misses_the_images(case):
    problem, _ = case
    flat = np.broadcast_to(problem.hsi.mean(axis=(0, 1)), problem.shape)
    assert "misses the" in measure_misfit(problem, flat).warning


def test_noise_that_neither_image_sees_is_still_noticed(case):
    problem, answer = case
    invisible = null_space(problem.response)
    noise = np.random.default_rng(0).normal(0, 0.2, (*answer.shape[:2], invisible.shape[1]))
    noise -= problem.blur.degrade(noise).repeat(problem.ratio, 0).repeat(problem.ratio, 1)
    sound, drifted = (measure_misfit(problem, answer + x) for x in (0, noise @ invisible.T))
    assert (drifted.hsi, drifted.msi) == pytest.approx((sound.hsi, sound.msi))
    assert "spectral variation" in drifted.warning
