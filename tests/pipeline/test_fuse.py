import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsisr_cli import fuse
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.notices import messages
from hsisr_cli.pipeline.destinations import InMemory
from hsisr_cli.pipeline.fuse import fuse_sources
from hsisr_cli.pipeline.options import FusionOptions, Recipe
from hsisr_cli.raster import Cube, Metadata
from hsisr_cli.sensing.blur import Blur
from tests.pipeline.pairs import FINE_GRID, make_case, placed
from tests.scenes import psnr

METHODS = "tests.pipeline.methods"


@pytest.fixture
def case():
    return make_case()


def test_two_bare_arrays_are_enough_to_beat_interpolation(case):
    fused, plain = (fuse(case.hsi, case.msi, method=name) for name in ("glp", "bicubic"))
    assert psnr(case.reference, fused.data) > psnr(case.reference, plain.data) + 2
    assert fused.notices == plain.notices == ()


@settings(max_examples=10)
@given(ratio=st.integers(2, 7), rows=st.integers(5, 11), cols=st.integers(5, 11))
def test_any_ratio_and_size_gives_the_sharp_images_shape(ratio, rows, cols):
    case = make_case(rows * ratio, cols * ratio, 8, ratio)
    fused = fuse(case.hsi, case.msi, method="bicubic", psf="box", shift=(0, 0))
    np.testing.assert_allclose(fused, Blur.box(ratio).interpolate(case.hsi), rtol=1e-6)


def test_the_result_follows_the_units_of_the_hyperspectral_image(case):
    plain = fuse(case.hsi, case.msi, method="glp")
    scaled = fuse(case.hsi * 1e4, case.msi * 255, method="glp")
    np.testing.assert_allclose(scaled.data / 1e4, plain.data, rtol=1e-4)


def test_the_result_has_the_bands_of_one_image_on_the_grid_of_the_other(case):
    described = {"wavelengths": tuple(range(900, 420, -20)), "units": "reflectance", "nodata": -1}
    lr = placed(case.hsi, FINE_GRID.window(0, 0, 4), **described)
    hr = placed(case.msi[5:45, 2:39], FINE_GRID.window(5, 2), nodata=0)
    fused = fuse(lr, hr, method="glp", seed=3)
    assert fused.metadata == Metadata(
        grid=hr.metadata.grid, record=fused.metadata.record, **described
    )
    assert psnr(case.reference[5:45, 2:39], fused.data) > 30
    record = fused.metadata.record
    assert (record["method"], record["seed"], record["ratio"]) == ("glp", 3, 4)
    assert record["sensors"]["response"] == fused.sensors.response.tolist()


def test_an_offset_between_the_grids_is_corrected_and_is_no_misregistration():
    case = make_case(blur=Blur.box(4).shifted((-0.45, 0.45)))
    hr, known = placed(case.msi, FINE_GRID), {"method": "glp", "psf": "box", "shift": (0, 0)}
    right, wrong = (
        fuse(placed(case.hsi, FINE_GRID.window(*corner, 4)), hr, **known)
        for corner in ((0.45, -0.45), (0, 0))
    )
    assert psnr(case.reference, right.data) > psnr(case.reference, wrong.data) + 0.5
    assert right.sensors.blur.shift == (0, 0)
    blind = fuse(placed(case.hsi, FINE_GRID.window(0.45, -0.45, 4)), hr, method="bicubic")
    assert blind.sensors.blur.shift == blind.sensors.msi_shift == (0, 0)


def test_useless_bands_change_no_other_band(case, caplog):
    caplog.set_level(logging.INFO)
    expected = fuse(case.hsi, case.msi, method="glp", srf=case.response)
    hsi = np.insert(case.hsi, [3, 3, 3, 3], [np.nan, 0.25, 9, np.nan], axis=2)
    hsi[0, :, 5], hsi[0, 0, 6] = 5, 1
    msi = np.insert(case.msi, 0, 255, axis=2)
    response = np.insert(np.insert(case.response, [3] * 4, 0.1, axis=1), 0, 1, axis=0)
    fused = fuse(Cube(hsi, Metadata(bad_bands=(5,))), msi, method="glp", srf=response)

    np.testing.assert_allclose(np.delete(fused.data, [3, 4, 5, 6], 2), expected.data, rtol=1e-5)
    assert np.isnan(fused.data[..., [3, 5, 6]]).all()
    assert (fused.data[..., 4] == 0.25).all()
    assert fused.metadata.bad_bands == (3, 5, 6)
    assert fused.sensors.response.shape == (5, 28)
    assert "bands 4, 7 (all or mostly nodata)" in caplog.text


def test_a_sharp_band_that_sees_only_dead_bands_is_set_aside(case):
    case.hsi[..., :6] = np.nan
    fused = fuse(case.hsi, case.msi, method="glp", srf=case.response)
    assert np.isnan(fused.sensors.msi_noise).tolist() == [True, False, False, False]


def test_the_result_is_missing_exactly_where_either_image_is(case):
    case.hsi[2, 3], case.hsi[7, 7, 5], case.msi[30:35, :4] = np.nan, np.nan, np.nan
    expected = np.zeros(case.reference.shape, bool)
    expected[8:12, 12:16] = expected[28:32, 28:32, 5] = expected[30:35, :4] = True
    np.testing.assert_array_equal(np.isnan(fuse(case.hsi, case.msi, method="glp").data), expected)


@pytest.mark.parametrize("image", ["hsi", "msi"])
def test_ground_that_one_image_lacks_is_no_misfit(case, image):
    getattr(case, image)[:, getattr(case, image).shape[1] // 2 :] = np.nan
    assert fuse(case.hsi, case.msi, method="glp").notices == ()


def test_a_collar_that_is_not_declared_is_pointed_out_without_screening(case):
    case.msi[:6] = 0
    warnings = messages(fuse(case.hsi, case.msi, method="glp", screen=False).notices)
    assert any("--hr-nodata" in text for text in warnings)


@pytest.mark.parametrize("image", ["hsi", "msi"])
@pytest.mark.parametrize(
    ("where", "value", "cause"),
    [
        (..., 3, "constant"),
        (..., np.nan, "every pixel is NaN"),
        (..., np.inf, "every pixel is NaN"),
    ],
)
def test_an_unusable_image_is_named_with_the_cause(case, image, where, value, cause):
    getattr(case, image)[where] = value
    with pytest.raises(HsisrError, match=f"(?=.*{image}.tif).*{cause}"):
        fuse(Cube(case.hsi, name="hsi.tif"), Cube(case.msi, name="msi.tif"), method="glp")


def test_images_whose_data_never_meet_are_refused(case):
    case.hsi[:6], case.msi[24:] = np.nan, np.nan
    with pytest.raises(HsisrError, match="No pixel has data in both"):
        fuse(case.hsi, case.msi, method="glp")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("coarse", r"shape \(12, 10, 24\).*\(48, 40, 24\)"),
        ("nothing", "returned NoneType"),
        ("not_finite", "not finite"),
        ("broken", r"methods.py, line \d+: AttributeError"),
    ],
)
def test_a_method_that_goes_wrong_is_named_with_the_cause(case, name, cause):
    with pytest.raises(HsisrError, match=f"{name}.*{cause}"):
        fuse(case.hsi, case.msi, method=f"{METHODS}:{name}")


@pytest.mark.parametrize("tiling", [{}, {"tile_size": 24, "jobs": 1}])
def test_each_warning_is_given_once(case, tiling):
    fused = fuse(case.hsi, case.msi, method=f"{METHODS}:too_dark", **tiling)
    doubt, misfit = messages(fused.notices)
    assert doubt.startswith("A doubt")
    assert "may be poor" in misfit


def test_a_reconstruction_is_labelled():
    case = make_case(16, 16, 8, 2)
    fused = fuse(case.hsi, case.msi, method="hctr", parameters={"iterations": 1})
    assert fused.metadata.record["reconstruction"]
    assert "reconstruction" in fused.notices[0].message


def test_progress_offers_estimates_in_the_form_of_the_result(case):
    case.hsi[..., 2], seen = np.nan, []
    fused = fuse_sources(
        Cube(case.hsi * 100),
        Cube(case.msi),
        FusionOptions(Recipe(f"{METHODS}:stepwise")),
        InMemory(),
        lambda done, total, estimate: seen.append((done, total, estimate())),
    )
    ((done, total, estimate),) = seen
    assert (done, total) == (1, 2)
    np.testing.assert_array_equal(estimate, fused.data)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"uncertainty": True}, "glp gives no uncertainty"),
        ({"parameters": {"speed": 11}}, "speed"),
        ({"tile_size": 3}, "tile size is 3"),
        ({"window": (0, 0, 0, 5)}, "window is .* the height"),
        ({"shift": (1, np.nan)}, "two numbers"),
    ],
)
def test_mistakes_are_found_before_any_file_is_opened(mistake, cause):
    with pytest.raises(UsageError, match=cause):
        fuse("absent.tif", "absent.tif", method="glp", **mistake)


@pytest.mark.parametrize("tiling", [{}, {"tile_size": 24, "jobs": 1}])
def test_a_result_that_has_diverged_is_not_written(case, tiling, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "hsisr_cli.pipeline.solve.one_tile.call_method",
        lambda recipe, problem, progress: [np.zeros(problem.shape)],
    )
    with pytest.raises(HsisrError, match="has diverged"):
        fuse(case.hsi, case.msi, output=tmp_path / "o.tif", method="glp", **tiling)
    assert not list(tmp_path.iterdir())
