"""Satellite products as they are delivered: sidecar files, PRISMA's HDF5, a file per band."""

import h5py
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import read
from tests.io.files import TRANSFORM, UTM, counting, save_by_gdal, save_envi

CUBE = counting(6, 8, 2, "int16")


def test_a_header_beside_a_tiff_counts_unless_it_has_data_of_its_own(tmp_path):
    raw = save_envi(tmp_path / "x.img", CUBE, "wavelength = {500, 600}")
    image = save_by_gdal(tmp_path / "x.tif", CUBE)
    assert read(image).metadata.wavelengths is None
    raw.unlink()
    assert read(image).metadata.wavelengths == (500, 600)


def test_aviris_wavelengths_come_from_the_spc_file(tmp_path):
    (tmp_path / "x.spc").write_text("FILE a.ascii\n-----\n696.5\t9.7\t0.9\t2\n686.9\t8.8\t0.9\t3\n")
    metadata = read(save_envi(tmp_path / "x.img", CUBE)).metadata
    assert (metadata.wavelengths, metadata.fwhm) == ((696.5, 686.9), (9.7, 8.8))


def test_hdf5_attributes(tmp_path):
    with h5py.File(tmp_path / "x.nc", "w") as file:
        file["r"] = CUBE
        file["r"].attrs.update(_FillValue=1, scale_factor=0.5, add_offset=3, units=np.bytes_("W"))
        file.attrs["wavelength"] = np.float32([418.24, 500])
    cube = read(tmp_path / "x.nc")
    assert_array_equal(cube.data, np.where(CUBE == 1, np.nan, CUBE / 2 + 3))
    assert (cube.metadata.wavelengths, cube.metadata.units) == ((418.24, 500), "W")


def test_prisma_detectors_are_joined_scaled_and_placed(tmp_path):
    counts, pan = counting(4, 7, 6, "uint16"), counting(24, 42, 1, "uint16")
    counts[0, 0], counts[1, 1, :3] = 0, 0
    with h5py.File(tmp_path / "p.he5", "w") as file:
        fields = file.create_group("HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields")
        fields["VNIR_Cube"], fields["SWIR_Cube"] = np.split(counts.transpose(0, 2, 1), 2, axis=1)
        fields["VNIR_PIXEL_L2_ERR_MATRIX"] = fields["VNIR_Cube"][:]
        file["HDFEOS/SWATHS/PRS_L2D_PCO/Data Fields/Cube"] = pan[..., 0]
        file.attrs.update(List_Cw_Vnir=[0, 970, 410], List_Cw_Swir=[2490, 940, 0], Epsg_Code=32633)
        file.attrs.update(List_Fwhm_Vnir=[0, 9, 8], List_Fwhm_Swir=[12, 11, 0])
        file.attrs.update(Product_ULcorner_easting=366015, Product_ULcorner_northing=5808985)
        for detector, low, high in (("Vnir", 0, 1), ("Swir", 1, 3), ("Pan", 0, 65535)):
            file.attrs.update({f"L2Scale{detector}Min": low, f"L2Scale{detector}Max": high})
    cube = read(tmp_path / "p.he5")
    expected = counts[..., 1:5] / 65535 * [1, 1, 2, 2] + [0, 0, 1, 1]
    expected[0, 0] = np.nan
    assert_allclose(cube.data, expected[..., [1, 3, 0, 2]], rtol=1e-6)
    assert cube.metadata.wavelengths == (410, 940, 970, 2490)
    assert cube.metadata.grid.transform == tuple(TRANSFORM)[:6]
    assert read(f"{tmp_path}/p.he5:SWIR_Cube").metadata.wavelengths == (940, 2490)
    assert_array_equal(read(f"{tmp_path}/p.he5:Cube").data, pan)


def save_band(path, value, coarser=1, transform=TRANSFORM, **profile):
    band = np.full((6 // coarser, 8 // coarser, 1), value, np.uint16)
    transform = transform @ rasterio.Affine.scale(coarser)
    save_by_gdal(path, band, crs=UTM, transform=transform, **profile)


def test_sentinel_2_bands_stack_in_band_order(tmp_path):
    for value, band in enumerate(("B02", "B08", "B8A", "B09", "B11", "SCL"), 1):
        save_band(tmp_path / f"T33UUU_20220724T102559_{band}_20m.tif", value)
    cube = read(tmp_path)
    assert cube.data[0, 0].tolist() == [1, 2, 3, 4, 5]
    assert cube.metadata.band_names == ("B02", "B08", "B8A", "B09", "B11")
    assert cube.metadata.grid.transform == tuple(TRANSFORM)[:6]
    assert read(tmp_path / "*_B0[29]_*").data[0, 0].tolist() == [1, 4]


def test_zero_is_nodata_in_sentinel_2_jpeg_2000(tmp_path):
    for name in ("T33UUU_20220724T102559_B02_10m.jp2", "other.jp2"):
        save_band(tmp_path / name, 0, driver="JP2OpenJPEG")
        assert np.isnan(read(tmp_path / name).data).all() == name.startswith("T33")


def test_bands_of_two_dates_are_not_one_cube(tmp_path):
    for name in ("may_B2", "may_B3", "june_B2", "june_B3"):
        save_band(tmp_path / f"{name}.tif", 1)
    with pytest.raises(HsisrError, match="several files for band B2"):
        read(tmp_path)


def test_numbered_pictures_stack_by_number_even_if_saved_in_colour(tmp_path):
    for number in (1, 2, 10):
        grey = np.full((4, 5, 3 if number == 2 else 1), number, np.uint8)
        save_by_gdal(tmp_path / f"toy_ms_{number}.png", grey, "PNG")
    (tmp_path / "Thumbs.db").write_text("x")
    assert read(tmp_path).data[0, 0].tolist() == [1, 2, 10]


def test_coarser_bands_are_left_out_with_a_warning(tmp_path, caplog):
    for number, coarser in ((2, 1), (5, 2), (8, 1)):
        save_band(tmp_path / f"B{number}.tif", number, coarser)
    assert read(tmp_path).data[0, 0].tolist() == [2, 8]
    assert "leaving out B5, coarser than B2, B8" in caplog.text


def test_each_band_file_has_its_own_nodata(tmp_path):
    for number, nodata in ((1, 7), (2, 0)):
        save_band(tmp_path / f"B{number}.tif", 7, nodata=nodata)
    assert_array_equal(read(tmp_path).data[0, 0], [np.nan, 7])


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda path: save_by_gdal(path, CUBE), "has 2 bands"),
        (lambda path: save_by_gdal(path, CUBE[:5, :, :1]), "need one size"),
        (lambda path: save_band(path, 1, transform=rasterio.Affine.scale(30)), "grid of"),
    ],
)
def test_files_that_are_not_bands_of_one_scene(tmp_path, save, message):
    save_band(tmp_path / "B1.tif", 1)
    save(tmp_path / "B2.tif")
    with pytest.raises(HsisrError, match=message):
        read(tmp_path)
