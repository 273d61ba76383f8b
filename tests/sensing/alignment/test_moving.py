import numpy as np
from scipy import ndimage

from hsisr_cli.sensing.alignment.moving import move_coarse, move_plainly
from hsisr_cli.sensing.view import View
from tests.sensing.alignment.views import (
    BOX,
    CENTRES,
    GROUND,
    RATIO,
    RESPONSE,
    block_means,
    displaced,
)

SHIFT = np.array([2, -1])
# Where the middle of each block of the sharp image lies in the displaced coarse image.
POINTS = (CENTRES + SHIFT - (RATIO - 1) / 2) / RATIO
TRUTH, INNER = block_means(GROUND), np.s_[2:-2, 2:-2]


def moved(images):
    view = View.of_blocks(images, BOX).moved(SHIFT / RATIO)
    spectra = GROUND.reshape(-1, GROUND.shape[2]) - 1
    slopes = np.linalg.lstsq(spectra @ RESPONSE.T, spectra)[0]
    return move_coarse(view, view.missing < 0.1, slopes, POINTS, block_means(images.msi))


def test_the_sharp_image_restores_what_interpolation_loses():
    images = displaced(SHIFT).pair
    guided, plain = (
        np.std((result - TRUTH)[INNER])
        for result in (moved(images), move_plainly(images.hsi, POINTS))
    )
    assert guided < 0.2 * plain


def test_a_gap_spoils_only_the_pixels_that_are_made_from_it():
    images = displaced(SHIFT).pair
    whole = moved(images)
    images.hsi[10, 10] = np.nan
    changes = np.abs(moved(images) - whole).max(axis=2)
    changes[8:12, 9:13] = 0
    assert changes.max() < 1e-3


def test_plain_moving_is_scipys_interpolation_and_keeps_gaps_and_edges_missing():
    points = np.add(POINTS, (0.2, 0))
    expected = ndimage.map_coordinates(TRUTH[..., 0], np.moveaxis(points, 2, 0), order=1)
    np.testing.assert_allclose(move_plainly(TRUTH, points, order=1)[INNER][..., 0], expected[INNER])
    holed = TRUTH.copy()
    holed[10, 10] = np.nan
    missing = np.isnan(move_plainly(holed, points)).any(axis=2)
    assert missing[-1].all()
    assert np.argwhere(missing[:-1]).tolist() == [[9, 10]]
