import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import read
from tests.io.files import counting, gdal_open, save_envi

CUBE = counting(6, 7, 3)


@pytest.mark.parametrize(
    ("data", "header"),
    [("x", "x.hdr"), ("x.dat", "x.dat.hdr"), ("x.BIL", "x.HDR"), ("a.b.hyspex", "a.b.hdr")],
)
def test_either_file_opens_the_pair(tmp_path, data, header):
    save_envi(tmp_path / data, CUBE, header=tmp_path / header)
    for name in (data, header):
        assert_array_equal(read(tmp_path / name).data, CUBE)


def test_an_untidy_header_with_big_endian_pixels_after_an_offset(tmp_path):
    (tmp_path / "x.raw").write_bytes(b"skip" + CUBE.transpose(0, 2, 1).astype(">i2").tobytes())
    lines = [
        "ENVI", "description = {made with\nlines = 99, {nested}}", ";samples = 1", "SAMPLES=7",
        "Bands = 3 ; three", "lines\t= 6", "Data Type = 2", "interleave = BIL", "sensor type =",
        "Byte Order = 1", "header  offset = 4", "Start Time = UTC TIME: 14:45", "errors = {none}",
        "wavelength units = µm", "wavelengths = {", "0.46", ",4.1e-001", ",2.409", "}",
    ]  # fmt: skip
    (tmp_path / "x.hdr").write_bytes("\r\n".join(lines).encode("latin-1"))
    cube = read(tmp_path / "x.raw")
    assert_array_equal(cube.data, CUBE)
    assert cube.metadata.wavelengths == (460, 410, 2409)


@pytest.mark.parametrize(
    ("extra", "warnings"),
    [
        ("wavelength = {400.5, 500, 600}", 0),
        ("wavelength = {0.4005, 0.5, 0.6}\nwavelength units = Unknown", 1),
        ("wavelength = {400,5, 500,0, 600,0}\nwavelength units = Nanometer", 0),
        ("band names = {a (400.5 Nanometers), b (500 Nanometers), c (600 Nanometers)}", 0),
    ],
)
def test_wavelengths_in_every_guise(tmp_path, caplog, extra, warnings):
    assert read(save_envi(tmp_path / "x", CUBE, extra)).metadata.wavelengths == (400.5, 500, 600)
    assert sum(record.levelname == "WARNING" for record in caplog.records) == warnings


@pytest.mark.parametrize(
    "extra",
    [
        "wavelength = {400, 500}",
        "wavelength = {a, b, c}",
        "wavelength = {400, 500,",
        "wavelength = {1, 2, 3}\nwavelength units = Index",
        "map info = {UTM, 1, 1}",
        "data ignore value = none",
        "data gain values = {0, 0, 0}",
    ],
)
def test_bad_metadata_warn_and_never_block_the_pixels(tmp_path, caplog, extra):
    cube = read(save_envi(tmp_path / "x", CUBE, extra))
    assert_array_equal(cube.data, CUBE)
    assert (cube.metadata.wavelengths, cube.metadata.grid) == (None, None)
    assert len(caplog.records) == 1


def test_scale_nodata_and_bad_bands(tmp_path):
    stored = -CUBE
    stored[0, 0, 0] = np.finfo("f4").min
    extra = "reflectance scale factor = 100\nbbl = {1, 0, 1.0}\ndata ignore value = -3.40282e+38"
    cube = read(save_envi(tmp_path / "x", stored, extra))
    assert_allclose(cube.data, np.where(CUBE == 1, np.nan, -CUBE / 100), rtol=1e-6)
    assert cube.metadata.bad_bands == (1,)


def test_a_rotated_grid_is_placed_as_gdal_places_it(tmp_path):
    extra = "map info = {UTM, 1, 1, 395784.5, 3778085, 2, 2, 11, North,\n WGS-84, rotation=-2}"
    grid = read(save_envi(tmp_path / "x", CUBE, extra)).metadata.grid
    with gdal_open(tmp_path / "x") as dataset:
        assert grid.transform == tuple(dataset.transform)[:6]
        assert dataset.crs.from_wkt(grid.crs).to_epsg() == 32611
    assert grid.transform[1] != 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lines = 6", "lines = 60000000000", "5,040,000,000,000 bytes, but the file has 504"),
        ("data type = 4", "data type = 2", "252 bytes, but the file has 504"),
        ("lines = 6", "lines = -6", "not a whole number"),
        ("lines = 6", "lines = 0", "0 × 7 × 3"),
        ("lines = 6", "", "no line 'lines"),
        ("lines = 6", "lines = 6\nlines = 3", "twice"),
        ("interleave = bsq", "", "interleave is missing"),
        ("data type = 4", "data type = 7", "data type is 7"),
        ("ENVI", "ENVI\nfile type = ENVI Spectral Library", "spectral library"),
    ],
)
def test_a_header_that_cannot_be_right(tmp_path, old, new, message):
    header = save_envi(tmp_path / "x", CUBE).with_suffix(".hdr")
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(HsisrError, match=message):
        read(header)


def test_a_header_needs_exactly_one_data_file(tmp_path):
    files = [save_envi(tmp_path / name, CUBE) for name in ("x.img", "x.dat")]
    with pytest.raises(HsisrError, match=r"x\.dat or x\.img"):
        read(tmp_path / "x.hdr")
    for file in files:
        file.unlink()
    with pytest.raises(HsisrError, match="no data beside it"):
        read(tmp_path / "x.hdr")


def test_reflectance_gains_and_centimetres(tmp_path):
    extra = "data reflectance gain values = {2, 2, 2}\ndata reflectance offset values = {1, 1, 1}\n"
    extra += "wavelength = {0.00005, 0.00006, 0.0001}\nwavelength units = Centimeters"
    cube = read(save_envi(tmp_path / "x", CUBE, extra))
    assert_array_equal(cube.data, 2 * CUBE + 1)
    assert cube.metadata.wavelengths == (500, 600, 1000)


@pytest.mark.parametrize("entry", ["data gain values = {1, 2}", "data offset values = {1, x, 3}"])
def test_scales_that_cannot_be_applied_are_refused(tmp_path, entry):
    with pytest.raises(HsisrError, match="values cannot be known"):
        read(save_envi(tmp_path / "a.img", counting(bands=3), entry))


@pytest.mark.parametrize(("gains", "bad"), [("2, 2, 2, 2, 2", ()), ("2, 2, 0", (2,))])
def test_a_stale_count_or_one_dead_band_does_not_cost_the_others_their_scale(tmp_path, gains, bad):
    cube = read(save_envi(tmp_path / "a.img", counting(bands=3), f"data gain values = {{{gains}}}"))
    assert_array_equal(cube.data[..., :2], 2 * counting(bands=3)[..., :2])
    assert cube.metadata.bad_bands == bad


def test_spare_bytes_that_may_come_before_the_pixels_are_refused(tmp_path):
    path = save_envi(tmp_path / "a.img", counting())
    path.write_bytes(bytes(8) + path.read_bytes())
    with pytest.raises(HsisrError, match="header offset = 8"):
        read(path)
