"""Outputs of other types and formats, as GDAL, xarray and hsisr itself read them."""

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401  (it adds .rio)
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import hsisr
from hsisr_cli.errors import UsageError
from hsisr_cli.io import create_cube
from tests.io.files import TRANSFORM, UTM, counting, full_metadata, gdal_open, save_by_gdal

VALUES = np.random.default_rng(0).random((150, 270, 5), np.float32)
VALUES[3, 4] = np.nan
VISIBLE = hsisr.Metadata((850, 460, 550, 640, 1600), grid=hsisr.Grid(TRANSFORM, UTM))
CUBE = hsisr.Cube(VALUES, VISIBLE)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("a.tif", {"compress": "zstd"}),
        ("a.tif", {"cog": True}),
        ("a.nc", {}),
        ("a.nc", {"compress": True}),
        ("a.zarr", {}),
        ("a.zarr", {"compress": "zstd"}),
        ("a.npz", {"compress": True}),
    ],
)
def test_hsisr_reads_back_all_the_metadata(tmp_path, name, keywords):
    for _ in range(2):
        hsisr.write(
            tmp_path / name, hsisr.Cube(VALUES, full_metadata()), overwrite=True, **keywords
        )
    cube = hsisr.read(tmp_path / name)
    assert_allclose(cube, VALUES, atol=1e-6)
    assert cube.metadata == full_metadata()
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_xarray_opens_it_with_its_coordinates(tmp_path, name, dtype):
    hsisr.write(tmp_path / name, CUBE, dtype=dtype)
    with xarray.open_dataset(tmp_path / name, decode_coords="all") as dataset:
        assert_allclose(dataset.cube.transpose("y", "x", "band"), VALUES, atol=5.1e-5)
        assert (dataset.cube.rio.crs, dataset.cube.rio.transform()) == (UTM, TRANSFORM)
        assert dataset.cube.wavelength.data.tolist() == list(VISIBLE.wavelengths)


@pytest.mark.parametrize("name", ["a.tif", "a.img", "a.bsq", "a.nc"])
@pytest.mark.parametrize("dtype", ["int16", "uint16"])
def test_gdal_reads_whole_numbers_with_their_scale(tmp_path, name, dtype):
    hsisr.write(tmp_path / name, CUBE, dtype=dtype)
    with rasterio.open(tmp_path / name) as image:
        assert (image.dtypes[0], image.scales[0], image.crs) == (dtype, 1e-4, UTM)
        values = image.read(masked=True).transpose(1, 2, 0) * 1e-4
    assert_allclose(values.filled(np.nan), VALUES, atol=5.1e-5)
    assert_allclose(hsisr.read(tmp_path / name), VALUES, atol=5.1e-5)


def test_values_that_do_not_fit_are_reported_and_never_wrapped(tmp_path, caplog):
    stored = hsisr.Metadata(scales=[0.5], nodata=0)
    cube = hsisr.Cube(np.float32([[[-3], [0], [7], [40_000], [np.nan]]]), stored)
    hsisr.write(tmp_path / "a.tif", cube, dtype="uint16")
    assert_array_equal(hsisr.read(tmp_path / "a.tif").data.ravel(), [0.5, 0.5, 7, 32767.5, np.nan])
    assert "2 of its values (40%) do not fit in uint16" in caplog.text


def test_a_cog_has_overviews_and_says_what_it_is(tmp_path):
    hsisr.write(tmp_path / "a.tif", CUBE, cog=True)
    with rasterio.open(tmp_path / "a.tif") as image:
        assert (image.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], image.overviews(1)) == ("COG", [2, 4])
        assert image.compression.name == "deflate"


@pytest.mark.parametrize(("name", "cog"), [("a.tif", False), ("a.tif", True), ("a.img", False)])
def test_a_gis_is_told_the_true_colours(tmp_path, name, cog):
    hsisr.write(tmp_path / name, CUBE, cog=cog)
    with rasterio.open(tmp_path / name) as image:
        assert [role.name for role in image.colorinterp[1:4]] == ["blue", "green", "red"]


def test_fuse_keeps_the_inputs_type_and_only_some_bands(tmp_path):
    coarse = counting(6, 7, 5, "uint16")
    lr, sharp = save_by_gdal(tmp_path / "lr.tif", coarse), coarse[..., :2].repeat(2, 0).repeat(2, 1)
    keywords = {"method": "bicubic", "wavelengths": "400-800"}
    hsisr.fuse(
        lr, sharp, output=tmp_path / "a.tif", dtype="input", output_bands="5,450-600nm", **keywords
    )
    cube = hsisr.read(tmp_path / "a.tif")
    assert_allclose(cube, hsisr.fuse(lr, sharp, **keywords)[..., [4, 1, 2]].data.clip(0), atol=0.5)
    assert (cube.metadata.wavelengths, cube.metadata.scales) == ((800, 500, 600), None)


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("a.png", {}, r"Use \.tif, .*\.zarr"),
        ("a.vrt", {}, r"not written as \.vrt"),
        ("a.npy", {"dtype": "int16"}, "no place for the scale"),
        ("a.img", {"compress": True}, "Leave out --compress"),
        ("a.nc", {"cog": True}, "makes a GeoTIFF"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, name, keywords, cause):
    with pytest.raises(UsageError, match=cause):
        hsisr.write(tmp_path / name, CUBE, **keywords)


def test_an_interrupted_store_leaves_the_old_one_and_a_folder_is_never_replaced(tmp_path):
    hsisr.write(tmp_path / "a.zarr", CUBE)
    with (
        pytest.raises(KeyboardInterrupt),
        create_cube(tmp_path / "a.zarr", (2, 2, 5), VISIBLE, overwrite=True),
    ):
        raise KeyboardInterrupt
    assert_array_equal(hsisr.read(tmp_path / "a.zarr"), VALUES)
    (tmp_path / "notes.zarr").mkdir()
    with pytest.raises(hsisr.HsisrError, match="is a folder"):
        hsisr.write(tmp_path / "notes.zarr", CUBE, overwrite=True)


FAINT = VALUES * np.float32([1, 1, 1e-4, 1, 1])


@pytest.mark.parametrize(
    ("name", "keywords"), [("a.tif", {}), ("a.tif", {"cog": True}), ("a.img", {})]
)
def test_a_faint_band_gets_a_scale_of_its_own(tmp_path, name, keywords):
    hsisr.write(tmp_path / name, FAINT, dtype="int16", **keywords)
    with gdal_open(tmp_path / name) as image:
        assert image.scales == (1e-4, 1e-4, 1e-8, 1e-4, 1e-4)
        assert_allclose(
            image.read(3, masked=True).filled(0) * 1e-8, np.nan_to_num(FAINT[..., 2]), atol=5.1e-9
        )


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_format_with_one_scale_keeps_a_faint_band_as_floats(tmp_path, name, caplog):
    hsisr.write(tmp_path / name, FAINT, dtype="int16")
    with xarray.open_dataset(tmp_path / name) as dataset:
        assert_array_equal(dataset.cube.transpose("y", "x", "band"), FAINT)
    assert "stored as float32" in caplog.text


def test_a_negative_band_gets_an_offset_in_an_unsigned_type(tmp_path):
    values = VALUES - np.float32([0.6, 0, 0, 0, 0])
    hsisr.write(tmp_path / "a.tif", values, dtype="uint16")
    with gdal_open(tmp_path / "a.tif") as image:
        assert image.offsets == (-1, 0, 0, 0, 0)
    assert_allclose(hsisr.read(tmp_path / "a.tif"), values, atol=5.1e-5)
