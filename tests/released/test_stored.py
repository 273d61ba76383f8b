"""What release 0.1.0 stored still opens whole. That release itself wrote the files in 0.1.0/."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import hsisr
from hsisr_cli.benchmarking.store import RunStore

ROWS, COLS, BANDS = np.indices((32, 32, 6))
SCENE = 1 + np.sin(ROWS / 3 + BANDS) * np.cos(COLS / 4) * 0.5 + 0.1 * BANDS


@pytest.fixture(autouse=True)
def among_the_stored_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "0.1.0", tmp_path / "stored"))


@pytest.mark.parametrize("suffix", ["tif", "img", "mat", "npy"])
def test_cubes_keep_their_values_and_their_record(suffix):
    cube = hsisr.read(f"lr.{suffix}")
    # It was simulated one fine pixel further down, at a ratio of 4.
    np.testing.assert_allclose(cube.data[2, 1], SCENE[7:11, 4:8].mean(axis=(0, 1)), rtol=1e-5)
    assert cube.metadata.wavelengths == (450, 520, 590, 660, 750, 850)
    assert cube.metadata.grid.transform == (40, 0, 500_000, 0, -40, 4_000_000)
    assert "33N" in cube.metadata.grid.crs
    assert hsisr.fuse(cube, "hr.tif", method="bicubic").sensors.blur.shift == (1, 0)


def test_saved_sensors_are_used_as_they_are():
    lr, hr = (hsisr.read(name).data for name in ("lr.tif", "hr.tif"))
    sensors = hsisr.fuse(lr, hr, method="glp", sensors="sensors.json").sensors
    stored = json.loads(Path("sensors.json").read_text())
    for key in ("response", "gain", "offset", "hsi_noise", "msi_noise"):
        np.testing.assert_array_equal(getattr(sensors, key), stored[key])


def test_a_benchmark_opens_with_its_declaration_its_catalogue_and_its_runs():
    (then,) = json.loads(Path("results/results.json").read_text())["results"]
    (run,) = Path("results/runs").iterdir()
    assert RunStore(run.parent).load(run.stem).metrics["psnr"] == then["psnr"]
    (now,) = hsisr.benchmark(config="plan.yaml", output="results", overwrite=True, jobs=1).rows
    assert (now["dataset"], now["parameters"]) == (then["dataset"], then["parameters"])
    assert now["runs"][0]["sha256"]["reference"] == then["runs"][0]["sha256"]["reference"]


def test_a_stopped_run_can_be_finished():
    hsisr.fuse(
        "lr.tif", "hr.tif", output="out.tif", method="glp", tile_size=16, resume=True, jobs=1
    )
    assert hsisr.evaluate("reference.tif", "out.tif").psnr > 25
    assert not Path("out.tif.tiles").exists()
