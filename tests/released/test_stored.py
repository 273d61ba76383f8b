"""What each release stored still opens whole."""

import json
from pathlib import Path

import numpy as np
import pytest

import hsisr
from hsisr_cli.benchmarking.results import RunStore
from tests.released.releases import RELEASES, copy_of

ROWS, COLS, BANDS = np.indices((32, 32, 6))
SCENE = 1 + np.sin(ROWS / 3 + BANDS) * np.cos(COLS / 4) * 0.5 + 0.1 * BANDS
LATER_FORMATS = ("npz", "nc", "zarr", "int16.tif")
CUBES = [(release, name) for release in RELEASES for name in ("tif", "img", "mat", "npy")]
CUBES += [(release, name) for release in RELEASES[1:] for name in LATER_FORMATS]

pytestmark = pytest.mark.usefixtures("in_this_process", "undrawn_figures")
every_release = pytest.mark.parametrize("release", RELEASES)
second_release = pytest.mark.parametrize("release", ["0.2.0"])
later_releases = pytest.mark.parametrize("release", RELEASES[1:])
third_release = pytest.mark.parametrize("release", ["0.3.0"])


@pytest.fixture(autouse=True)
def among_the_stored_files(release, tmp_path, monkeypatch):
    monkeypatch.chdir(copy_of(release, tmp_path))


@pytest.mark.parametrize(("release", "suffix"), CUBES)
def test_cubes_keep_their_values_and_their_record(release, suffix):
    cube, tolerance = hsisr.read(f"lr.{suffix}"), 1e-4 if "int16" in suffix else 1e-5
    # It was simulated one fine pixel further down, at a ratio of 4.
    np.testing.assert_allclose(cube.data[2, 1], SCENE[7:11, 4:8].mean(axis=(0, 1)), rtol=tolerance)
    assert cube.metadata.wavelengths == (450, 520, 590, 660, 750, 850)
    assert cube.metadata.grid.transform == (40, 0, 500_000, 0, -40, 4_000_000)
    assert cube.metadata.record["hsisr_version"] == release
    assert "33N" in cube.metadata.grid.crs
    assert hsisr.fuse(cube, "hr.tif", method="bicubic").sensors.blur.shift == (1, 0)


@every_release
def test_saved_sensors_are_used_as_they_are():
    lr, hr = (hsisr.read(name).data for name in ("lr.tif", "hr.tif"))
    sensors = hsisr.fuse(lr, hr, method="glp", sensors="sensors.json").sensors
    stored = json.loads(Path("sensors.json").read_text())
    for key in ("response", "gain", "offset", "hsi_noise", "msi_noise"):
        np.testing.assert_array_equal(getattr(sensors, key), stored[key])


@every_release
def test_a_benchmark_opens_with_its_declaration_its_catalogue_and_its_runs():
    (then,) = json.loads(Path("results/results.json").read_text())["results"]
    (run,) = Path("results/runs").iterdir()
    assert RunStore(run.parent).load(run.stem).metrics["psnr"] == then["psnr"]
    (now,) = hsisr.benchmark(config="plan.yaml", output="results", overwrite=True, jobs=1).rows
    assert (now["dataset"], now["parameters"]) == (then["dataset"], then["parameters"])
    assert now["runs"][0]["sha256"]["reference"] == then["runs"][0]["sha256"]["reference"]


@every_release
def test_a_stopped_run_can_be_finished():
    hsisr.fuse(
        "lr.tif", "hr.tif", output="out.tif", method="glp", tile_size=16, resume=True, jobs=1
    )
    assert hsisr.evaluate("reference.tif", "out.tif").psnr > 25
    assert not Path("out.tif.tiles").exists()


@later_releases
def test_a_fused_image_keeps_its_scaled_values_and_its_sensors():
    cube = hsisr.read("fused.tif")
    assert np.abs(cube.data - SCENE[..., :2]).mean() < 0.03
    assert cube.metadata.wavelengths == (450, 520)
    assert cube.metadata.record["method"] == "glp"
    assert cube.metadata.record["sensors"]["shift"] == [1, 0]


@second_release
def test_saved_sensors_of_version_2_undo_a_turn_a_drift_and_a_gamma():
    stored = json.loads(Path("warped/sensors.json").read_text())
    fused = hsisr.fuse(
        "warped/lr.tif", "warped/hr.tif", method="glp", sensors="warped/sensors.json"
    )
    sensors = fused.sensors
    assert (stored["format_version"], sensors.gamma) == (2, stored["gamma"])
    assert sensors.warp.field._asdict() == stored["warp"]["field"]
    np.testing.assert_array_equal(sensors.warp.tilt, stored["warp"]["tilt"])
    for key in ("response", "gain", "offset", "hsi_noise", "msi_noise"):
        np.testing.assert_array_equal(getattr(sensors, key), stored[key])
    # The reference is the third band. The release scored 39.5 dB, and 27.4 with a shift alone.
    assert hsisr.evaluate("warped/reference.tif", fused.data[..., 2:3]).psnr > 39


@second_release
def test_every_key_of_a_catalogue_keeps_its_meaning():
    catalog = hsisr.load_catalog("mine.yaml")
    dataset = catalog.datasets["every-key"]
    assert dataset.used_shape == (32, 24, 6)
    assert (dataset.files, dataset.scenes) == (("scenes", "other-name"), "*.mat")
    assert (dataset.ratio, dataset.snr_hsi, dataset.snr_msi) == (4, 30, 40)
    assert dataset.published.results["fctn-paper"]["q2n"] == 0.9
    assert catalog.sensors["other-shapes"].default_bands == ("bell",)
    protocol = catalog.protocol("every-key")
    assert (protocol["snr_hsi"], protocol["lr_clouds"], protocol["phase"]) == (31, 0.2, 1)


@second_release
def test_every_key_of_a_declaration_keeps_its_meaning():
    (row,) = hsisr.benchmark(config="every-key.yaml", jobs=1).rows
    # As the release reported it: the phase is a part of the shift.
    then = {"ratio": 2, "srf": "two-bands", "psf": "box", "snr_hsi": 31, "snr_msi": 40}
    then |= {"shift": [0, -1], "turn": 1, "drift": 0.5, "clouds": 0.02, "lr_clouds": 0.01}
    assert {key: row["protocol"][key] for key in then} == then
    assert (row["error"], row["runs"][0]["seed"]) == (None, 3)


@third_release
def test_only_the_rows_of_the_removed_method_fail_in_a_declaration():
    rows = hsisr.benchmark(config="anchored.yaml", jobs=1).rows
    errors = {row["label"]: row["error"] for row in rows}
    assert errors.pop("bicubic") is None
    assert list(errors) == ["fctn", "fctn-anchored"]
    assert all("was removed. Give --method guided" in error for error in errors.values())
    assert rows[0]["protocol"]["psf"] == "gaussian:4"


@third_release
def test_a_declaration_with_a_given_pair_and_a_result_keeps_its_meaning():
    then = json.loads(Path("given.json").read_text())["results"]
    now = hsisr.benchmark(config="given.yaml", jobs=1).rows
    assert [row["label"] for row in now] == [row["label"] for row in then]
    assert now[-1]["read_as"] == then[-1]["read_as"]
    assert now[-1]["psnr"] == pytest.approx(then[-1]["psnr"])
