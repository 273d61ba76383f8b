import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from hsisr_cli.sensing.alignment.fitting import (
    Displacement,
    fit_displacement,
    fit_field,
    rough_blur,
    unexplained_share,
)
from tests.sensing.alignment.views import (
    CENTRES,
    GROUND,
    PIXELS,
    POSITIONS,
    RATIO,
    block_means,
    displaced,
    view_of,
)

TILT = np.array([[0.01, 0.02], [-0.015, 0.005]])
DRIFT = np.sin(PIXELS[..., ::-1] / 14 + (0, 1))


def fitted(shifts, model="auto"):
    return fit_displacement([displaced(shifts)], [block_means(POSITIONS)], Displacement(), model)


@pytest.mark.parametrize("shift", [(0, 0), (0.3, -0.7), (-2.5, 1.5)])
def test_a_shift_is_found_with_nothing_more(shift):
    found = fitted(shift)
    assert found.shift == pytest.approx(shift, abs=0.03)
    assert found.warp is None


def test_an_affine_map_is_found_with_no_field():
    found = fitted((1, -0.5) + POSITIONS @ TILT)
    assert found.shift == pytest.approx((1, -0.5), abs=0.05)
    np.testing.assert_allclose(found.warp.tilt, TILT, atol=1e-3)
    assert not found.field


def test_a_drift_is_followed_to_a_tenth_of_a_fine_pixel():
    found = fitted(DRIFT)
    start = displaced(DRIFT).moved(found.at(block_means(POSITIONS)) / RATIO)
    errors = CENTRES - fit_field(start, found.field).overlay.centres - block_means(DRIFT)
    assert np.sqrt(np.mean(errors**2)) < 0.1


def test_the_model_that_is_asked_for_is_the_one_that_is_fitted():
    assert fitted(POSITIONS @ TILT, "shift").warp is None
    assert not fitted(DRIFT, "affine").field
    assert fitted(0, "field").field


def test_less_is_unexplained_nearer_the_true_shift():
    view = displaced((2, 0))
    shares = [
        unexplained_share([view.moved(np.array([down / RATIO, 0]))]) for down in (2, 1, 0, -2)
    ]
    assert 0 < shares[0] < shares[1] < shares[2] < shares[3] <= 1


@pytest.mark.parametrize("sigma", [0, 1.2, 2.7])
def test_the_rough_blur_is_about_as_wide_as_the_true_one(sigma):
    view = view_of(gaussian_filter(GROUND, (sigma, sigma, 0)))
    profile = rough_blur([view]).kernel.sum(axis=0)
    variance = profile @ (np.arange(len(profile)) - (len(profile) - 1) / 2) ** 2
    assert variance == pytest.approx((RATIO**2 - 1) / 12 + sigma**2, rel=0.15)
