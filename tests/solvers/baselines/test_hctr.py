import numpy as np
import pytest

from hsisr_cli.errors import UsageError
from hsisr_cli.solvers.baselines import hctr
from hsisr_cli.solvers.fctn.paper import random_start
from tests.scenes import psnr, small_problem, solve


def test_the_network_is_the_trace_of_a_product_of_cores():
    problem, _ = small_problem(16, 16, 6)
    structure = hctr.ring_structure(problem, hctr.Parameters(factors=(4, 2, 2), ranks=(2, 5, 4, 3)))
    factors = random_start(structure, 6, 4, seed=0).factors
    ring = np.einsum("iba,jbc,kcd,lad->ijkl", *(factor.squeeze() for factor in factors))
    np.testing.assert_allclose(structure.compose(factors), ring)


@pytest.mark.parametrize("tuning", ["authors", "noise-aware"])
def test_it_beats_interpolation(tuning):
    problem, answer = small_problem(64, 64, ratio=8)
    fused = solve("hctr", problem, tuning=tuning, iterations=25)
    assert psnr(answer, fused) > psnr(answer, solve("bicubic", problem)) + 3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"factors": "8,3,2", "ranks": "2,8,3"}, "give 4 ranks"), ({"factors": "48"}, "at least two")],
)
def test_a_ring_that_cannot_close_is_refused(settings, cause):
    with pytest.raises(UsageError, match=cause):
        solve("hctr", small_problem()[0], **settings)
