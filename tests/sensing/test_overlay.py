import numpy as np
import pytest

from hsisr_cli.sensing.overlay import Overlay
from tests.sensing.alignment.views import CENTRES, GROUND, PIXELS, RATIO, ground_at

BLOCKS = Overlay.of_blocks(CENTRES.shape, RATIO)
INNER = np.s_[8:-8, 8:-8]


def bend(points):
    return np.sin(points[..., ::-1] / 20) + 0.02 * points


def test_blocks_need_no_resampling():
    assert BLOCKS.centres[2, 3].tolist() == [9.5, 13.5]
    assert BLOCKS.view(GROUND) is GROUND
    assert not BLOCKS.displaced(np.array([0, 0.1])).is_blocks


def test_positions_carry_on_past_a_single_row():
    overlay = Overlay.of_blocks((1, 3), RATIO).displaced(np.array([1, -2]))
    assert overlay.place(np.array([-1, 5])) == pytest.approx([-3.5, 23.5])


def test_locate_undoes_place_on_a_bent_overlay():
    overlay = BLOCKS.displaced(bend(CENTRES))
    indices = np.random.default_rng(0).uniform(-2, 26, (10, 10, 2))
    np.testing.assert_allclose(overlay.locate(overlay.place(indices)), indices, atol=1e-3)


def test_the_view_is_the_ground_that_the_coarse_sensor_saw():
    viewed = BLOCKS.displaced(bend(CENTRES)).view(GROUND)
    np.testing.assert_allclose(viewed[INNER], ground_at(PIXELS - bend(PIXELS))[INNER], atol=0.01)


def test_gaps_move_with_the_view_and_what_lies_outside_is_missing():
    sharp = GROUND.copy()
    sharp[20, 30] = np.nan
    missing = np.isnan(BLOCKS.displaced(np.array([2, 0])).view(sharp)).any(axis=2)
    assert missing[:2].all()
    assert np.argwhere(missing[2:]).tolist() == [[20, 30]]


def test_each_sharp_pixel_takes_the_value_of_its_coarse_pixel():
    labels = np.arange(1, 24 * 24 + 1).reshape(24, 24)
    on_blocks = np.kron(labels, np.ones((RATIO, RATIO), int))
    np.testing.assert_array_equal(BLOCKS.spread(labels), on_blocks)
    spread = BLOCKS.displaced(np.array([0, 3])).spread(labels)
    np.testing.assert_array_equal(spread, np.pad(on_blocks[:, 3:], ((0, 0), (0, 3))))
