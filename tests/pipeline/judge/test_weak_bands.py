"""Bands that hold only noise or water vapour decide nothing, whether they are marked or not."""

import logging
import re

import numpy as np
import pytest

from hsisr import Cube, Metadata, fuse
from hsisr_cli.pipeline.judge.result_sample import ResultSample
from tests.pipeline.landscapes import BANDS, RESPONSE, SIDE, sound_pair, waves
from tests.scenes import fields, solve

pytestmark = pytest.mark.usefixtures("undrawn_figures")

TRUTH = fields(SIDE, SIDE, BANDS, seed=2)
HSI, MSI = sound_pair(TRUTH, np.random.default_rng(0))
GROUND_NM, VAPOUR_NM = tuple(range(400, 1360, 40)), (1380, 1400, 1420, 1850, 1880, 1910)
NOISE = np.random.default_rng(1).normal(size=(*HSI.shape[:2], len(VAPOUR_NM)))
EXTRA_BANDS = {
    "noise": (0.3 * NOISE, Metadata()),
    "marked noise": (0.3 * NOISE, Metadata(bad_bands=tuple(range(BANDS, BANDS + len(VAPOUR_NM))))),
    "shared garbage": (NOISE[..., :1] + 0.02 * NOISE, Metadata()),
    "vapour": (0.2 * HSI[..., -6:] + 0.01 * NOISE, Metadata(GROUND_NM + VAPOUR_NM)),
}


@pytest.fixture
def judge(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    return lambda hsi, msi=MSI, **keywords: fuse(
        hsi, msi, report=tmp_path / "r.html", overwrite=True, **keywords
    )


@pytest.mark.parametrize(("extra", "metadata"), EXTRA_BANDS.values(), ids=EXTRA_BANDS)
@pytest.mark.slow
def test_the_verdict_the_snr_and_the_good_bands_are_those_of_the_ground(
    judge, caplog, extra, metadata
):
    clean = judge(HSI, method="guided", output_bands="good")
    spoilt = judge(Cube(np.dstack([HSI, extra]), metadata), method="guided", output_bands="good")
    assert spoilt.verdict.headline == clean.verdict.headline == "A clear gain"
    assert spoilt.verdict.gain == pytest.approx(clean.verdict.gain, abs=0.5)
    # The noise that was added is 35 dB below the signal.
    stated = re.findall(r"SNR: (\d+) dB", caplog.text)
    assert list(map(int, stated)) == pytest.approx([35, 35], abs=1)
    assert spoilt.shape == clean.shape == TRUTH.shape
    assert np.abs(spoilt.data - TRUTH).mean() < 1.2 * np.abs(clean.data - TRUTH).mean()


@pytest.mark.parametrize(
    ("deviation", "doubts"),
    [(0, []), (0.04, ["it has speckle in bands that the sharp image does not cover"])],
)
def test_speckle_is_noticed_where_the_sharp_image_cannot_show_it(judge, deviation, doubts):
    def speckled(problem):
        fused = solve("guided", problem)
        noise = np.random.default_rng(0).normal(0, deviation, fused.shape)
        return fused * (1 + noise * ~RESPONSE.any(axis=0))

    assert judge(HSI, method=speckled).verdict.doubts == doubts


def test_images_that_agree_poorly_never_give_a_clear_gain(judge):
    own = 0.5 * MSI.std(axis=(0, 1)) * waves(np.random.default_rng(2), 10)
    fused = judge(HSI, MSI + own * (1, -1, 1, -1), method="glp", srf=RESPONSE)
    assert "poor-agreement" in [notice.code for notice in fused.notices]
    assert fused.verdict.headline == "A gain, with doubts"


def test_with_no_wavelengths_true_colour_comes_from_the_estimated_response(judge, monkeypatch):
    kept, init = [], ResultSample.__init__
    monkeypatch.setattr(
        ResultSample, "__init__", lambda self, *given: kept.append(self) or init(self, *given)
    )
    judge(HSI, MSI[..., ::-1], method="glp")
    # The sharp bands are the means of the coarse bands 0 to 3, 4 to 7, 8 to 11 and 12 to 15.
    assert [band // 4 for band in kept[0].close_up.colours] == [2, 1, 0]
