from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli.solvers.subspace.positivity import keep_positive
from tests.scenes import small_problem


def flat_problem():
    problem, _ = small_problem(40, 24, bands=3, msi_bands=2, ratio=2)
    return replace(
        problem, hsi=np.ones_like(problem.hsi), nonnegative=np.array([True, False, True])
    )


def test_the_neighbours_give_up_what_a_shadow_gains_and_only_where_no_value_came_negative():
    problem = flat_problem()
    cube = np.ones(problem.shape, np.float32)
    cube[20, 10, :2] = -0.6
    given = cube.copy()
    keep_positive(cube, problem)
    assert_array_equal(cube[..., 1:], given[..., 1:])
    # The knee is 0.03. The block then sums to 3 and a little, where it had 2.4.
    expected, spread = given[..., 0].copy(), np.array([0.25, 0.75, 0.75, 0.25])
    expected[20, 10] = 0.03 / np.sqrt(3 + 2 * 0.6 / 0.03)
    expected[19:23, 9:13] *= 1 - (1 - 2.4 / (3 + expected[20, 10])) * np.outer(spread, spread)
    assert_allclose(cube[..., 0], expected, atol=1e-6)


def test_a_shadow_keeps_its_texture():
    problem = flat_problem()
    cube = np.ones(problem.shape, np.float32)
    cube[20, ::2, 0] = np.linspace(-0.5, 0.02, 12)
    keep_positive(cube, problem)
    assert (np.diff(cube[20, ::2, 0], prepend=0) > 0).all()
