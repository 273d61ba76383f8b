"""Several sharp images, and sharp bands that were enlarged, on ground that is known."""

import json

import numpy as np
import pytest
from PIL import Image
from rasterio import Affine, warp
from rasterio.crs import CRS
from scipy.ndimage import shift

import hsisr
from hsisr_cli.cli import main
from hsisr_cli.pipeline.pair.layers import at_own_pixel_sizes
from hsisr_cli.pipeline.pair.recovering import enlarged_bands
from tests.scenes import add_noise, psnr

pytestmark = pytest.mark.filterwarnings("ignore::hsisr.HsisrWarning", "ignore:Use `@` matmul")

UTM = CRS.from_epsg(32632)
PINES = hsisr.simulate("indian-pines").reference.data[:96, :96].astype(float)
TRUTH = PINES[..., 4::8]
COLOURS = np.dstack(
    [PINES[..., band : band + 7].mean(axis=2) for band in (5, 13, 24, 42, 120, 170)]
)
LEFT, RIGHT = np.zeros((2, 96, 96), bool)
LEFT[8:60, 4:40] = RIGHT[36:88, 56:92] = True


def seen(image, name, step=1, left=0, seed=0):
    """By a sensor whose pixels span ``step`` of the ground's, which measure 10 m."""
    means = image.reshape(len(image) // step, step, -1, step, image.shape[2]).mean(axis=(1, 3))
    grid = hsisr.Grid((10 * step, 0, 7e5 + 10 * left, 0, -10 * step, 5e6), UTM)
    values = add_noise(means, 45, np.random.default_rng(seed))
    return hsisr.Cube(values.astype(np.float32), hsisr.Metadata(grid=grid), name)


def cloudy(where, name, seed):
    return seen(np.where(where[..., None], 1.5 * COLOURS.max(), COLOURS)[..., :4], name, seed=seed)


def fused(*images, **keywords):
    return hsisr.fuse(CUBE, *images, method="glp", **keywords)


def score(*images, **keywords):
    return psnr(TRUTH, fused(*images, **keywords).data)


CUBE = seen(TRUTH, "cube", 4)
PAN = seen(COLOURS[..., :3].mean(axis=2, keepdims=True), "pan", seed=1)
HALF = seen(COLOURS / 1e4, "half", 2, seed=2)


def test_a_coarser_image_adds_its_colours_in_any_order_and_units():
    both = fused(HALF, PAN)
    assert both.metadata.grid == PAN.metadata.grid
    assert psnr(TRUTH, both.data) > score(PAN) + 1
    np.testing.assert_array_equal(both.data, fused(PAN, HALF).data)


@pytest.mark.slow
def test_an_image_may_be_displaced_or_in_another_crs():
    aligned = score(PAN, HALF)
    displaced = seen(shift(COLOURS, (2.6, -1.3, 0), mode="reflect"), "displaced", 2)
    assert score(PAN, displaced) > aligned - 0.6
    other = CRS.from_epsg(32633)
    grid = {"src_transform": Affine(*HALF.metadata.grid.transform), "src_crs": UTM}
    bands, transform = warp.reproject(
        np.moveaxis(HALF.data, 2, 0), **grid, dst_crs=other, dst_nodata=np.nan, resampling=4
    )
    turned = hsisr.Cube(np.moveaxis(bands, 0, 2), hsisr.Metadata(grid=hsisr.Grid(transform, other)))
    chained = hsisr.fuse(fused(turned), PAN, method="glp")
    one_run, two_runs = (np.nanmean((x.data - TRUTH) ** 2) for x in (fused(PAN, turned), chained))
    assert one_run < two_runs


def test_images_with_no_georeferencing_are_joined_by_their_sizes():
    bare = hsisr.fuse(CUBE.data, HALF.data, PAN.data, method="glp")
    assert psnr(TRUTH, bare.data) == pytest.approx(score(PAN, HALF), abs=0.05)


def test_two_dates_fill_each_others_clouds():
    both = fused(cloudy(LEFT, "may", 1), cloudy(RIGHT, "june", 2))
    assert (both.quality[..., 0] < 1).mean() < 0.02
    assert psnr(TRUTH, both.data) > score(seen(COLOURS[..., :4], "clear")) - 1


def test_ground_that_every_image_masks_is_only_enlarged():
    may, june = (seen(COLOURS[..., :4], name, seed=len(name)) for name in ("may", "june"))
    both = fused(may, june, hr_mask=[LEFT | RIGHT, LEFT])
    assert np.isfinite(both.data).all()
    np.testing.assert_array_equal(both.quality[..., 1] > 0, LEFT)


def test_the_result_reaches_as_far_as_any_of_the_finest_images():
    west, east = seen(COLOURS[:, :60], "west"), seen(COLOURS[:, 40:, :4], "east", left=40)
    both = fused(east, west)
    assert both.metadata.grid == PAN.metadata.grid
    assert psnr(TRUTH, both.data) > score(seen(COLOURS[..., :4], "whole")) - 1


@pytest.mark.slow
def test_an_image_of_other_ground_is_left_out_unless_it_is_the_finest():
    noise = np.random.default_rng(0).normal(1000, 100, (96, 96, 3))
    result = fused(PAN, seen(noise, "noise", 2))
    assert "image-left-out" in [notice.code for notice in result.notices]
    assert psnr(TRUTH, result.data) == pytest.approx(score(PAN), abs=0.1)
    with pytest.raises(hsisr.HsisrError, match="bicubic"):
        fused(HALF, seen(noise, "noise"))


def test_each_image_takes_its_own_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for image in CUBE, PAN, HALF:
        hsisr.write(f"{image.name}.tif", image)
    command = ["fuse", "cube.tif", "pan.tif", "half.tif", "-o", "out.tif", "-m", "glp"]
    assert main([*command, "--hr-mask", "pan.tif"]) == 2
    assert "once for each sharp image" in capsys.readouterr().err
    assert main([*command, "--hr-bands", "none", "--hr-bands", "4-6", "--hr-nodata", "-1"]) == 0
    expected = fused(PAN, HALF, hr_bands=[None, [4, 5, 6]])
    assert expected.sensors.response.shape[0] == 4
    np.testing.assert_allclose(hsisr.read("out.tif").data, expected.data, rtol=1e-4)


@pytest.mark.slow
def test_benchmark_and_evaluate_join_the_images_as_fuse_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for image in CUBE, PAN, HALF, hsisr.Cube(TRUTH, PAN.metadata, "truth"):
        hsisr.write(f"{image.name}.tif", image)
    pair = ["--lr", "cube.tif", "--hr", "half.tif", "--hr", "pan.tif", "--format", "json"]
    pair += ["--hr-bands", "4-6", "--hr-bands", "none"]
    result = fused(HALF, PAN, hr_bands=["4-6", None])
    hsisr.write("out.tif", result)

    method = ["-m", "glp", "--set", "tuning=authors", "-j", "1"]
    assert main(["benchmark", *pair, *method, "--reference", "truth.tif"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["results"]
    assert row["psnr"] == pytest.approx(hsisr.evaluate("truth.tif", result).psnr, abs=0.05)

    assert main(["evaluate", "out.tif", *pair]) == 0
    found = hsisr.evaluate(result, lr=CUBE, hr=[PAN, HALF], hr_bands=[None, "4-6"])
    assert json.loads(capsys.readouterr().out)["hr_psnr"] == pytest.approx(found.hr.psnr, abs=0.01)
    assert len(found.hr.per_band.psnr) == 4
    enlarged = CUBE.data.repeat(4, axis=0).repeat(4, axis=1)
    assert found.hr.psnr > hsisr.evaluate(enlarged, lr=CUBE, hr=[PAN, HALF]).hr.psnr + 3


def stack(resampling, steps=(1, 1, 1, 2, 2, 6)):
    """Each band at its own pixel size, enlarged by Pillow and rounded."""
    bands = [seen(COLOURS[..., [i]], "", step, seed=i).data[..., 0] for i, step in enumerate(steps)]
    enlarged = [np.array(Image.fromarray(band).resize((96, 96), resampling)) for band in bands]
    return hsisr.Cube(np.dstack(enlarged).round(), PAN.metadata, "stack")


@pytest.mark.parametrize("name", ["NEAREST", "BILINEAR", "BICUBIC", "LANCZOS"])
@pytest.mark.slow
def test_enlarged_bands_are_found_and_sharpened(name):
    given = stack(Image.Resampling[name])
    found = enlarged_bands(given)
    assert {bands: round(own.step[0]) for bands, own in found.items()} == {(3, 4): 2, (5,): 6}
    used = at_own_pixel_sizes(given, 4)
    assert used.metadata.bad_bands == (5,)
    before, after = (np.std(x.read()[..., 3:5] - COLOURS[..., 3:5]) for x in (given, used))
    assert after < 0.9 * before


def test_a_reprojected_stack_is_still_found():
    given = stack(Image.Resampling.NEAREST)
    turned = [Image.fromarray(band).rotate(4) for band in np.moveaxis(given.data, 2, 0)]
    found = enlarged_bands(hsisr.Cube(np.dstack(turned)[4:-4, 4:-4]))
    assert round(found[3, 4].step[0]) == 2


def test_sharp_bands_of_any_depth_are_left_alone():
    coarsely_rounded = np.dstack([COLOURS[..., :3], (COLOURS[..., 3] / 400).round()])
    assert not enlarged_bands(hsisr.Cube(COLOURS))
    assert not enlarged_bands(hsisr.Cube(coarsely_rounded))


def test_a_window_of_sharpened_bands_is_that_part_of_the_whole():
    wide = np.pad(stack(Image.Resampling.NEAREST).data, ((0, 0), (0, 288), (0, 0)), "symmetric")
    whole, part = (at_own_pixel_sizes(hsisr.Cube(x), 4) for x in (wide, wide[:, 192:]))
    np.testing.assert_allclose(whole.read()[:, 240:272], part.read()[:, 48:80], rtol=0.01)
