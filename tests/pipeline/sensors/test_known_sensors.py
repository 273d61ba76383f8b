import json
import logging
from dataclasses import asdict, replace

import numpy as np
import pytest

from hsisr_cli import fuse, simulate
from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import messages
from hsisr_cli.pipeline.records import load_sensors, save_sensors
from hsisr_cli.sensing.blur import Blur
from tests.pipeline.ground import landscape, pair_of
from tests.pipeline.pairs import FINE_GRID, make_case, placed
from tests.scenes import broad_response, fields


@pytest.mark.parametrize(
    ("flags", "origins"),
    [
        ({}, ("recorded", "recorded", "recorded")),
        ({"srf": broad_response(4, 24), "psf": "box"}, ("given", "given", "recorded")),
        ({"srf": "estimate", "shift": (0, 1)}, ("estimated", "recorded", "given")),
        ({"psf": "estimate"}, ("recorded", "estimated", "estimated")),
    ],
)
def test_a_flag_beats_the_record_which_beats_an_estimate(flags, origins, caplog):
    response = broad_response(4, 24)
    lr, hr, _ = simulate(fields(), ratio=4, srf=response, psf="gaussian", shift=(1, -0.5))
    caplog.set_level(logging.INFO)
    sensors = fuse(lr, hr, method="bicubic", **flags).sensors
    for part, origin in zip(("Response", "Blur", "Shift"), origins, strict=True):
        assert f"{part}: {origin}" in caplog.text
    assert np.array_equal(sensors.response, response) == (origins[0] != "estimated")
    assert (sensors.blur.kernel.shape == (4, 4)) == (origins[1] == "given")
    assert (sensors.blur.shift == (1, -0.5)) == (origins[2] == "recorded")


def test_a_large_shift_is_found_and_warned_of():
    case = make_case(96, 96, blur=Blur.box(4).shifted((3, -2)))
    fused = fuse(case.hsi, case.msi, method="bicubic")
    np.testing.assert_allclose(fused.sensors.blur.shift, (3, -2), atol=0.2)
    assert any("misregistered" in text for text in messages(fused.notices))


def test_images_of_different_ground_are_warned_of():
    case = make_case(96, 96)
    other = pair_of(landscape(96))[1].data[..., [0, 1, 2, 0]]
    lr, hr = placed(case.hsi, FINE_GRID.window(0, 0, 4)), placed(other, FINE_GRID)
    (doubt, *_) = messages(fuse(lr, hr, method="bicubic", srf=case.response).notices)
    assert "almost nothing in common" in doubt


@pytest.fixture
def saved(tmp_path):
    case = make_case(blur=Blur.gaussian(4).shifted((1, 0.5)))
    case.hsi[..., 7] = np.nan
    fused = fuse(case.hsi, case.msi * 3 + 1, method="glp")
    save_sensors(tmp_path / "sensors.json", fused.sensors)
    return case, fused, tmp_path / "sensors.json"


def test_saved_sensors_give_the_same_result(saved):
    case, fused, path = saved
    for sensors in (path, fused.sensors):
        again = fuse(case.hsi, case.msi * 3 + 1, method="glp", sensors=sensors)
        np.testing.assert_array_equal(again.data, fused.data)


def test_every_part_of_the_model_is_saved(saved):
    _, fused, path = saved
    sensors = replace(fused.sensors, msi_shift=(0.25, -0.5))
    save_sensors(path, sensors)
    np.testing.assert_equal(asdict(load_sensors(path)), asdict(sensors))


def test_saved_sensors_serve_another_pair_and_yield_to_a_flag(saved):
    _, fused, path = saved
    other = make_case(32, 32)
    reused = fuse(other.hsi, other.msi, method="bicubic", sensors=path)
    assert reused.sensors.blur.shift == fused.sensors.blur.shift
    assert reused.metadata.bad_bands == (7,)
    moved = fuse(other.hsi, other.msi, method="bicubic", sensors=path, shift=(0, 0)).sensors
    assert moved.blur.shift == (0, 0)
    np.testing.assert_array_equal(moved.response, fused.sensors.response)


def test_sensors_saved_for_other_images_are_refused(saved):
    other = make_case(ratio=2)
    with pytest.raises(HsisrError, match=r"ratio of 4: these images have .* ratio of 2"):
        fuse(other.hsi, other.msi, method="bicubic", sensors=saved[2])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"format_version": 99}, "newer hsisr"),
        ({"gain": [1, 1]}, "'gain' must be a list of 4"),
        ({"gain": [1, 1, 1, 0]}, "gain other than zero"),
        ({"blur": {}}, "'blur.name' is missing"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(saved, damage, cause):
    path = saved[2]
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(HsisrError, match=cause):
        load_sensors(path)
