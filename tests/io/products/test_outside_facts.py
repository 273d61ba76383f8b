"""Each expected value comes from a mission's or a library's own documents. No file here is real."""

import gzip
import json
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import spectral
from numpy.testing import assert_allclose

from hsisr_cli import Cube, Metadata
from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import open_cube, read
from hsisr_cli.io import write
from hsisr_cli.missions.masks import align_mask
from hsisr_cli.notices import collect_notices
from hsisr_cli.pipeline.sensor_specs import product_response
from tests.io.files import counting, gdal_open, save_envi
from tests.io.products import missions
from tests.io.products.missions import save_placed


def test_sentinel_2s_response_is_the_one_in_its_own_xml(tmp_path):
    safe = missions.save_safe(tmp_path, lambda _, metres: np.ones((120 // metres,) * 2))
    for coarser in ("R20m", "R60m"):
        for file in safe.glob(f"**/{coarser}/*"):
            file.unlink()
    index, edges = (
        safe / "MTD_MSIL2A.xml",
        {1: (460, 520), 2: (545, 575), 3: (650, 680), 7: (786, 881)},
    )
    entries = "".join(
        f'<Spectral_Information bandId="{band}"><Wavelength><MIN unit="nm">{low}</MIN></Wavelength>'
        f'<Spectral_Response><STEP unit="nm">1</STEP><VALUES>{"0.9 " * (high + 1 - low)}</VALUES>'
        "</Spectral_Response></Spectral_Information>"
        for band, (low, high) in edges.items()
    )
    index.write_text(index.read_text().replace("<SPACECRAFT", f"{entries}<SPACECRAFT"))
    centres = np.arange(400.0, 1000)
    response = product_response(Cube(np.ones((1, 1, 600)), Metadata(centres)), open_cube(safe))
    for row, expected in zip(response, edges.values(), strict=True):
        assert_allclose(centres[row > row.max() / 2][[0, -1]], expected)


def layer(value, dtype="int16", bands=1):
    return np.full((6, 8, bands), value, dtype)


def bad_columns(mask, image=None):
    """The columns that a mask marks, by its first row."""
    return np.flatnonzero(align_mask(mask, image or mask).read()[0, :, 0]).tolist()


def own_bad_columns(source):
    return bad_columns(source.metadata.product.mask, source)


def by_column(*codes, dtype="uint8"):
    """Eight columns with these codes, and the first code again in the rest."""
    return np.repeat([[*codes, *[codes[0]] * (8 - len(codes))]], 6, axis=0).astype(dtype)


def test_landsat_level_1_is_divided_by_the_sine_of_the_suns_elevation(tmp_path):
    # Landsat 8 Data Users Handbook: (2e-5 · 20000 − 0.1) / sin 30° = 0.6.
    scene = missions.LANDSAT.replace("L2SP", "L1TP")
    save_placed(tmp_path / f"{scene}_B4.TIF", layer(20_000, "uint16"))
    (tmp_path / f"{scene}_MTL.txt").write_text(
        "SUN_ELEVATION = 30.0\nREFLECTANCE_MULT_BAND_4 = 2.0E-05\nREFLECTANCE_ADD_BAND_4 = -0.1\n"
        'DATE_ACQUIRED = 2022-07-24\nSCENE_CENTER_TIME = "10:02:31.0000000Z"'
    )
    cube = read(tmp_path)
    assert_allclose(cube.data, 0.6, rtol=1e-6)
    assert cube.metadata.acquired == "2022-07-24T10:02:31Z"


@pytest.mark.parametrize("stem", ["DESIS-HSI-L2A-DT0123456789_001-20200622T101010-V0210-", ""])
def test_desis_has_its_own_tags_and_its_own_mask(tmp_path, stem):
    save_placed(tmp_path / f"{stem}SPECTRAL_IMAGE.tif", layer(2500, bands=2))
    # Shadow, clear land, snow, two of haze, two of cloud, clear water, aerosols and water vapour.
    quality = by_column(*np.eye(10)[[1, 0, 5, 6, 7]] + 40 * np.eye(10)[8:].sum(axis=0))
    save_placed(tmp_path / f"{stem}QL_QUALITY-2.tif", quality)
    bands = "".join(
        f"<band><wavelengthCenterOfBand>{nm}</wavelengthCenterOfBand><wavelengthWidthOfBand>3.5"
        "</wavelengthWidthOfBand><gainOfBand>1e-4</gainOfBand><offsetOfBand>0</offsetOfBand></band>"
        for nm in (401.9, 404.1)
    )
    (tmp_path / f"{stem}METADATA.xml").write_text(
        f"<hsi_doc><base><level>L2A</level></base><specific><bandCharacterisation>{bands}"
        "</bandCharacterisation></specific></hsi_doc>"
    )
    source = open_cube(tmp_path)
    assert source.metadata.product.name == "DESIS L2A"
    assert (source.metadata.wavelengths, source.metadata.fwhm) == ((401.9, 404.1), (3.5, 3.5))
    assert_allclose(source.read(), 0.25)
    assert own_bad_columns(source) == [1, 2, 3]


def test_emits_mask_has_its_own_version_and_layers_that_are_no_flags(tmp_path):
    name, places = (
        "EMIT_L2A_{}_20230316T045133_2307503_005.nc",
        missions.degrees(*np.indices((6, 8))),
    )
    # Cloud, cirrus, water, spacecraft, dilated cloud, aerosol depth, water vapour, and all flags.
    layers = by_column(*np.eye(8)[[2, 0, 3]] + [0, 0, 0, 0, 0, 0.13, 1.7, 0], dtype="f4")
    mask = missions.save_emit(tmp_path / name.format("MASK_002"), layers, *places, "mask")
    image = missions.save_emit(tmp_path / name.format("RFL_001"), layer(1, "f4", 4), *places)
    assert own_bad_columns(open_cube(image)) == [1, 2]
    assert bad_columns(open_cube(mask), open_cube(image)) == [1, 2]


# The HLS user guide: bit 1 is cloud, 2 beside cloud, 3 shadow, 4 snow, 5 water, 6 and 7 aerosol.
FMASK = by_column(64, 66, 68, 72, 80, 96, 192)
# Planet's UDM2: clear, snow, shadow, light haze, heavy haze, cloud, confidence and unusable.
UDM2 = by_column(*np.eye(8)[[0, 2, 3, 5, 1]] + 90 * np.eye(8)[6])


@pytest.mark.parametrize(("name", "codes"), [("a.Fmask", FMASK), ("a_udm2", UDM2)])
def test_coded_masks_are_known_by_their_names(tmp_path, name, codes):
    assert bad_columns(open_cube(save_placed(tmp_path / f"{name}.tif", codes))) == [1, 2, 3]


def test_a_mask_that_is_not_understood_or_marks_everything_says_so(tmp_path):
    with collect_notices() as heard:
        bad_columns(open_cube(save_placed(tmp_path / "a.tif", by_column(0, 17, 33))))
    assert [notice.code for notice in heard] == ["mask-not-understood"]
    with pytest.raises(HsisrError, match="marks every pixel"):
        bad_columns(open_cube(save_placed(tmp_path / "b.tif", by_column(1))))


def test_hls_leaves_out_cirrus_and_temperature(tmp_path):
    stem = "HLS.L30.T33UUU.2022205T100231.v2.0"
    for band in (1, 2, 3, 4, 5, 6, 7, 9, 10, 11):
        save_placed(tmp_path / f"{stem}.B{band:02}.tif", by_column(1000, -9999, dtype="int16"))
    save_placed(tmp_path / f"{stem}.Fmask.tif", FMASK)
    source = open_cube(tmp_path)
    assert source.metadata.band_names == ("B01", "B02", "B03", "B04", "B05", "B06", "B07")
    assert_allclose(source.read()[0, :2, 0], [0.1, np.nan])
    assert source.metadata.acquired == "2022-07-24T10:02:31Z"
    assert own_bad_columns(source) == [1, 2, 3]


def test_planetscope_is_its_analytic_image(tmp_path):
    stem = tmp_path / "20220724_093012_45_2439"
    save_placed(Path(f"{stem}_3B_AnalyticMS_SR_8b_clip.tif"), layer(1500, "uint16", 8), 3)
    save_placed(Path(f"{stem}_3B_udm2_clip.tif"), UDM2, 3)
    save_placed(Path(f"{stem}.png"), layer(9, "uint8", 3), driver="PNG")
    source = open_cube(tmp_path)
    assert_allclose(source.read(), layer(0.15, "f4", 8), rtol=1e-6)
    assert source.metadata.wavelengths[1::2] == (490, 565, 665, 865)
    assert own_bad_columns(source) == [1, 2, 3]


@pytest.mark.parametrize("picture", ["scene.png", "thumbnail.tif"])
def test_an_unknown_folder_never_opens_as_its_thumbnail(tmp_path, picture):
    driver = "PNG" if picture.endswith("png") else "GTiff"
    save_placed(tmp_path / picture, layer(9, "uint8", 3), driver=driver)
    (tmp_path / "scene.ntf").write_bytes(b"NITF02.10")
    with pytest.raises(HsisrError, match="may be only its preview"):
        open_cube(tmp_path)


def test_pace_keeps_its_wavelengths_and_places_in_other_groups(tmp_path):
    places = missions.degrees(*np.indices((6, 8)) + 0.5)
    with netCDF4.Dataset(path := tmp_path / "PACE_OCI.L2.SFREFL.nc", "w") as file:
        axes = {"number_of_lines": 6, "pixels_per_line": 8, "wavelength_3d": 3}
        for name, length in axes.items():
            file.createDimension(name, length)
        file.time_coverage_start = "2024-07-01T17:51:12.000Z"
        file.createVariable("geophysical_data/rhos", "f4", tuple(axes))[:] = counting(6, 8, 3)
        centres = file.createVariable("sensor_band_parameters/wavelength_3d", "f4", "wavelength_3d")
        centres[:], centres.units = [346, 351, 356], "nm"
        for name, values in zip(("longitude", "latitude"), places, strict=True):
            file.createVariable(f"navigation_data/{name}", "f8", tuple(axes)[:2])[:] = values
        flags = file.createVariable("geophysical_data/l2_flags", "i4", tuple(axes)[:2])
        flags[:] = by_column(2, 514, dtype="i4")
        flags.setncatts({"flag_masks": [2, 512], "flag_meanings": "LAND CLDICE"})
    source = open_cube(path)
    assert (source.metadata.wavelengths, source.shape) == ((346, 351, 356), (6, 8, 3))
    assert_allclose(source.metadata.swath.centres.read(), places.transpose(1, 2, 0))
    assert source.metadata.acquired == "2024-07-01T17:51:12Z"
    assert own_bad_columns(source) == [1]


@pytest.mark.parametrize("prefix", ["", "scene_"])
def test_enmap_without_its_prefix(tmp_path, prefix):
    missions.save_enmap(tmp_path, layer(1, bands=3))
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / (prefix + file.name.rpartition("-")[2]))
    source = open_cube(tmp_path / f"{prefix}SPECTRAL_IMAGE.TIF")
    assert source.metadata.wavelengths == (420, 1410, 2400)


def test_wyverns_wavelengths_are_in_the_item_beside_it(tmp_path):
    stem = "wyvern_dragonette-001_20240823T172127_4ef5c7ec"
    image = save_placed(tmp_path / f"{stem}.tiff", layer(50, "f4", 2))
    bands = [{"center_wavelength": um, "full_width_half_max": 0.02} for um in (0.503, 0.51)]
    assets = {"Cloud optimized GeoTiff": {"href": image.name, "eo:bands": bands}}
    image.with_suffix(".json").write_text(json.dumps({"type": "Feature", "assets": assets}))
    for given in (image, tmp_path, image.with_suffix(".json")):
        assert open_cube(given).metadata.wavelengths == (503, 510)


def test_a_hyperion_zip_gives_its_calibrated_bands_as_radiance(tmp_path):
    # USGS: bands 8 to 57 and 77 to 224 are calibrated, in steps of 1/40 and 1/80 W m-2 sr-1 um-1.
    one = save_placed(tmp_path / "band.tif", layer(4000))
    with zipfile.ZipFile(path := tmp_path / "EO1H0440342003171110PZ_1T.ZIP", "w") as archive:
        for band in (1, 7, 8, 30, 57, 58, 76, 77, 150, 224, 225, 242):
            archive.write(one, f"EO1H0440342003171110PZ_B{band:03}_L1T.TIF")
    cube = read(path)
    assert_allclose(cube.data[0, 0], [100, 100, 100, 50, 50, 50])
    published = 426.82, 650.67, 925.41, 912.45, 1648.90, 2395.50
    assert_allclose(cube.metadata.wavelengths, published, atol=0.15)


def test_envi_may_be_compressed(tmp_path):
    path = save_envi(tmp_path / "a.dat", counting(), "file compression = 1")
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_allclose(read(path).data, gdal_open(path).read().transpose(1, 2, 0))
    assert_allclose(read(tmp_path / "a.hdr").data, counting())


def test_spectral_python_and_gdal_both_scale_an_integer_envi_result(tmp_path):
    values = counting() / 1000
    write(tmp_path / "a.img", values, dtype="int16")
    assert_allclose(spectral.envi.open(tmp_path / "a.hdr")[:, :, :], values, rtol=1e-6)
    with gdal_open(tmp_path / "a.img") as dataset:
        assert_allclose(dataset.read().transpose(1, 2, 0) * dataset.scales, values, rtol=1e-6)
    assert_allclose(read(tmp_path / "a.img").data, values, rtol=1e-6)


@pytest.mark.parametrize(("dtype", "version"), [("int16", "CF-1.8"), ("uint16", "CF-1.9")])
def test_unsigned_types_came_with_cf_1_9(tmp_path, dtype, version):
    write(tmp_path / "a.nc", counting(), dtype=dtype)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert file.Conventions == version


def test_wyverns_named_layers_give_clouds_haze_and_shadows(tmp_path):
    flags = np.zeros((6, 8, 4), "uint8")
    for index in range(4):
        flags[:, index, index] = 1
    names = [f"QA_{name}_MASK" for name in ("CLEAR", "CLOUD", "HAZE", "CLOUD_SHADOW")]
    path = save_placed(tmp_path / "a.tif", flags, edit=lambda d: setattr(d, "descriptions", names))
    assert bad_columns(open_cube(path)) == [1, 2, 3]


@pytest.mark.parametrize(
    ("image", "mask", "expected"),
    [
        ("RFL_001_{}_2220507_004", "MASK_003_{}", [2]),
        ("RFL_002_{}", "MASK_002_{}_2220507_004", [2]),
        ("RFL_002_{}", "MASK_002_20220724T104538", None),
    ],
)
def test_emits_mask_is_found_by_its_time(tmp_path, image, mask, expected):
    image, mask = (tmp_path / f"EMIT_L2A_{n.format('20220724T104526')}.nc" for n in (image, mask))
    flags = layer(0, "f4", 8)
    flags[:, 2, 0] = 1
    missions.save_emit(image, layer(1, "f4", 5), *missions.degrees(*np.indices((6, 8))))
    missions.save_emit(mask, flags, *missions.degrees(*np.indices((6, 8))), variable="mask")
    source = open_cube(image)
    assert (source.metadata.product.mask and own_bad_columns(source)) == expected


@pytest.mark.parametrize("given", ["", "composite.tif"])
def test_planets_composite_has_its_bands_and_its_mask(tmp_path, given):
    flags = layer(0, "uint8", 8)
    flags[:, 3, 5] = 1
    save_placed(tmp_path / "composite.tif", layer(900, "uint16", 8))
    save_placed(tmp_path / "composite_udm2.tif", flags)
    source = open_cube(tmp_path / given)
    assert (source.metadata.wavelengths[1], own_bad_columns(source)) == (490, [3])


def test_a_specim_folder_gives_its_reflectance_and_never_its_raw_counts(tmp_path):
    for folder in ("capture", "results"):
        (tmp_path / folder).mkdir()
    for name in ("005", "DARKREF_005", "WHITEREF_005"):
        save_envi(tmp_path / f"capture/{name}.raw", 3000 * counting())
    with pytest.raises(HsisrError, match="Give the REFLECTANCE file"):
        read(tmp_path)
    save_envi(tmp_path / "results/REFLECTANCE_005.dat", counting())
    assert_allclose(read(tmp_path), counting())
