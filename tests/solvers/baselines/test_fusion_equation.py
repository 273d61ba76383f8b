import numpy as np
import pytest

from hsisr_cli.solvers.baselines.observations import unit_scaled
from hsisr_cli.solvers.baselines.splitting import FusionEquation
from tests.literal import BLURS, dense_fusion
from tests.scenes import small_problem


@pytest.mark.parametrize("blur", BLURS.values(), ids=BLURS)
@pytest.mark.parametrize("msi_weight", [0, 2.5])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-4)])
def test_equals_the_dense_minimiser(blur, msi_weight, dtype, tolerance):
    problem, _ = small_problem(12, 9, bands=5, msi_bands=2, blur=blur)
    observed = unit_scaled(problem, equalise_noise=False)
    prior = np.random.default_rng(0).uniform(size=problem.shape).astype(dtype)

    found = FusionEquation(observed, msi_weight).solve(prior, 1e-3)

    images = observed.hsi, observed.msi, observed.response, blur
    assert found.dtype == dtype
    assert found == pytest.approx(dense_fusion(*images, prior, 1e-3, msi_weight), abs=tolerance)
