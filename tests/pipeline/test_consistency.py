from dataclasses import replace
from math import inf

import numpy as np
import pytest

from hsisr_cli import simulate
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.evaluation.scoring import measure_consistency
from hsisr_cli.pipeline.options import SensorOptions
from hsisr_cli.raster import Cube, scanning
from hsisr_cli.sensing.blur import Blur
from tests.pipeline.pairs import FINE_GRID, placed
from tests.scenes import fields, psnr

LR, HR, REFERENCE = simulate(placed(fields(96, 80), FINE_GRID), snr_hsi=50, snr_msi=50)


def judge(fused, lr=LR, hr=HR):
    return measure_consistency(fused, lr, hr, SensorOptions())


def test_the_truth_agrees_with_its_inputs_as_far_as_their_noise_allows():
    lr, hr, reference = simulate(fields(96, 80), psf="gaussian", shift=(1.5, -1), snr_msi=inf)
    result = judge(reference, lr, hr)
    noiseless = Blur.gaussian(4).shifted((1.5, -1)).degrade(reference.data)
    assert result.lr.psnr == pytest.approx(psnr(lr.data, noiseless))
    assert result.hr.psnr > 50


def test_a_blurred_result_and_a_spectrally_wrong_one_are_told_apart():
    truth = judge(REFERENCE)
    blurred = judge(Cube(Blur.box(4).interpolate(LR.data)))
    reversed_bands = judge(Cube(REFERENCE.data[..., ::-1]))
    assert truth.qnr == pytest.approx((1 - truth.d_lambda) * (1 - truth.d_s))
    assert truth.qnr > reversed_bands.qnr
    assert blurred.hr.psnr < truth.hr.psnr - 10
    assert blurred.d_s > truth.d_s
    assert reversed_bands.lr.sam > 10 * truth.lr.sam
    assert reversed_bands.d_lambda > 2 * truth.d_lambda


def test_unknown_sensors_in_other_units_are_estimated():
    known, blind = judge(REFERENCE), judge(REFERENCE, Cube(LR.data), Cube(1e4 * HR.data))
    assert blind.d_s == pytest.approx(known.d_s, abs=0.005)
    assert min(blind.lr.psnr, blind.hr.psnr) > 40


def test_smaller_windows_give_the_same_result(monkeypatch):
    lr, hr, reference = simulate(fields(144, 80, 8), psf="gaussian")
    whole = judge(reference, lr, hr)
    monkeypatch.setattr(scanning, "_VALUES_PER_WINDOW", 0)
    windowed = judge(reference, lr, hr)
    for value in (lambda r: r.d_lambda, lambda r: r.d_s, lambda r: r.lr.sam, lambda r: r.hr.psnr):
        assert value(windowed) == pytest.approx(value(whole))


def test_only_gaps_that_the_inputs_do_not_explain_are_noted():
    coarse, fused = LR.data.copy(), REFERENCE.data.copy()
    coarse[:2], fused[:8], coarse[..., 4], fused[..., 4] = np.nan, np.nan, np.nan, np.nan
    assert judge(Cube(fused), replace(LR, data=coarse)).notes == ()
    fused[20, :7] = np.nan
    assert "missing at 7 pixels" in judge(Cube(fused), replace(LR, data=coarse)).notes[0]


def test_a_georeferenced_part_is_judged_where_it_lies():
    result = judge(placed(REFERENCE.data[10:70, 21:], FINE_GRID.window(10, 21)))
    assert min(result.lr.psnr, result.hr.psnr) > 45
    [note] = result.notes
    assert "60 × 59" in note


@pytest.mark.parametrize(
    ("fused", "message"),
    [(HR, "has 4 bands"), (Cube(LR.data), "does not lie on"), (Cube(0 * REFERENCE.data), "zero")],
)
def test_a_result_of_other_inputs_is_refused(fused, message):
    with pytest.raises(HsisrError, match=message):
        judge(fused)
