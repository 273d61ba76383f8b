import json
import re

import pytest

from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.sensors.saved import load_sensors, save_sensors, sensors_to_json
from hsisr_cli.sensing.estimation import estimate_sensors
from hsisr_cli.sensing.model import Pair
from tests.pipeline.pairs import make_case


@pytest.fixture
def saved(tmp_path):
    save_sensors(tmp_path / "s.json", estimate_sensors([Pair(*make_case()[:2])], 4))
    return tmp_path / "s.json"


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
