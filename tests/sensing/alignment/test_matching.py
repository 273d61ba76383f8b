import numpy as np
import pytest

from hsisr_cli.sensing.alignment.matching import weigh
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.view import View
from tests.sensing.alignment.views import (
    BOX,
    PIXELS,
    RATIO,
    RESPONSE,
    block_means,
    displaced,
    ground_at,
)

INNER = np.s_[1:-1, 1:-1]


def step_of(images):
    """The shift of least cost, in fine pixels."""
    (evidence,), _ = weigh([View.of_blocks(images, BOX)])
    return RATIO * np.linalg.solve(evidence.stiffness.sum((0, 1)), evidence.pull.sum((0, 1)))


@pytest.mark.parametrize("axis", [0, 1])
def test_the_slopes_are_those_of_the_ground_for_each_coarse_pixel(axis):
    step = 1e-3 * np.eye(2)[axis]
    before, after = (block_means(ground_at(PIXELS + 0.3 + s)) @ RESPONSE.T for s in (-step, step))
    expected = (RATIO * (after - before) / 2e-3)[INNER]
    slopes = displaced(0).moved(np.full(2, -0.3 / RATIO)).gradients[INNER][:, :, axis]
    assert np.linalg.norm(slopes - expected) < 0.1 * np.linalg.norm(expected)


def test_the_evidence_points_to_a_small_shift_whatever_the_units():
    hsi, msi = displaced((0.4, -0.2)).pair
    assert step_of(Pair(hsi, msi)) == pytest.approx((0.4, -0.2), abs=0.05)
    assert step_of(Pair(1e4 * hsi, msi * (1, 20, 300) + 5)) == pytest.approx((0.4, -0.2), abs=0.05)


def test_a_cloud_does_not_mislead():
    hsi, msi = displaced((0.4, -0.2)).pair
    msi[30:46, 50:70] = 3
    assert step_of(Pair(hsi, msi)) == pytest.approx((0.4, -0.2), abs=0.08)


def test_gaps_and_edges_give_no_evidence():
    hsi, msi = displaced(0).pair
    hsi[5, 6], msi[40:44, 60:64] = np.nan, np.nan
    (evidence,), _ = weigh([View.of_blocks(Pair(hsi, msi), BOX)])
    expected = np.pad(np.ones((22, 22), bool), 1)
    expected[5, 6] = expected[10, 15] = False
    np.testing.assert_array_equal(evidence.cost > 0, expected)


def test_too_few_pixels_give_no_evidence():
    hsi, msi = displaced(1).pair
    (evidence,), unexplained = weigh([View.of_blocks(Pair(hsi[:5, :5], msi[:20, :20]), BOX)])
    assert (unexplained, evidence.pull.any()) == (0, False)
