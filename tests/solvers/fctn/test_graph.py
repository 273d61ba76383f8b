import numpy as np
import pytest

from hsisr_cli.solvers.fctn.network import Structure, Tensorisation
from hsisr_cli.solvers.fctn.paper import graph_penalty, random_start
from hsisr_cli.solvers.fctn.sizing import GraphParameters


def penalty(levels, **settings):
    """For an HSI of one pixel."""
    start = random_start(Structure(Tensorisation(1, 1, (1,), (1,)), (1,)), len(levels), 1, seed=0)
    return graph_penalty(GraphParameters(**settings), np.reshape(levels, (1, 1, -1)), 0.1, start)


def test_the_literal_graph_by_hand():
    weight = 0.1 * np.exp(-(20**2) / (2 * 10**2))
    np.testing.assert_allclose(penalty([5.0, 25.0]), [[weight, -weight], [-weight, weight]])


def test_each_band_joins_its_twenty_nearest():
    assert np.flatnonzero(penalty(np.arange(60.0))[0]).tolist() == list(range(21))


@pytest.mark.parametrize(
    ("levels", "settings"),
    [([0.0, 3000.0], {}), ([0.0, 1.0], {"graph": "none"}), ([0.0, 1.0], {"beta": 0}), ([1.0], {})],
)
def test_a_graph_that_does_nothing_is_left_out(levels, settings):
    assert penalty(levels, **settings) is None


def test_the_relative_graph_scales_as_the_data_term_does():
    levels = np.array([1.0, 2, 4, 9])
    small, large = (penalty(levels * unit, graph="relative") for unit in (1, 1e4))
    np.testing.assert_allclose(large, 1e8 * small)
