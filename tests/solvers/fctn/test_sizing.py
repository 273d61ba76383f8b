from dataclasses import replace

import numpy as np
import pytest

from hsisr_cli.errors import UsageError
from hsisr_cli.solvers.fctn.sizing import NetworkParameters, choose_structure, count_patterns
from hsisr_cli.solvers.method import parse_parameters
from tests.scenes import small_problem


@pytest.fixture(scope="module")
def problem():
    return small_problem(48, 40, ratio=4)[0]


def structure(problem, **settings):
    return choose_structure(problem, parse_parameters(NetworkParameters, settings, "fctn"))


def test_the_papers_settings_are_taken_as_given(problem):
    found = structure(problem, factors="8,8,2,2", ranks="37,3,3,2,9,4,2,4,2,2")
    assert found.shapes(103) == [
        (64, 37, 3, 3, 2),
        (64, 37, 9, 4, 2),
        (4, 3, 9, 4, 2),
        (4, 3, 4, 4, 2),
        (103, 2, 2, 2, 2),
    ]


def test_what_is_given_sets_the_order_of_the_rest(problem):
    assert len(structure(problem, ranks="4,1,1,1,2,2,2,1,1,1").tensorisation.modes) == 4
    assert structure(problem, row_factors="4,12").tensorisation.col_factors == (8, 5)
    assert structure(problem, factors="8,6", col_factors="4,10").tensorisation.modes == (32, 60)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"factors": "8,5"}, "cannot cover 48 rows"),
        ({"col_factors": "6,8"}, "col_factors=6,8 must begin with a multiple of the ratio, 4"),
        ({"factors": "8,800,800"}, "far more than"),
        ({"factors": "4,2,2,2,2,1,1,1,1"}, "more than 8 values"),
        ({"row_factors": "8,6", "col_factors": "8,5,1"}, "as many for each"),
        ({"ranks": "3,3"}, "no upper triangle"),
        ({"factors": "8,3,2", "ranks": "3,3,3"}, "need 6"),
        ({"ranks": "500,500,2"}, "too large"),
        ({"ranks": "0,1,1"}, "at least 1"),
    ],
)
def test_bad_settings_name_the_cause(problem, settings, cause):
    with pytest.raises(UsageError, match=cause):
        structure(problem, **settings)


def test_patterns_are_counted_above_the_noise(problem):
    rng, layout = np.random.default_rng(0), structure(problem, factors="4,12").tensorisation
    layout = replace(layout, col_factors=(4, 10))
    patches = rng.normal(size=(16, 5)) @ rng.normal(size=(5, 480)) + rng.normal(0, 0.1, (16, 480))
    seen = replace(problem, msi=layout.to_image(patches), msi_noise=np.full(4, 0.1))
    assert count_patterns(seen, layout) == 5
