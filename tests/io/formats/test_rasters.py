import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import read
from tests.io.files import TRANSFORM, UTM, counting, save_by_gdal

RGB = counting(6, 7, 3, "uint8")
HOLE = np.full((6, 7), 255, np.uint8)
HOLE[:2, :3] = 0
RGB_WITH_HOLE = np.where(HOLE[..., None], RGB, np.nan)


def test_band_tags_scale_and_dead_bands(tmp_path):
    stored = counting(6, 7, 3, "int16") - 50
    stored[..., 1] = -32768

    def describe(dataset):
        dataset.scales, dataset.offsets = [1e-4] * 3, [0, 0, 1]
        for band, centre in enumerate((993.083, 902.257, 376.86), start=1):
            dataset.update_tags(band, WAVELENGTH=centre, fwhm=6, bbl=int(band != 2))
            dataset.update_tags(band, ns="IMAGERY", CENTRAL_WAVELENGTH_UM=round(centre / 1000, 3))

    cube = read(save_by_gdal(tmp_path / "x.tif", stored, nodata=-32768, edit=describe))
    assert_allclose(cube.data, stored * [1e-4, np.nan, 1e-4] + [0, 0, 1], rtol=1e-6)
    assert cube.metadata.wavelengths == (993.083, 902.257, 376.86)
    assert (cube.metadata.fwhm, cube.metadata.bad_bands) == ((6, 6, 6), (1,))


@pytest.mark.parametrize(
    "describe",
    [
        lambda dataset, band, nm: dataset.set_band_description(band, f"{nm} Nanometers"),
        lambda dataset, band, nm: dataset.update_tags(
            band, "IMAGERY", CENTRAL_WAVELENGTH_UM=nm / 1e3
        ),
        lambda dataset, band, nm: dataset.update_tags(wavelength="{500, 600, 700}"),
    ],
)
def test_other_places_for_wavelengths(tmp_path, describe):
    def edit(dataset):
        for band in dataset.indexes:
            describe(dataset, band, 400 + 100 * band)

    cube = read(save_by_gdal(tmp_path / "x.tif", RGB, edit=edit))
    assert cube.metadata.wavelengths == (500, 600, 700)


def test_a_tiepoint_at_a_pixel_centre_becomes_the_corner(tmp_path):
    pixel_is_point = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 2, 3072, 0, 1, 32633)
    tags = [
        (33550, "d", 3, (30, 30, 0)),
        (33922, "d", 6, (0, 0, 0, 366015, 5808985, 0)),
        (34735, "H", 16, pixel_is_point),
    ]
    tifffile.imwrite(tmp_path / "x.tif", RGB, extratags=tags)
    assert read(tmp_path / "x.tif").metadata.grid.transform == tuple(TRANSFORM)[:6]


def test_overviews_and_a_mask_are_not_bands(tmp_path):
    def edit(dataset):
        dataset.write_mask(HOLE)
        dataset.build_overviews([2])

    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        path = save_by_gdal(tmp_path / "x.tif", RGB, edit=edit, crs=UTM, transform=TRANSFORM)
    assert_array_equal(read(path).data, RGB_WITH_HOLE)


@pytest.mark.parametrize("driver", ["GTiff", "PNG"])
def test_transparency_is_a_mask(tmp_path, driver):
    path = save_by_gdal(tmp_path / "x", np.dstack([RGB, HOLE]), driver)
    assert_array_equal(read(path).data, RGB_WITH_HOLE)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_a_fourth_band_that_is_only_labelled_alpha_is_kept(tmp_path, dtype):
    image = counting(6, 7, 4, dtype)
    image[0, 0, 3] = 0
    tifffile.imwrite(tmp_path / "x.tif", image, photometric="rgb")
    assert_array_equal(read(tmp_path / "x.tif").data, image)


def test_a_png_can_hold_four_bands(tmp_path):
    image = counting(6, 7, 4, "uint16")
    assert_array_equal(read(save_by_gdal(tmp_path / "x.png", image, "PNG")).data, image)


def test_a_palette_is_expanded(tmp_path):
    def edit(dataset):
        dataset.write_colormap(1, {0: (10, 20, 30, 255), 1: (40, 50, 60, 255)})

    path = save_by_gdal(tmp_path / "x.png", np.array([[[1], [0]]], np.uint8), "PNG", edit)
    assert read(path).data.tolist() == [[[40, 50, 60], [10, 20, 30]]]


@pytest.mark.parametrize("driver", ["PNG", "JPEG"])
def test_a_picture_is_read_whole_or_not_at_all(tmp_path, driver):
    image = np.random.default_rng(0).integers(100, 120, (64, 48, 3), np.uint8)
    path = save_by_gdal(tmp_path / "x", image, driver)
    assert_allclose(read(path).data, image, atol=20 if driver == "JPEG" else 0)
    path.write_bytes(path.read_bytes()[: -path.stat().st_size // 5])
    with pytest.raises(HsisrError, match="damaged or truncated"):
        read(path)


def test_an_absurd_size_in_a_tiff_header(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", RGB, metadata=None)
    with tifffile.TiffFile(tmp_path / "x.tif", mode="r+") as tiff:
        tiff.pages[0].tags["ImageLength"].overwrite(2_000_000_000)
    with pytest.raises(HsisrError, match="cannot hold 2000000000 × 7 × 3"):
        read(tmp_path / "x.tif")
