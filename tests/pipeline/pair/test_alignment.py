import json
import logging

import numpy as np
import pytest
from scipy import ndimage

from hsisr_cli import HsisrError, fuse, simulate
from hsisr_cli.pipeline.records import save_sensors
from tests.pipeline.pairs import FINE_GRID, placed
from tests.pipeline.spoiling import (
    COLS,
    GROUND,
    MARGIN,
    ROWS,
    SIDE,
    TRUTH,
    coarse,
    displaced,
    loss,
    missing,
    sharp,
    unspoilt,
)
from tests.scenes import fields, psnr

INNER = np.s_[12:-12, 12:-12]
TURN = np.radians(3) * (COLS - SIDE / 2), -np.radians(3) * (ROWS - SIDE / 2)
DRIFT = 1.5 * np.sin(COLS / 14), 1.5 * np.cos(ROWS / 17 + COLS / 40)


def test_a_clean_pair_is_left_where_it_is():
    fusion = unspoilt()
    assert (fusion.sensors.blur.shift, fusion.sensors.warp, fusion.notices) == ((0, 0), None, ())
    assert (fusion.quality == (1, 0)).all()


@pytest.mark.parametrize("shift", [(0, 4), (0, 3.99), (-5.5, 2.2), (12, 0), (30.5, -25)])
@pytest.mark.slow
def test_an_offset_is_found_and_the_result_ends_where_the_coarse_image_does(shift):
    fusion = fuse(coarse(displaced(*shift)), sharp())
    assert fusion.sensors.blur.shift == pytest.approx(shift, abs=0.15)
    assert fusion.sensors.warp is None
    beyond = np.maximum(
        *(
            np.abs(x + s - (SIDE - 1) / 2) - SIDE / 2
            for x, s in zip((ROWS, COLS), shift, strict=True)
        )
    )
    assert missing(fusion)[beyond > 2].all()
    assert not missing(fusion)[beyond < -2].any()
    assert loss(fusion, beyond < -8) < 1


@pytest.mark.parametrize(("moves", "has_field"), [(TURN, False), (DRIFT, True)])
def test_the_simplest_warp_that_fits_is_undone(moves, has_field):
    hsi = coarse(displaced(*moves))
    fusion = fuse(hsi, sharp())
    assert (fusion.sensors.warp.field is not None) == has_field
    assert loss(fusion, INNER) < 2 < 5 < loss(fuse(hsi, sharp(), align="none"), INNER)


def test_smooth_ground_that_would_match_anywhere_is_left_where_it_is():
    bands = np.arange(24)
    scene = 2 + np.sin(ROWS[..., None] / 30 + bands / 3) * np.cos(COLS[..., None] / 37 + bands / 2)
    assert not missing(fuse(coarse(scene), sharp(scene), method="bicubic")).any()


def test_a_turn_is_reported_with_its_size_and_its_sense(caplog):
    caplog.set_level(logging.INFO)
    turned = ndimage.rotate(GROUND, -3, reshape=False)[MARGIN:-MARGIN, MARGIN:-MARGIN]
    (_, shear), (skew, _) = fuse(coarse(turned), sharp(), method="glp").sensors.warp.tilt
    assert np.degrees([-shear, skew]) == pytest.approx([3, 3], abs=0.1)
    assert float(caplog.text.split("a turn of ")[1].split("° clockwise")[0]) == pytest.approx(
        3, abs=0.1
    )


@pytest.mark.parametrize("align", ["none", "shift", "affine", "field"])
def test_the_model_can_be_chosen(align):
    hsi = coarse(displaced(DRIFT[0] + 3, DRIFT[1]))
    sensors = fuse(hsi, sharp(), method="bicubic", align=align).sensors
    assert (sensors.blur.shift[0] > 2) == (align != "none")
    assert (sensors.warp is not None) == (align in ("affine", "field"))
    assert bool(sensors.warp and sensors.warp.field) == (align == "field")


def test_a_given_shift_is_kept_and_whole_coarse_pixels_are_no_cliff():
    hsi = coarse(displaced(0, 4))
    for across in (3.99, 4, 4.01):
        fusion = fuse(hsi, sharp(), shift=(0, across))
        assert fusion.sensors.blur.shift == (0, across)
        assert loss(fusion, INNER) < 0.5


@pytest.mark.parametrize("moves", [(1.5, -2.5), TURN])
def test_the_result_can_line_up_with_the_coarse_image(moves):
    seen = displaced(*moves)
    fusion = fuse(coarse(seen), sharp(), align_to="lr")
    assert not missing(fusion).any()
    assert psnr(seen[INNER], fusion.data[INNER]) > psnr(TRUTH[INNER], fusion.data[INNER]) + 6
    assert fusion.sensors.blur.shift == (0, 0)
    assert fusion.metadata.record["align_to"] == "lr"


def test_sensors_saved_by_the_first_release_still_move_the_sharp_image(tmp_path):
    seen = displaced(0.6, 0)
    stored = {
        "format_version": 1,
        "blur": {"name": "box", "ratio": 4, "kernel": [[1 / 16] * 4] * 4},
        "shift": [0, 0],
        "msi_shift": [0.6, 0],
        "response": np.kron(np.eye(4), np.full(6, 1 / 6)).tolist(),
        **{"gain": [1] * 4, "offset": [0] * 4, "msi_noise": [0.003] * 4, "residual": [0.1] * 4},
        "hsi_noise": [0.003] * 24,
    }
    (tmp_path / "old.json").write_text(json.dumps(stored))
    fusion = fuse(coarse(seen), sharp(), sensors=tmp_path / "old.json", method="glp")
    assert fusion.sensors.msi_shift == (0.6, 0)
    assert psnr(seen[INNER], fusion.data[INNER]) > psnr(TRUTH[INNER], fusion.data[INNER]) + 3


def test_saved_sensors_repeat_a_warped_run_and_need_a_newer_version(tmp_path):
    hsi, path = coarse(displaced(*DRIFT)), tmp_path / "sensors.json"
    first = fuse(hsi, sharp(), method="glp")
    save_sensors(path, first.sensors)
    np.testing.assert_allclose(fuse(hsi, sharp(), method="glp", sensors=path), first, atol=1e-6)
    assert json.loads(path.read_text())["format_version"] == 3


def test_tiles_match_the_whole_through_a_drift_and_a_cloud():
    hsi, msi = coarse(displaced(DRIFT[0] + 6, DRIFT[1])), sharp()
    msi[50:70, 50:70] = 2
    whole, tiled = (fuse(hsi, msi, tile_size=size, jobs=1) for size in (None, 64))
    assert np.mean(whole.quality != tiled.quality) < 0.01
    assert loss(tiled, INNER) == pytest.approx(loss(whole, INNER), abs=0.3)


@pytest.mark.parametrize(("scale", "angle"), [(4, 0), (4.4, 0), (3.6, 5)])
@pytest.mark.slow
def test_without_georeferencing_the_scale_and_the_overlap_are_found(scale, angle):
    zoomed = ndimage.zoom(
        ndimage.rotate(GROUND, angle, reshape=False), (4 / scale, 4 / scale, 1), order=1
    )
    middle = len(zoomed) // 2
    hsi = coarse(zoomed[middle - 44 : middle + 44, middle - 52 : middle + 44])
    fusion = fuse(hsi, sharp())
    assert fusion.shape == TRUTH.shape
    assert 0.4 < 1 - missing(fusion).mean() < 0.95
    assert loss(fusion, np.s_[30:-30, 30:-30]) < 3
    with pytest.raises(HsisrError, match="sizes do not match"):
        fuse(hsi, sharp(), align="none")


def test_a_fractional_ratio_loses_little():
    halves = ndimage.gaussian_filter(TRUTH, (1, 1, 0))[:108, :108].repeat(2, 0).repeat(2, 1)
    hsi = halves.reshape(24, 9, 24, 9, -1).mean(axis=(1, 3))
    fusion = fuse(placed(hsi, FINE_GRID.window(0, 0, 4.5)), placed(sharp(), FINE_GRID))
    assert fusion.shape[:2] == (108, 108)
    assert (
        psnr(TRUTH[:108, :108][INNER], fusion.data[INNER])
        > psnr(TRUTH[INNER], unspoilt().data[INNER]) - 3
    )


@pytest.mark.slow
def test_unrelated_images_are_refused_but_the_cube_can_be_enlarged(tmp_path):
    hsi, other = coarse(), sharp(fields(SIDE, SIDE, seed=9))
    for options in {}, {"screen": False, "method": "glp"}:
        with pytest.raises(HsisrError, match=r"nothing in common.*--method bicubic"):
            fuse(hsi, other, output=tmp_path / "out.tif", **options)
    assert not list(tmp_path.iterdir())
    fusion = fuse(hsi, other, method="bicubic")
    assert [notice.code for notice in fusion.notices] == ["unrelated"]
    assert (fusion.quality == (0, 7)).all()
    np.testing.assert_allclose(fusion, fuse(hsi, sharp(), method="bicubic"), atol=0.05)


def test_flat_ground_is_not_taken_for_unrelated():
    flat = np.broadcast_to(TRUTH[0, 0], TRUTH.shape)
    np.testing.assert_allclose(fuse(coarse(flat), sharp(flat)), flat, atol=0.03)


@pytest.mark.slow
def test_a_cloudy_turned_pair_with_many_noisy_sharp_bands_is_fused():
    faults = {"turn": 2, "drift": 1, "clouds": 0.1, "lr_clouds": 0.05}
    lr, hr, reference = simulate("indian-pines", ratio=4, srf="sentinel-2a", **faults)
    fusion = fuse(lr, hr)
    fused = fusion.quality[..., 0] == 1
    ours, plain = (
        np.mean((each.data - reference.data)[fused] ** 2)
        for each in (fusion, fuse(lr, hr, method="bicubic"))
    )
    assert fused.mean() > 0.7
    assert ours < 0.8 * plain


def test_a_turn_of_smooth_ground_is_found_through_a_cloudy_cube():
    turned, truth = (
        ndimage.gaussian_filter(scene, (5, 5, 0), mode="nearest")
        for scene in (displaced(*TURN), TRUTH)
    )
    hsi = coarse(turned)
    depth = ndimage.gaussian_filter(np.random.default_rng(9).normal(size=hsi.shape[:2]), 2.5)
    cover = np.clip(4 * (depth - np.quantile(depth, 0.8)) / depth.std(), 0, 1)[..., None]
    fusion = fuse(hsi + cover * (1.5 * hsi.mean(axis=(0, 1)) - hsi), sharp(truth))
    assert np.ravel(fusion.sensors.warp.tilt) == pytest.approx(np.radians([0, -3, 3, 0]), abs=0.003)
    sharpened = fusion.quality[..., 0] > 0.99
    assert 0.6 < sharpened.mean() < 0.8
    assert np.sqrt(np.mean((fusion.data - truth)[sharpened] ** 2)) < 0.005
