import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsisr
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.records import load_sensors, save_sensors, sensors_to_json
from hsisr_cli.raster import Product
from hsisr_cli.sensing.estimation import estimate_sensors
from hsisr_cli.sensing.model import Pair
from tests.io.products import missions
from tests.pipeline.pairs import make_case


@pytest.fixture
def saved(tmp_path):
    save_sensors(tmp_path / "s.json", estimate_sensors([Pair(*make_case()[:2])], 4))
    return tmp_path / "s.json"


def as_version_2(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    return path


def test_numbers_in_quotes_are_the_same_numbers(saved):
    clean = sensors_to_json(load_sensors(saved))
    saved.write_text(json.dumps(json.loads(saved.read_text(), parse_float=str, parse_int=str)))
    assert sensors_to_json(load_sensors(saved)) == clean


@pytest.mark.parametrize(
    ("key", "named"), [("gain", "'gain'"), ("gamma", "'gamma'"), ("format_version", "version")]
)
def test_text_in_place_of_a_number_is_named_by_its_key(saved, key, named):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | {key: "1,5"}))
    with pytest.raises(HsisrError, match=re.escape(named)):
        load_sensors(saved)


def test_sensors_from_before_prismas_bands_were_sorted_are_sorted_too(saved):
    old = load_sensors(as_version_2(saved))
    product = Product("PRISMA", file_order=tuple(reversed(range(len(old.hsi_noise)))))
    sensors = load_sensors(saved, product)
    assert_array_equal(sensors.response, old.response[:, ::-1])
    assert_array_equal(sensors.hsi_noise, old.hsi_noise[::-1])
    save_sensors(saved, sensors)
    assert json.loads(saved.read_text())["format_version"] >= 3
    assert_array_equal(load_sensors(saved, product).response, sensors.response)


@pytest.mark.parametrize("landsat", ["lr", "hr"])
def test_sensors_from_before_landsats_sun_was_corrected_give_the_same_result(tmp_path, landsat):
    """With the sun overhead, a product reads as every product did in release 0.2.0."""
    scene = hsisr.simulate("indian-pines").reference.data[:48, :48, 5:47:6] / 20_000
    coarse = scene.reshape(16, 3, 16, 3, 7).mean(axis=(1, 3))
    sharp = scene[..., :6].reshape(48, 48, 3, 2).mean(axis=3)
    images = {"lr": (coarse, 90), "hr": (sharp, 30)}
    pair = {k: missions.save_placed(tmp_path / f"{k}.tif", *image) for k, image in images.items()}
    (values, metres), stem = images[landsat], missions.LANDSAT.replace("L2SP", "L1TP")
    pair[landsat], index = tmp_path / "product", ""
    for band, plane in enumerate(np.moveaxis(values, 2, 0), start=1):
        counts = np.rint((plane + 0.1) / 2e-5).astype("uint16")
        missions.save_placed(pair[landsat] / f"{stem}_B{band}.TIF", counts, metres)
        index += f"REFLECTANCE_MULT_BAND_{band} = 2e-5\nREFLECTANCE_ADD_BAND_{band} = -0.1\n"

    def fuse(elevation, **keywords):
        (pair[landsat] / f"{stem}_MTL.txt").write_text(f"{index}SUN_ELEVATION = {elevation}")
        return hsisr.fuse(*pair.values(), **keywords).data

    old, new = tmp_path / "old.json", tmp_path / "new.json"
    fuse(90, save_sensors=old, srf="estimate")
    expected = fuse(90, sensors=as_version_2(old)) * (2 if landsat == "lr" else 1)
    assert_allclose(fuse(30, sensors=old, save_sensors=new), expected, rtol=1e-3)
    assert json.loads(new.read_text())["format_version"] == 3
    assert_allclose(fuse(30, sensors=new), expected, rtol=1e-3)
