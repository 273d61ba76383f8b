"""Aligning and screening do no harm to a pair that has no fault."""

from functools import partial

import numpy as np
import pytest

from hsisr import fuse
from tests.pipeline import landscapes
from tests.pipeline.landscapes import PAINT, SAND, WATER, contrast_kept, sound_pair, with_objects
from tests.scenes import psnr

GROUNDS = {
    "flat": landscapes.flat,
    "mostly dark": landscapes.coast,
    "rows two coarse pixels apart": partial(landscapes.crop_rows, period=8),
    "rows that alias": partial(landscapes.crop_rows, period=6.3),
    "roofs": partial(landscapes.roofs, period=10),
}


@pytest.mark.parametrize("paint", GROUNDS.values(), ids=GROUNDS)
@pytest.mark.slow
def test_awkward_ground_loses_nothing(paint):
    rng = np.random.default_rng(0)
    pair = sound_pair(truth := paint(rng), rng)
    default, untouched = fuse(*pair), fuse(*pair, align="none", screen=False)
    assert psnr(truth, np.nan_to_num(default.data)) > psnr(truth, untouched.data) - 0.2
    assert not default.quality[..., 1].any()
    assert (default.sensors.warp, default.sensors.gamma) == (None, 1)
    assert not default.notices


def test_a_band_from_outside_the_coarse_range_is_still_set_aside_on_such_ground():
    rng = np.random.default_rng(0)
    hsi, msi = sound_pair(landscapes.crop_rows(rng, 6.3), rng)
    thermal = 0.3 + 0.02 * landscapes.waves(rng, 3)
    fused = fuse(hsi, np.dstack([msi, thermal]), method="glp")
    assert np.isnan(fused.sensors.msi_noise).tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("surface", "side", "spectrum"),
    [(SAND, 1, PAINT), (SAND, 3, 0.3 * SAND), (WATER, 2, 0.05 * PAINT)],
    ids=["white posts on sand", "dark huts on sand", "boats on water"],
)
@pytest.mark.slow
def test_small_objects_on_bland_ground_keep_their_contrast(surface, side, spectrum):
    rng = np.random.default_rng(0)
    ground = landscapes.bland(surface, rng)
    truth, masks = with_objects(ground, side, spectrum, rng)
    pair = sound_pair(truth, rng)
    screened, unscreened = (
        contrast_kept(fuse(*pair, screen=screen).data, truth, ground, masks)
        for screen in (True, False)
    )
    assert (screened > unscreened - 0.01).all()
    assert screened.min() > 0.9
