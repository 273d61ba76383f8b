"""A cube's own tags reach the result, as other programs read it."""

import h5py
import numpy as np
import pytest
import spectral
import xarray

import hsisr
from tests.io.files import TRANSFORM, UTM, counting, gdal_open, save_by_gdal, save_envi

COPYRIGHT = "© 2022 Agency, all rights; see {terms}"
TAGS = {"TIFFTAG_COPYRIGHT": COPYRIGHT, "SUN_ELEVATION": "54.25", "MEAN_SOLAR_AZIMUTH": "151"}
FALSE = {
    "STATISTICS_MEAN": "3",
    "PIXEL_SIZE": "30",
    "UTM_ZONE": "33",
    "geospatial_lat_min": "52",
    "API_TOKEN": "t0k",
}
IRRADIANCES, DETECTORS = ["1900.5", "1800.5", "1700.5", "900.5"], ["VNIR"] * 3 + ["SWIR"]


@pytest.fixture
def fused(tmp_path):
    def describe(dataset):
        dataset.update_tags(
            **TAGS, **FALSE, history="from /home/ann/x.tif, https://a:b@c/d?sig=t0k"
        )
        for band, (irradiance, detector) in enumerate(zip(IRRADIANCES, DETECTORS, strict=True), 1):
            dataset.update_tags(band, irradiance=irradiance, detector=detector, **FALSE)

    cube = counting(6, 7, 4)
    lr = save_by_gdal(tmp_path / "lr.tif", cube, edit=describe, crs=UTM, transform=TRANSFORM)
    hr = cube[..., :2].repeat(2, 0).repeat(2, 1)

    def fuse(name, **keywords):
        keywords |= {"method": "bicubic", "align": "none", "output_bands": "4,2"}
        hsisr.fuse(lr, hr, output=tmp_path / name, **keywords)
        return tmp_path / name

    return fuse


@pytest.mark.parametrize("suffix", ["tif", "img", "nc", "zarr", "mat", "npy", "npz"])
def test_every_format_keeps_the_true_tags_and_no_others(fused, suffix):
    metadata = hsisr.read(fused(f"out.{suffix}")).metadata
    expected = TAGS | {"history": "from x.tif, https://c/d"}
    if suffix == "img":
        expected = {k.lower(): v.replace("{terms}", "(terms)") for k, v in expected.items()}
    assert metadata.tags == expected
    assert metadata.band_tags == (
        {"irradiance": "900.5", "detector": "SWIR"},
        {"irradiance": "1800.5", "detector": "VNIR"},
    )
    assert metadata.band_names is None


@pytest.mark.parametrize("keywords", [{}, {"cog": True, "dtype": "int16"}])
def test_gdal_reads_them(fused, keywords):
    with gdal_open(fused("out.tif", **keywords)) as image:
        assert image.tags().items() >= TAGS.items()
        assert image.tags(1) == {"irradiance": "900.5", "detector": "SWIR"}


def test_spectral_python_and_xarray_read_them(fused):
    header = spectral.envi.read_envi_header(fused("out.img").with_suffix(".hdr"))
    assert (header["sun elevation"], header["irradiance"]) == ("54.25", ["900.5", "1800.5"])
    with xarray.open_dataset(fused("out.nc")) as dataset:
        assert dataset.attrs.items() >= TAGS.items()
        assert dataset.cube.irradiance.data.tolist() == [900.5, 1800.5]


def test_an_envi_header_gives_its_own_keys(tmp_path):
    extra = "sun azimuth = 151\nsolar irradiance = {3, 2, 1}\nx start = 40\ndescription = {a, b, c}"
    metadata = hsisr.read(save_envi(tmp_path / "a.img", counting(bands=3), extra)).metadata
    assert metadata.tags == {"sun_azimuth": "151", "description": "a, b, c"}
    assert [band["solar_irradiance"] for band in metadata.band_tags] == ["3", "2", "1"]


def test_hdf5_gives_its_attributes_and_band_files_each_their_own(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cube"], file.attrs["license"] = counting(), "CC-BY"
        file["cube"].attrs.update(sun_zenith=np.float32(35.1), valid_range=[0, 1])
    tags = hsisr.read(tmp_path / "a.h5", axes="hwc").metadata.tags
    assert tags == {"license": "CC-BY", "sun_zenith": "35.1"}
    for band in (1, 2):
        own = {"owner": "Agency", "view": str(band)}
        save_by_gdal(
            tmp_path / f"B{band}.tif",
            counting(bands=1),
            edit=lambda d, own=own: d.update_tags(**own),
        )
    metadata = hsisr.read(tmp_path / "B*.tif").metadata
    assert (metadata.tags, metadata.band_tags) == (
        {"owner": "Agency"},
        ({"view": "1"}, {"view": "2"}),
    )


def test_a_simulation_in_one_file_keeps_them(tmp_path):
    scene = hsisr.Cube(counting(8, 8, 6), hsisr.Metadata(tags={"owner": "Agency"}))
    hsisr.simulate(scene, output=tmp_path / "a.h5", ratio=2)
    assert hsisr.read(tmp_path / "a.h5", variable="lr").metadata.tags == {"owner": "Agency"}
