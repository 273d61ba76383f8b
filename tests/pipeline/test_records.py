import json
from dataclasses import replace

import numpy as np
import pytest

from hsisr_cli import simulate
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.records import make_record, recorded_sensors
from hsisr_cli.raster import Cube, Metadata
from hsisr_cli.sensing.blur import Blur
from tests.scenes import broad_response, fields

BLUR, RESPONSE = Blur.gaussian(3), broad_response(2, 6)


def recorded(image, bands, **changes):
    facts = {"ratio": np.int64(3), "response": RESPONSE, "blur": BLUR, "shift": (1.5, -1)}
    record = json.loads(json.dumps(make_record("simulate", image=image, **facts))) | changes
    return Cube(np.ones((3, 3, bands)), Metadata(record=record), f"{image}.tif")


def test_sensors_survive_json_exactly():
    sensors = recorded_sensors(recorded("lr", 6), recorded("hr", 2))
    assert (sensors.ratio, sensors.shift, sensors.blur.name) == (3, (1.5, -1), "gaussian:3")
    np.testing.assert_array_equal(sensors.blur.kernel, BLUR.kernel)
    np.testing.assert_array_equal(sensors.response, RESPONSE)


def test_an_image_vouches_only_for_its_own_sensor():
    assert recorded_sensors(recorded("lr", 6), Cube(np.ones((9, 9, 2)))).response is None
    assert recorded_sensors(Cube(np.ones((1, 1, 6))), recorded("hr", 2)).blur is None


@pytest.mark.parametrize(
    ("hsi_bands", "msi_bands", "changes"),
    [(5, 2, {}), (6, 1, {}), (6, 2, {"response": "x"}), (6, 2, {"ratio": 0.5})],
)
def test_a_record_that_is_damaged_or_outlived_is_ignored(hsi_bands, msi_bands, changes, caplog):
    sensors = recorded_sensors(recorded("lr", hsi_bands), recorded("hr", msi_bands, **changes))
    assert sensors.response is None
    assert sensors.blur is not None
    assert "hr.tif: ignoring its record" in caplog.text


@pytest.mark.parametrize("image", [0, 1])
def test_a_response_is_not_used_once_bands_have_been_reordered(image, caplog):
    pair = list(simulate(fields(), wavelengths="400-900")[:2])
    assert recorded_sensors(*pair).response is not None
    metadata = replace(pair[image].metadata, wavelengths=pair[image].metadata.wavelengths[::-1])
    pair[image] = Cube(pair[image].data[..., ::-1], metadata)
    assert recorded_sensors(*pair).response is None
    assert "reordered" in caplog.text


def test_a_newer_record_is_refused():
    with pytest.raises(HsisrError, match=r"version 2.*Upgrade"):
        recorded_sensors(recorded("lr", 6, format_version=2))
