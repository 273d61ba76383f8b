import json
from pathlib import Path

import numpy as np

from hsisr_cli import io


def test_the_table_says_what_is_ready_and_what_to_do_about_the_rest(hsisr, tmp_path):
    text = " ".join(hsisr("datasets").stdout.split())
    assert "indian-pines 144×144×200 ready" in text
    assert "chikusei 240×240×128 download 1.4 GB" in text
    assert "Put Sandiego.mat (400×400×224) in data" in text
    assert "ikonos blue green red nir pan" in text


def test_a_users_data_set_is_listed_with_its_size(hsisr):
    Path("store").mkdir()
    io.write("store/farm.tif", np.ones((12, 10, 5)))
    Path("mine.yaml").write_text("datasets: {farm: {file: farm.tif, drop_bands: 1}}")
    result = hsisr("datasets", "--catalog", "mine.yaml", "--data-dir", "store", "--format", "json")
    farm = json.loads(result.stdout)["datasets"][-1]
    assert (farm["name"], farm["shape"], farm["available"]) == ("farm", [12, 10, 4], True)
