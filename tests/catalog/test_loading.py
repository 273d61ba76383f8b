import math

import numpy as np
import pytest

from hsisr_cli.catalog import load_catalog
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.solvers.method import parse_parameters
from hsisr_cli.solvers.registry import find_method

CATALOG = load_catalog()


def load(folder, text):
    (folder / "mine.yaml").write_text(text)
    return load_catalog(folder / "mine.yaml")


@pytest.mark.parametrize("name", ["pavia", "chikusei", "sandiego"])
def test_the_papers_factors_and_ranks_fit_their_scene(name):
    dataset = CATALOG.dataset(name)
    given = dataset.parameters["fctn-paper"]
    chosen = parse_parameters(find_method("fctn-paper").parameters, given, "fctn-paper")
    down, across = chosen.row_factors or chosen.factors, chosen.col_factors or chosen.factors
    assert (math.prod(down), math.prod(across)) == dataset.used_shape[:2]
    assert len(chosen.ranks) == math.comb(len(down) + 1, 2)


@pytest.mark.parametrize("dataset", CATALOG.datasets.values(), ids=CATALOG.datasets)
def test_built_in_data_sets_have_a_sensor_and_a_credit(dataset):
    assert dataset.srf in CATALOG.sensors or "wavelengths are not known" in dataset.description
    assert dataset.credit


def test_bands_are_chosen_by_name_in_the_order_given():
    curves = CATALOG.sensor_curves("sentinel-2a:B8,b02,8A")
    areas = curves.values.sum(axis=1)
    assert curves.names == ("B8", "B2", "B8A")
    np.testing.assert_allclose(areas, [106, 66, 21])
    centres = curves.values @ curves.wavelengths_nm / areas
    np.testing.assert_allclose(centres, [832.8, 492.4, 864.7], atol=0.02)


def test_a_gaussian_band_is_at_half_height_half_its_width_away():
    curves = CATALOG.sensor_curves("rgb:red")
    heights = np.interp([565, 600, 635], curves.wavelengths_nm, curves.values[0])
    np.testing.assert_allclose(heights, [0.5, 1, 0.5])


def test_the_panchromatic_band_is_left_out_unless_named():
    assert CATALOG.sensor_curves("ikonos").names == ("blue", "green", "red", "nir")
    assert CATALOG.sensor_curves("IKONOS:pan").names == ("pan",)


@pytest.mark.parametrize(("spec", "hint"), [("ikonas", "mean 'ikonos'"), ("rgb:nir", "red, green")])
def test_an_unknown_sensor_or_band_gets_the_choices(spec, hint):
    with pytest.raises(UsageError, match=hint):
        CATALOG.sensor_curves(spec)


def test_a_users_entries_join_the_built_in_ones(tmp_path):
    (tmp_path / "camera.csv").touch()
    catalog = load(
        tmp_path,
        "sensors: {drone: {bands: {1: {edges: [500, 600]}}}}\n"
        "datasets: {farm: {file: a.tif, srf: 'camera.csv:R,G', psf: box, snr_hsi: none}}",
    )
    farm = catalog.datasets["farm"]
    assert (farm.srf, farm.psf, farm.snr_hsi) == (f"{tmp_path}/camera.csv:R,G", "box", math.inf)
    assert list(catalog.datasets) == [*CATALOG.datasets, "farm"]
    assert catalog.sensor_curves("drone").names == ("1",)


def test_a_users_entry_replaces_a_built_in_one(tmp_path):
    assert load(tmp_path, "datasets: {pavia: {file: x}}").dataset("pavia").files == ("x",)


def test_a_users_file_comes_before_a_built_in_name_and_a_folder_of_outputs_does_not(tmp_path):
    (tmp_path / "file").touch()
    assert not CATALOG.names("pavia", tmp_path / "file")
    assert CATALOG.names("pavia", tmp_path)
    assert not CATALOG.names("cave", tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "datasets: {a: {file: x, ratoi: 4}}",
            "datasets.a.ratoi: unknown key. Did you mean 'ratio'",
        ),
        ("datasets: {a: {file: x, ratio: 0.25}}", "datasets.a.ratio: 0.25 is not valid"),
        ("datasets: {a: {file: x, ratio: yes}}", "datasets.a.ratio: True is not valid"),
        ("datasets: {a: {ratio: 4}}", "datasets.a.file: this key is required"),
        ("datasets: {a: {file: x, crop: {rows: 4}}}", "datasets.a.crop.cols: this key is required"),
        ("datasets: {a: {file: x, drop_bands: [0-3]}}", "datasets.a.drop_bands: "),
        ("datasets: {a: {file: ../x, urls: 'http://127.0.0.1/x'}}", "datasets.a.file: "),
        ("datasets: [a]", "datasets: ['a'] is not valid"),
        ("sensors: {s: {bands: {r: {edges: [0.6, 0.7]}}}}", "sensors.s.bands.r.edges: "),
        ("sensors: {s: {bands: {r: {centre: 600}}}}", "sensors.s.bands.r: give either"),
        ("format_version: 2", "format_version: The file comes from a newer hsisr"),
    ],
)
def test_a_mistake_names_the_file_the_entry_and_the_key(tmp_path, text, message):
    with pytest.raises(HsisrError) as raised:
        load(tmp_path, text)
    assert f"mine.yaml: {message}" in str(raised.value)
