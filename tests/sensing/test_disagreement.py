import numpy as np
import pytest
from scipy import ndimage

from hsisr import fuse
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.disagreement.model import measure_disagreement, split_scales
from hsisr_cli.sensing.estimation import estimate_sensors
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.view import View
from tests.pipeline.landscapes import BANDS, RATIO, RESPONSE, SIDE, sound_pair, waves
from tests.scenes import fields, observe, psnr

TRUTH, BOX = fields(SIDE, SIDE, BANDS), Blur.box(RATIO)


def measured(pair, blur=BOX):
    sensors = estimate_sensors([pair], RATIO, response=RESPONSE, blur=blur, shift=(0, 0))
    return measure_disagreement([View.of_blocks(pair, blur)], sensors)


@pytest.mark.parametrize("snr", [25, 50])
@pytest.mark.parametrize("blur", [BOX, Blur.gaussian(RATIO)], ids=["box", "gaussian"])
def test_a_simulated_pair_has_none(blur, snr):
    pair = observe(TRUTH, blur, RESPONSE, snr)
    found = measured(pair, blur)
    assert (found.exists, found.parallax, found.own_share) == (False, 0, 0)
    transfer = found.transfer
    np.testing.assert_allclose(transfer.expand(transfer.suggest(pair.msi)), pair.msi)


def test_the_scales_sum_to_the_image_around_a_gap():
    image = TRUTH[:24, :24, :2].copy()
    image[5:9, 3:8] = np.nan
    valid = np.isfinite(image[..., 0])
    np.testing.assert_allclose(split_scales(image, valid).sum(axis=0)[valid], image[valid])


def test_detail_of_one_sharp_band_is_measured_in_that_band():
    hsi, msi = observe(TRUTH, BOX, RESPONSE, 50)
    own = 0.02 * np.random.default_rng(1).normal(size=hsi.shape[:2])
    msi[..., 2] += np.kron(own, np.ones((RATIO, RATIO)))
    found = measured(Pair(hsi, msi))
    variances = np.diag(found.own[0])
    assert variances[2] == pytest.approx(np.var(own - ndimage.gaussian_filter(own, 0.7)), rel=0.25)
    assert np.delete(variances, 2).max() < 0.05 * variances[2]


def test_the_default_wins_on_a_sharp_image_with_its_own_tone_lighting_and_detail():
    rng = np.random.default_rng(0)
    hsi, msi = sound_pair(TRUTH, rng)
    lighting = 1 + 0.05 * waves(rng, 12) + 0.02 * waves(rng, 2)
    own = 0.006 * np.dstack([waves(rng, 1) for _ in RESPONSE])
    msi = np.tanh(1.2 * msi * lighting) + own
    default, trusting, glp = (
        psnr(TRUTH, fuse(hsi, msi, **keywords).data)
        for keywords in ({}, {"parameters": {"trust": False}}, {"method": "glp"})
    )
    assert default > max(trusting, glp) + 0.5
