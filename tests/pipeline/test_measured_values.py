"""No measured value is thrown away, whatever lies beside it."""

import numpy as np
import pytest

from hsisr_cli import Cube, fuse, read
from tests.pipeline.spoiling import BANDS, RATIO, SIDE, TRUTH, coarse, sharp, unspoilt
from tests.scenes import add_noise, psnr


@pytest.mark.parametrize("gap", [np.nan, np.inf, -9999])
@pytest.mark.slow
def test_gaps_in_single_bands_stay_in_those_bands(gap):
    hsi = coarse()
    gaps = np.random.default_rng(0).random(hsi.shape) < 0.05
    gaps[:, :18, 7] = True
    fusion = fuse(np.where(gaps, gap, hsi), sharp())
    np.testing.assert_array_equal(np.isnan(fusion.data), gaps.repeat(RATIO, 0).repeat(RATIO, 1))
    errors = [np.nanmean((each.data - TRUTH) ** 2) for each in (fusion, unspoilt())]
    assert errors[0] < 1.3 * errors[1]


def test_a_gap_in_one_sharp_band_loses_no_pixel():
    msi = sharp()
    msi[np.random.default_rng(0).random((SIDE, SIDE)) < 0.01, 2] = np.nan
    fusion = fuse(coarse(), msi)
    assert np.isfinite(fusion.data).all()
    assert psnr(TRUTH, fusion.data) > 45


def test_a_saturated_fire_is_a_measurement():
    counts = 10_000 * coarse()
    counts[10:12, 18:20] += 6e4 * np.linspace(-1, 1, BANDS).clip(0) ** 2
    fusion = fuse(Cube(counts.clip(max=32767).round().astype(np.int16)), sharp())
    assert fusion.data[40:48, 72:80, -1].mean() == pytest.approx(32767, rel=0.25)


def test_a_canal_that_is_truly_zero_in_some_bands_is_not_a_dead_column():
    scene = TRUTH.copy()
    scene[:, 48:56] = 0.15 * np.linspace(1, -0.2, BANDS).clip(0)
    hsi = scene.reshape(SIDE // RATIO, RATIO, -1, RATIO, BANDS).mean(axis=(1, 3))
    hsi = np.where(hsi == 0, 0, add_noise(hsi, 45, np.random.default_rng(0)))
    assert np.abs(fuse(hsi, sharp(scene)).data[:, 48:56, -3:]).mean() < 0.01


def test_undeclared_fill_around_a_clipped_sharp_image_is_as_good_as_declared():
    rows, cols = np.indices((SIDE, SIDE))
    inside = ((cols + 0.3 * rows > 35) & (rows - 0.3 * cols < 75))[..., None]
    undeclared, declared = (fuse(coarse(), np.where(inside, sharp(), x)) for x in (0, np.nan))
    np.testing.assert_allclose(undeclared.data, declared.data, atol=0.005)


@pytest.mark.parametrize("name", ["out.tif", "out.img", "out.npz"])
def test_a_record_holds_the_warnings_that_came_after_the_last_tile_too(name, tmp_path):
    msi = sharp()
    msi[40:70, 40:70] += 1
    saved = fuse(coarse(), msi, method="glp", output=tmp_path / name, tile_size=64, jobs=1)
    (warning,) = read(tmp_path / name).metadata.record["warnings"]
    assert warning == {"code": "not-sharpened", "message": saved.notices[0].message}
