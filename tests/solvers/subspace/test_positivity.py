from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli.solvers.subspace.positivity import keep_positive
from tests.scenes import small_problem


def test_the_neighbours_give_up_what_clipping_adds_and_only_where_no_value_came_negative():
    problem, _ = small_problem(40, 24, bands=3, msi_bands=2, ratio=2)
    cube = np.ones(problem.shape, np.float32)
    cube[20, 10, :2] = -0.6
    given = cube.copy()
    keep_positive(cube, replace(problem, nonnegative=np.array([True, False, True])))
    assert_array_equal(cube[..., 1:], given[..., 1:])
    # Clipping adds 0.6 to a block that sums to 3, and linear interpolation spreads that fifth.
    spread = np.array([0.25, 0.75, 0.75, 0.25])
    expected = np.maximum(given[..., 0], 0)
    expected[19:23, 9:13] *= 1 - 0.2 * np.outer(spread, spread)
    assert_allclose(cube[..., 0], expected, atol=1e-6)
