import shutil

import h5py
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli import Grid, HsisrError, fuse, read
from hsisr_cli.inputs import open_cube
from hsisr_cli.raster.grids import relocate
from tests.io.files import TRANSFORM, UTM, counting
from tests.io.products import missions
from tests.io.products.missions import degrees, save_placed

CUBE = counting(6, 8, 5, "int16")
CLOUD = np.eye(6, 8)
CENTRES = (420, 915, 1410, 1905, 2400)
PACKINGS = pytest.mark.parametrize("packing", [None, "zip", "tar", "gztar"])


def packed(folder, packing):
    if packing is None:
        return folder
    return shutil.make_archive(folder.parent / "order", packing, folder.parent, folder.name)


def assert_placed(cube, metres=30):
    assert_allclose(cube.metadata.grid.transform, (metres, 0, 366000, 0, -metres, 5809000))
    assert rasterio.CRS.from_wkt(cube.metadata.grid.crs).to_epsg() == 32633


@PACKINGS
def test_enmap_2a_is_filled_with_the_lowest_number_whatever_its_xml_says(tmp_path, packing):
    stored = CUBE.copy()
    stored[0, :2] = [[-32768], [0]]
    missions.save_enmap(tmp_path / "scene", stored, cloud=CLOUD)
    cube = read(packed(tmp_path / "scene", packing))
    assert_allclose(cube.data, np.where(stored < 0, np.nan, stored / 10_000), rtol=1e-6)
    assert (cube.metadata.wavelengths, cube.metadata.product.name) == (CENTRES, "EnMAP L2A")
    assert_array_equal(cube.metadata.product.mask.read()[..., 0], CLOUD)
    assert_placed(cube)


def test_enmap_by_its_image_or_its_xml_and_with_a_damaged_xml(tmp_path, caplog):
    image = missions.save_enmap(tmp_path, CUBE)
    (xml,) = tmp_path.glob("*.XML")
    assert open_cube(image).files == (image, xml)
    assert_array_equal(read(xml), read(image))
    xml.write_text("<level_X>")
    assert_array_equal(read(image), CUBE)
    assert "Going on without" in caplog.text


def test_enmap_1b_has_an_image_for_each_detector(tmp_path, caplog):
    swir = missions.save_enmap(tmp_path, CUBE.astype(np.uint16), "L1B")
    assert read(swir).metadata.wavelengths == CENTRES[2:]
    assert read(str(swir).replace("_SWIR", "_VNIR")).metadata.wavelengths == CENTRES[:2]
    assert not caplog.records
    assert_allclose(read(tmp_path), CUBE / 10_000, rtol=1e-6)
    with pytest.raises(HsisrError, match=r"not aligned with each other.*--lr-bands 1-"):
        fuse(tmp_path, np.ones((24, 36, 2)))


def test_two_scenes_in_one_folder_are_refused(tmp_path):
    for level in ("L2A", "L1C"):
        missions.save_enmap(tmp_path, CUBE, level)
    with pytest.raises(HsisrError, match="differ in their processing level"):
        read(tmp_path)


@PACKINGS
def test_a_safe_gives_ten_bands_of_reflectance(tmp_path, packing):
    def flat(name, metres):
        return np.full((240 // metres, 360 // metres), 1000 + 100 * int(name[1:], 11) + metres)

    cube = read(packed(missions.save_safe(tmp_path, flat, np.full((12, 18), 4)), packing))
    assert " ".join(cube.metadata.band_names) == "B02 B03 B04 B05 B06 B07 B08 B8A B11 B12"
    assert_allclose(cube.data[5, 5, [0, 3, 9]], [0.021, 0.052, 0.132], rtol=1e-4)
    product = cube.metadata.product
    assert (product.name, product.sensor) == ("Sentinel-2B L2A", "sentinel-2b")
    assert product.mask.shape == (12, 18, 1)
    assert_placed(cube, 10)


@pytest.mark.parametrize("name", ["R10m/B0{}.jp2", "B0{}.tif", "T33UUU_2022_B0{}_10m.tif"])
def test_cloud_copies_of_sentinel_2_have_its_fill_and_its_saturation(tmp_path, name):
    for band in (2, 3):
        file = save_placed(tmp_path / name.format(band), np.uint16([[0, 65535, 7]] * 2), 10)
    for path in (tmp_path, file):
        assert_array_equal(read(path).data[0, :, 0], [np.nan, np.nan, 7])


def test_bands_that_merely_count_up_are_not_sentinel_2(tmp_path):
    for band in range(1, 5):
        save_placed(tmp_path / f"B0{band}.tif", np.zeros((2, 2), np.uint16))
    assert (read(tmp_path).data.sum(), read(tmp_path).metadata.product) == (0, None)


@PACKINGS
def test_landsat_leaves_its_temperature_out(tmp_path, packing):
    for name in (*(f"SR_B{n}" for n in range(1, 8)), "ST_B10", "QA_PIXEL", "ST_QA"):
        save_placed(tmp_path / "scene" / f"{missions.LANDSAT}_{name}.TIF", np.uint16([[0, 10_000]]))
    cube = read(packed(tmp_path / "scene", packing))
    assert_allclose(cube.data[0], [[np.nan] * 7, [0.075] * 7], rtol=1e-5)
    assert (cube.metadata.product.sensor, cube.metadata.wavelengths[4]) == ("landsat-9", 865)
    assert "QA_PIXEL" in cube.metadata.product.mask.name


def test_landsat_level_1_is_calibrated_by_its_text_file(tmp_path):
    scene = missions.LANDSAT.replace("L2SP", "L1TP")
    save_placed(tmp_path / f"{scene}_B2.TIF", np.uint16([[10_000]]))
    text = "  REFLECTANCE_MULT_BAND_2 = 2.0000E-05\r\n  REFLECTANCE_ADD_BAND_2 = -0.100000\r\n"
    (tmp_path / f"{scene}_MTL.txt").write_text(text)
    assert_allclose(read(tmp_path), 0.1, rtol=1e-5)


def test_neon(tmp_path):
    cube = read(missions.save_neon(tmp_path / "tile.h5", CUBE))
    assert_allclose(cube.data, CUBE / 10_000, rtol=1e-6)
    assert (cube.metadata.wavelengths, cube.metadata.bad_bands) == (CENTRES, (2,))
    assert_placed(cube)


def test_tanager_by_its_file_or_its_folder(tmp_path):
    for path in (missions.save_tanager(tmp_path / "sr.h5", CUBE, CLOUD), tmp_path):
        cube = read(path)
        assert_array_equal(cube, CUBE)
        assert (cube.metadata.wavelengths, cube.metadata.bad_bands) == (CENTRES, (2,))
        assert_array_equal(cube.metadata.product.mask.read()[..., 0], CLOUD)
        assert_placed(cube)


def assert_is_the_grid(swath, atol=1e-3):
    points, grid = np.array([[0.5, 0.5], [6, 8], [-1, 3]]), Grid(TRANSFORM, UTM)
    assert_allclose(relocate(points, swath, grid), points, atol=atol)
    assert_allclose(relocate(points, grid, swath), points, atol=atol)


def test_emit_finds_its_mask_and_is_placed_by_its_pixels(tmp_path):
    place = degrees(*np.indices((6, 8)) + 0.5)
    place[:, 2, 3] = -9999
    missions.save_emit(tmp_path / "EMIT_L2A_RFL_001.nc", CUBE, *place)
    flags = np.dstack([CLOUD, *[1 - CLOUD] * 2, 0 * CLOUD, 1 + CLOUD])
    missions.save_emit(tmp_path / "EMIT_L2A_MASK_001.nc", flags, *place, variable="mask")
    cube = read(tmp_path)
    assert_array_equal(cube, CUBE)
    assert (cube.metadata.grid, cube.metadata.bad_bands) == (None, (2,))
    assert_array_equal(cube.metadata.product.mask.read().any(axis=2), CLOUD)
    assert_is_the_grid(cube.metadata.swath)


def test_emit_with_only_its_look_up_table(tmp_path):
    path = missions.save_emit(tmp_path / "a.nc", CUBE, *degrees(*np.indices((6, 8)) + 0.5))
    with h5py.File(path, "r+") as file:
        del file["location/lon"], file["location/lat"]
        file["location/glt_y"], file["location/glt_x"] = np.indices((6, 8))[:, ::-1] + 1
        file.attrs["geotransform"] = [10, 0.5, 0, 50, 0, -0.5]
    assert_allclose(read(path).metadata.swath.to_ground(np.array([0.5, 1.5])), [10.75, 47.25])


def test_prisma_level_1(tmp_path):
    with h5py.File(tmp_path / "p.he5", "w") as file:
        swath = file.create_group("HDFEOS/SWATHS/PRS_L1_HCO")
        cubes = np.split(CUBE.transpose(0, 2, 1), [2], axis=1)
        swath["Data Fields/VNIR_Cube"], swath["Data Fields/SWIR_Cube"] = cubes
        swath["Data Fields/Cloud_Mask"] = np.where(CLOUD, 1, 10)
        for name, values in zip(
            ("Longitude", "Latitude"), degrees(*np.indices((6, 8)) + 0.5), strict=True
        ):
            swath[f"Geolocation Fields/{name}_VNIR"] = values
        file.attrs.update(List_Cw_Vnir=CENTRES[:2], List_Cw_Swir=CENTRES[2:])
        file.attrs.update(ScaleFactor_Vnir=100, ScaleFactor_Swir=100, Offset_Vnir=0, Offset_Swir=0)
    cube = read(tmp_path / "p.he5")
    assert_allclose(cube, CUBE / 100, rtol=1e-6)
    assert cube.metadata.product.name == "PRISMA L1"
    assert_array_equal(cube.metadata.product.mask.read()[..., 0], CLOUD)
    assert_is_the_grid(cube.metadata.swath)
