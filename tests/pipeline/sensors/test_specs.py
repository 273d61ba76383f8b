import numpy as np
import pytest

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.pipeline.sensor_specs import resolve_blur, resolve_response, resolve_wavelengths
from hsisr_cli.raster import Cube, Metadata
from tests.scenes import broad_response

WAVELENGTHS = np.arange(400.0, 1001, 10)
IKONOS_CENTRES = [480.5, 550.5, 665, 805]


def image(bands, name="hr.tif", **metadata):
    return Cube(np.ones((2, 2, bands)), Metadata(**metadata), name)


def hsi(wavelengths=WAVELENGTHS, **metadata):
    return image(len(wavelengths), "lr.tif", wavelengths=tuple(wavelengths), **metadata)


def centres(spec, msi=None):
    return resolve_response(spec, hsi(), msi) @ WAVELENGTHS


@pytest.fixture
def table(tmp_path):
    """Triangles around 500, 600 and 800 nm, of any height, after a panchromatic band."""
    nm = np.arange(380, 1021)
    shapes = ((650, 200), (500, 40), (600, 40), (800, 40))
    curves = [3 * np.clip(1 - abs(nm - centre) / reach, 0, 1) for centre, reach in shapes]
    path = tmp_path / "curves.csv"
    np.savetxt(path, np.c_[nm, *curves], delimiter=",", header="nm,PAN,B2,B3,B8", comments="")
    return path


def test_estimate_resolves_to_nothing():
    assert resolve_response("estimate", hsi(), None) is None
    assert resolve_blur("Estimate", 4) is None


def test_a_sensors_rows_sum_to_one_and_keep_its_band_centres():
    assert resolve_response("ikonos", hsi(), None).sum(axis=1) == pytest.approx(1)
    assert centres("ikonos") == pytest.approx(IKONOS_CENTRES, abs=0.5)


def test_a_band_narrower_than_the_spacing_falls_to_its_nearest_bands():
    coarse = hsi(np.arange(400.0, 1001, 50))
    assert resolve_response("sentinel-2a:B5", coarse, None)[0, 6] == pytest.approx(1)


def test_unsorted_wavelengths_only_permute_the_columns():
    order = np.random.default_rng(0).permutation(len(WAVELENGTHS))
    shuffled = resolve_response("ikonos", hsi(WAVELENGTHS[order]), None)
    np.testing.assert_allclose(shuffled, resolve_response("ikonos", hsi(), None)[:, order])


def test_overlapping_spectrometers_do_not_count_twice():
    overlapping = np.r_[400:801:10, 762:1001:10].astype(float)
    response = resolve_response("ikonos:nir", hsi(overlapping), None)
    assert response @ overlapping == pytest.approx(805, abs=1)


def test_bad_bands_get_no_weight():
    response = resolve_response("ikonos", hsi(bad_bands=(8,)), None)
    assert not response[:, 8].any()
    assert response.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("choice", "msi", "expected"),
    [
        (":B8,B2", image(2), [800, 500]),
        ("", image(2, band_names=("T33_B08_10m", "b3")), [800, 600]),
        (":B2,B3", image(2, band_names=("B03", "B02")), [600, 500]),
        ("", image(3, wavelengths=(795, 505, 612)), [800, 500, 600]),
        ("", image(3), [500, 600, 800]),
        ("", image(1), [650]),
    ],
)
def test_curves_are_matched_to_the_sharp_images_bands(table, choice, msi, expected):
    assert centres(f"{table}{choice}", msi) == pytest.approx(expected, abs=0.1)


def test_one_band_finds_a_sensors_panchromatic_band():
    assert centres("quickbird", image(1)) == pytest.approx([(526 + 924) / 2], abs=0.5)


@pytest.mark.parametrize("names", [None, ("b1", "b2", "b3", "b4")])
def test_bands_that_nothing_identifies_are_asked_for(names):
    with pytest.raises(HsisrError, match=r"13 bands.*hr.tif has 4.*sentinel-2a:B1,"):
        centres("sentinel-2a", image(4, band_names=names))


def test_wavelengths_that_contradict_the_curves_warn(caplog):
    centres("ikonos", image(4, wavelengths=(480, 550, 665, 1600)))
    assert "outside the curves of nir" in caplog.text


def test_a_band_partly_outside_the_range_warns(caplog):
    resolve_response("ikonos", hsi(np.arange(400.0, 801, 10)), image(4))
    assert "50% of nir lies outside the usable bands of lr.tif (400-800 nm)" in caplog.text


def test_a_band_wholly_outside_is_dropped_unless_it_was_chosen():
    assert len(centres("sentinel-2a")) == 10
    with pytest.raises(HsisrError, match="B11, outside"):
        centres("sentinel-2a:B2,B11")


def test_curves_need_wavelengths():
    with pytest.raises(HsisrError, match="--wavelengths"):
        resolve_response("ikonos", image(30), None)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_matrix_is_used_as_it_is_either_way_round(tmp_path, transposed):
    matrix = 2 * broad_response(3, 12)
    given = matrix.T if transposed else matrix
    np.savetxt(tmp_path / "srf.csv", given, delimiter=",")
    for spec in (given, tmp_path / "srf.csv"):
        np.testing.assert_allclose(resolve_response(spec, image(12), image(3)), matrix)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (np.ones((4, 12)), "4 × 12 matrix.*3 bands of hr.tif.*12 bands of lr.tif"),
        (np.ones((3, 11)), "3 × 11 matrix"),
        (np.diag([1.0, 0, 1]) @ np.ones((3, 12)), "band 2 are all zero"),
        ("ikonas", "Did you mean 'ikonos'"),
        ("absent.csv", "absent.csv"),
        ("ikonos:", "lacks a band name"),
    ],
)
def test_a_response_that_cannot_fit_says_why(spec, message):
    with pytest.raises(HsisrError, match=message):
        resolve_response(spec, image(12, "lr.tif"), image(3))


def test_blurs(tmp_path):
    assert resolve_blur("box", 3).is_block_mean
    assert resolve_blur("gaussian", 3).name == "gaussian:3"
    assert resolve_blur("Gaussian:2.5", 3).name == "gaussian:2.5"
    (tmp_path / "kernel.txt").write_text("1 2 1\n2 4 2\n1 2 1\n")
    kernel = resolve_blur(tmp_path / "kernel.txt", 3).kernel
    np.testing.assert_allclose(kernel, np.outer([1, 2, 1], [1, 2, 1]) / 16)


@pytest.mark.parametrize("spec", ["disc", "box:3", "gaussian:0", "gaussian:nan", "gaussian:1e9"])
def test_an_impossible_blur_is_a_usage_error(spec):
    with pytest.raises(UsageError, match="gaussian"):
        resolve_blur(spec, 4)


def test_wavelengths_from_a_range_a_list_or_a_file(tmp_path):
    (tmp_path / "nm.txt").write_text("400\n550\n700\n")
    for spec in ("400-700", "0.4-0.7", "400,700", [400, 550, 700], tmp_path / "nm.txt"):
        assert resolve_wavelengths(spec, image(3)) == pytest.approx((400, 550, 700))
    with pytest.raises(HsisrError, match=r"3 wavelengths, but hr.tif has 4"):
        resolve_wavelengths(tmp_path / "nm.txt", image(4))
