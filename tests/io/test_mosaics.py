"""Tiles are cut from a known image, and the mosaic must give that image back."""

import pickle
import shutil

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.warp import transform

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import open_cube, read
from hsisr_cli.inputs.collections import matched_scenes, scenes_of
from hsisr_cli.io.formats.gdal import GdalPixels
from hsisr_cli.missions.masks import align_mask
from hsisr_cli.notices import collect_notices
from tests.io.files import TRANSFORM, UTM, counting, save_by_gdal
from tests.io.products import missions
from tests.scenes import fields

WHOLE = counting(20, 24, 3, "uint16")
QUARTERS = {"A1": (0, 0), "A2": (0, 11), "B1": (8, 0), "B2": (8, 11)}


def save_tile(path, cube, top=0, left=0, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    placed = TRANSFORM @ rasterio.Affine.translation(left, top)
    return save_by_gdal(path, np.atleast_3d(cube), **{"crs": UTM, "transform": placed} | profile)


def quarter(name, image=WHOLE):
    top, left = QUARTERS[name]
    return image[top : top + 12, left : left + 13], top, left


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("given", ["", "*.tif"])
def test_tiles_give_back_the_whole(tmp_path, given, bands):
    for name in QUARTERS:
        save_tile(tmp_path / f"{name}.tif", *quarter(name, WHOLE[..., :bands]))
    mosaic = pickle.loads(pickle.dumps(open_cube(tmp_path / given)))
    assert_array_equal(mosaic.read(), WHOLE[..., :bands])
    assert_array_equal(mosaic.read(slice(5, 15), slice(9, 10)), WHOLE[5:15, 9:10, :bands])
    assert mosaic.metadata.grid.transform == tuple(TRANSFORM)[:6]
    assert mosaic.dtype == np.uint16


@pytest.mark.parametrize("layout", ["{tile}_band{band}.tif", "{tile}/band{band}.tif"])
def test_tiles_may_have_a_file_for_each_band(tmp_path, layout):
    for name in QUARTERS:
        for band in range(3):
            file = tmp_path / layout.format(tile=name.replace("B", "C"), band=band + 1)
            save_tile(file, *quarter(name, WHOLE[..., band]))
    assert_array_equal(read(tmp_path), WHOLE)


def test_only_the_tiles_under_a_window_are_read(tmp_path, monkeypatch):
    for name in QUARTERS:
        save_tile(tmp_path / f"{name}.tif", *quarter(name), compress="deflate")
    mosaic, files, original = open_cube(tmp_path), [], GdalPixels.read
    monkeypatch.setattr(
        GdalPixels, "read", lambda s, *w: files.append(s.dataset.path) or original(s, *w)
    )
    mosaic.read(slice(14, 20), slice(0, 5))
    assert files == [str(tmp_path / "B1.tif")]


@pytest.mark.parametrize(
    ("fill", "declared", "given"), [(7, 7, None), (0, None, None), (7, None, 7)]
)
def test_a_tiles_collar_gives_way_to_its_neighbour(tmp_path, fill, declared, given):
    image = WHOLE + 10
    west = np.where(np.arange(14)[:, None] < 11, image[:, :14], fill).astype("uint16")
    save_tile(tmp_path / "a.tif", west, nodata=declared)
    save_tile(tmp_path / "b.tif", image[:, 10:], left=10)
    assert_array_equal(read(tmp_path, nodata=given), image)


def test_each_tile_has_its_own_scale_and_gaps_are_missing(tmp_path):
    for name, left, scale, offset in (("a", 0, 0.5, 0), ("b", 14, 0.25, -100)):

        def describe(dataset, scale=scale, offset=offset):
            dataset.scales, dataset.offsets = [scale] * 3, [offset] * 3

        stored = ((WHOLE[:, left : left + 10] - float(offset)) / scale).astype("uint16")
        save_tile(tmp_path / f"{name}.tif", stored, left=left, edit=describe)
    expected = WHOLE.astype(float)
    expected[:, 10:14] = np.nan
    assert_array_equal(read(tmp_path), expected)


def waves(east, north):
    """Ground with detail down to five pixels."""
    return np.dstack([np.sin(east / 24), np.cos(north / 31 + east / 90)])


def ground_of(placed, rows, cols, crs=UTM):
    row, col = np.indices((rows, cols)) + 0.5
    east, north = transform(crs, UTM, *(placed @ (col.ravel(), row.ravel())))
    return waves(*np.reshape([east, north], (2, rows, cols)))


def test_a_tile_in_the_next_zone_stays_sharp_and_leaves_no_gap(tmp_path):
    save_tile(tmp_path / "b.tif", ground_of(TRANSFORM, 60, 60))
    [east], [north] = transform(UTM, "EPSG:32632", *zip(TRANSFORM @ (54, 0), strict=True))
    placed = rasterio.Affine(30, 0, east, 0, -30, north)
    other = ground_of(placed, 50, 50, "EPSG:32632")
    save_tile(tmp_path / "a.tif", other, crs="EPSG:32632", transform=placed)
    mosaic = open_cube(tmp_path)
    grid, values = mosaic.metadata.grid, mosaic.read()
    assert rasterio.CRS.from_wkt(grid.crs) == UTM
    truth = ground_of(rasterio.Affine(*grid.transform), *mosaic.shape[:2])
    # Bilinear interpolation would be wrong by 0.19 here, and cubic by 0.05.
    assert_allclose(values[10:44, :96], truth[10:44, :96], atol=0.03)
    assert np.isnan(values[-1, -1]).all()
    assert_array_equal(mosaic.read(slice(20, 23), slice(70, 99)), values[20:23, 70:99])


def test_swaths_alone_get_a_utm_grid(tmp_path):
    for name, top in (("a", 0), ("b", 30)):
        rows, cols = np.indices((30, 40)) + 0.5
        rows, cols = rows + top + 0.1 * cols, cols - 0.1 * (rows + top)
        values = waves(*(TRANSFORM @ (cols, rows)))
        missions.save_emit(tmp_path / f"{name}.nc", values, *missions.degrees(rows, cols))
    cube = read(tmp_path)
    truth = ground_of(rasterio.Affine(*cube.metadata.grid.transform), *cube.shape[:2])
    assert np.isfinite(cube.data[10:55, 12:35]).all()
    assert np.nanmedian(np.abs(cube.data - truth)) < 0.01


def save_landsat(folder, day, level, left, cloudy):
    scene = missions.LANDSAT.replace("20220724", day)
    for band in (2, 3):
        save_tile(folder / f"{scene}_SR_B{band}.TIF", np.full((6, 8), level, "uint16"), left=left)
    quality = np.full((6, 8), 21824, "uint16")
    quality[cloudy] = 22280
    save_tile(folder / f"{scene}_QA_PIXEL.TIF", quality, left=left)


@pytest.mark.parametrize("layout", ["flat", "folders", "pattern", "archives"])
@pytest.mark.parametrize("left", [0, 3])
def test_clear_pixels_are_preferred_and_the_rest_stay_masked(tmp_path, layout, left):
    folders = [tmp_path / ("" if layout == "flat" else name) for name in "ab"]
    save_landsat(folders[0], "20220724", 10_000, 0, np.s_[:4])
    save_landsat(folders[1], "20220809", 20_000, left, np.s_[3:])
    for folder in folders if layout == "archives" else ():
        shutil.make_archive(folder, "tar", folder)
        shutil.rmtree(folder)
    with collect_notices() as heard:
        mosaic = open_cube(tmp_path / ("*" if layout == "pattern" else ""))
    stored = (mosaic.read()[..., 0] + 0.2) / 2.75e-5
    assert_allclose(stored[:, 5], [20_000] * 3 + [10_000] * 3, rtol=1e-5)
    bad = align_mask(mosaic.metadata.product.mask, mosaic)
    assert bad.read()[:, 5, 0].tolist() == [0, 0, 0, 1, 0, 0]
    assert bad.read(cols=slice(0, 1)).sum() == (4 if left else 1)
    assert mosaic.metadata.acquired == "2022-07-24"
    assert [notice.code for notice in heard] == ["several-dates"]


def test_two_sentinel_2_products_keep_their_own_metadata(tmp_path):
    for name, stored, classes in (("a", 2000, [9, 4]), ("b", 3000, [4, 4])):
        missions.save_safe(
            tmp_path / name,
            lambda _, metres, stored=stored: np.full((120 // metres,) * 2, stored),
            np.repeat([classes] * 6, 3, axis=1),
        )
    index = tmp_path / "b" / missions.SAFE / "MTD_MSIL2A.xml"
    index.write_text(index.read_text().replace("-1000", "0"))
    assert_allclose(read(tmp_path).data[0, :, 0], [0.3] * 6 + [0.1] * 6, rtol=1e-6)


def test_neon_tiles(tmp_path):
    for name, left in (("a", 0), ("b", 12)):
        part = WHOLE[:, left : left + 12].astype("int16")
        missions.save_neon(tmp_path / f"{name}.h5", part, 366000.0 + 30 * left)
    assert_allclose(read(tmp_path), WHOLE / 1e4, rtol=1e-6)


def test_a_benchmark_takes_a_folder_as_tiles_only_if_its_files_have_no_partners(tmp_path):
    for name in QUARTERS:
        save_tile(tmp_path / "hr" / f"{name}.tif", *quarter(name))
    save_tile(tmp_path / "lr.tif", counting(10, 12, 5))
    assert list(scenes_of(tmp_path / "hr")) == list(QUARTERS)
    [opened] = matched_scenes({"lr": tmp_path / "lr.tif", "hr": tmp_path / "hr"}, {}).values()
    assert opened().hr.shape == WHOLE.shape


def labelled(*names):
    return {"edit": lambda dataset: setattr(dataset, "descriptions", names)}


@pytest.mark.parametrize(
    ("cube", "profile", "message"),
    [
        (WHOLE[..., :2], {"left": 24}, r"number of bands \(3 and 2\)"),
        (WHOLE, {"left": 24, **labelled("blue", "green", "red")}, "differ in their bands"),
        (WHOLE, {"transform": TRANSFORM @ rasterio.Affine.scale(3)}, "3 times as wide"),
        (WHOLE, {"left": 10_000, "top": 10_000}, "lie far apart"),
        (WHOLE, {}, "each file of a stack must have one"),
        (WHOLE, {"crs": None, "transform": None}, "each file of a stack must have one"),
    ],
)
def test_images_that_are_not_tiles_of_one(tmp_path, cube, profile, message):
    save_tile(tmp_path / "a.tif", WHOLE, **labelled("red", "green", "blue"))
    save_tile(tmp_path / "b.tif", cube, **profile)
    with pytest.raises(HsisrError, match=message):
        open_cube(tmp_path)


GROUND = (1e4 * fields(24, 40, 6)).round()


def stating(scale, offset=0):
    def describe(dataset):
        dataset.scales, dataset.offsets = [scale] * dataset.count, [offset] * dataset.count

    return {"edit": describe}


@pytest.mark.parametrize("shift", [0, 0.4])
@pytest.mark.parametrize(
    ("fill", "dtype", "bands"),
    [(0, "u2", 6), (0, "u2", 1), (65535, "u2", 3), (-9999, "i2", 3), (-1, "f4", 1), (7, "u2", 6)],
)
def test_undeclared_fill_gives_the_same_mosaic_as_declared(tmp_path, fill, dtype, bands, shift):
    ground = GROUND[..., :bands].astype(dtype)
    rows, cols = np.indices((24, 22, 1))[:2]
    west = np.where((cols + rows / 4 < 20) & (rows + cols > 4), ground[:, :22], fill).astype(dtype)
    for folder, nodata in (("declared", fill), ("undeclared", None)):
        save_tile(tmp_path / folder / "a.tif", west, left=shift, nodata=nodata, **stating(2, 5))
        save_tile(tmp_path / folder / "b.tif", ground[:, 14:], left=14, **stating(2, 5))
    found = read(tmp_path / "undeclared").data
    assert_array_equal(found, read(tmp_path / "declared"))
    assert_array_equal(found[-1, 16:], 2.0 * ground[-1, 16:] + 5)
    assert np.isnan(found[0, 0]).all()


def test_black_ground_and_the_zeros_of_a_mask_are_no_fill(tmp_path):
    ground = GROUND[..., :3].copy()
    ground[5:9, 5:9] = 0
    for folder, image in (("image", ground), ("mask", (ground[..., :1] == 0).astype("u1"))):
        save_tile(tmp_path / folder / "a.tif", image[:, :20])
        save_tile(tmp_path / folder / "b.tif", image[:, 20:], left=20)
        assert_array_equal(read(tmp_path / folder), image)


@pytest.mark.parametrize("lost", ["a", "b"])
@pytest.mark.parametrize(
    ("left", "stored"),
    [
        (20, GROUND + 1000),
        (20, GROUND / 1e4),
        (16, GROUND / 100),
        (16, GROUND * np.arange(3, 9) + 50),
    ],
    ids=["lost-scale", "values-already", "per-cent", "other-gains"],
)
def test_a_tile_in_other_units_is_converted(tmp_path, lost, left, stored):
    save_tile(tmp_path / "ab.tif", GROUND[:, :20] + 1000, **stating(1e-4, -0.1))
    save_tile(tmp_path / f"{lost}.tif", stored[:, left:], left=left)
    mosaic = read(tmp_path)
    assert_allclose(mosaic, GROUND / 1e4, rtol=1e-5)
    assert mosaic.metadata.scales == (1e-4,) * 6


def test_a_tile_that_lost_only_its_offset_gets_its_neighbours(tmp_path):
    save_tile(tmp_path / "a.tif", GROUND[:, :20] + 5000, **stating(1e-4, -0.5))
    save_tile(tmp_path / "b.tif", GROUND[:, 20:] + 5000, left=20, **stating(1e-4))
    assert_allclose(read(tmp_path), GROUND / 1e4, rtol=1e-5)


@pytest.mark.parametrize(("left", "factor"), [(20, 10), (20, 1e-4), (30, 100)])
def test_units_that_nothing_explains_are_refused(tmp_path, left, factor):
    save_tile(tmp_path / "west.tif", GROUND[:, :20])
    save_tile(tmp_path / "east.tif", GROUND[:, left:] * factor, left=left)
    with pytest.raises(HsisrError, match=r"west\.tif and .*east\.tif .* different units.* -scale"):
        open_cube(tmp_path)


def test_a_tile_in_other_light_is_left_as_it_is(tmp_path):
    darker = GROUND[::-1, 16:] / 2
    save_tile(tmp_path / "a.tif", GROUND[:, :20])
    save_tile(tmp_path / "b.tif", darker, left=16)
    assert_array_equal(read(tmp_path).data[:, 20:], darker[:, 4:])
