import numpy as np
import pytest
from scipy.stats import spearmanr

import hsisr_cli
from tests.scenes import broad_response, psnr, small_problem, solve


def test_the_interval_covers_the_truth_and_ranks_the_errors():
    lr, hr, reference = hsisr_cli.simulate("indian-pines", seed=3)
    fused = hsisr_cli.fuse(lr, hr, method="guided", uncertainty=True)
    error, predicted = np.abs(fused.data - reference.data), fused.uncertainty
    assert 0.85 < np.mean(error < 1.645 * predicted) < 0.95
    assert spearmanr(error.ravel()[::97], predicted.ravel()[::97]).statistic > 0.4


def test_the_nonlinear_map_learns_what_a_linear_one_cannot():
    rng = np.random.default_rng(0)
    grey = rng.uniform(0.2, 1, (48, 48)).repeat(2, axis=0).repeat(2, axis=1)[1:-1, 1:-1][:92, :92]
    scene = np.stack([grey, grey, 1 + np.sin(7 * grey), 1 + np.cos(5 * grey)], axis=2)
    scene = scene.repeat(3, axis=2)
    lr, hr, _ = hsisr_cli.simulate(scene, ratio=4, srf=broad_response(4, 12)[:2], snr_msi=50)
    linear, curved = (
        psnr(scene, hsisr_cli.fuse(lr, hr, method="guided", parameters={"nonlinear": on}).data)
        for on in (False, True)
    )
    assert curved > linear + 6


@pytest.mark.parametrize("step", ["denoise", "smooth_spectra"])
def test_each_noise_step_earns_its_place(step):
    problem, answer = small_problem(48, 48, 80, ratio=8, snr=20)
    with_it, without = (
        psnr(answer, solve("guided", problem, **{step: on})) for on in (True, False)
    )
    assert with_it > without + 0.1
