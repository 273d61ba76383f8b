import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import rasterio

from hsisr_cli import fuse
from hsisr_cli.inputs import read
from hsisr_cli.io import write
from tests.pipeline import methods
from tests.pipeline.pairs import FINE_GRID, make_case, placed

WAVELENGTHS = tuple(range(420, 900, 20))
PAIR = ("fuse", "lr.tif", "hr.tif")


@pytest.fixture
def case(hsisr):
    case = make_case(64, 64)
    write("lr.tif", placed(case.hsi, FINE_GRID.window(0, 0, 4), wavelengths=WAVELENGTHS))
    write("hr.tif", placed(case.msi, FINE_GRID))
    return case


def files():
    return {path.name for path in Path().iterdir()} - {"__pycache__"}


def test_gdal_reads_the_result_like_the_inputs_whatever_their_fill_value(hsisr, case):
    case.hsi[..., 5] = case.hsi[:3, :2] = case.msi[40:, 60:] = np.nan
    about = {"wavelengths": WAVELENGTHS, "scales": (1e-4,) * 24}
    results = []
    for fill in (-32768, 30000):
        lr = placed(case.hsi, FINE_GRID.window(0, 0, 4), nodata=fill, **about)
        write("lr.tif", lr, overwrite=True)
        write("hr.tif", placed(case.msi, FINE_GRID, nodata=fill), overwrite=True)
        assert hsisr(*PAIR, "-o", "out.tif", "-m", "glp", "--overwrite").stdout == ""
        with rasterio.open("out.tif") as out, rasterio.open("hr.tif") as hr:
            assert (out.shape, out.transform, out.crs) == (hr.shape, hr.transform, hr.crs)
            assert (out.count, out.nodata, out.scales) == (24, fill, about["scales"])
            assert float(out.tags(2)["wavelength"]) == 440
            results.append(out.read(masked=True))
    np.testing.assert_array_equal(results[0].filled(0), results[1].filled(0))
    assert results[0].mask[5].all()
    assert results[0].mask[0].sum() == 12 * 8 + 24 * 4
    assert results[0][0].mean() == pytest.approx(1e4 * case.reference[..., 0].mean(), rel=0.02)


@pytest.mark.parametrize("name", ["out.tif", "out.img"])
def test_a_streamed_window_equals_the_one_in_memory(hsisr, case, name):
    options = ("--tile-size", 24, "--window", "3,5,60,50", "--max-memory", "2GB", "-j", 1)
    assert "Tiles: 4 " in hsisr(*PAIR, "-o", name, "-m", "glp", *options).stderr
    expected = fuse("lr.tif", "hr.tif", method="glp", tile_size=24, window=(3, 5, 60, 50), jobs=1)
    np.testing.assert_array_equal(read(name).data, expected.data)
    assert read(name).metadata.grid.transform == FINE_GRID.window(3, 5).transform
    assert files() - {"out.hdr"} == {"lr.tif", "hr.tif", name}


def test_it_works_in_a_pipe_with_saved_sensors(hsisr, case):
    named = ("--srf", "ikonos", "--wavelengths", "0.43-0.89")
    first = hsisr(*PAIR, "-o", "a.tif", "-m", "glp", *named, "--save-sensors", "s.json")
    assert "Response: given by --srf ikonos" in first.stderr
    assert read("a.tif").metadata.wavelengths[:2] == (430, 450)
    piped = ("fuse", "-", "hr.tif", "-o", "-", "-m", "glp", "--sensors", "s.json")
    second = hsisr(*piped, stdin=Path("lr.tif").read_bytes(), binary=True)
    assert "Blur: from s.json" in second.stderr
    Path("b.tif").write_bytes(second.stdout)
    np.testing.assert_array_equal(read("b.tif").data, read("a.tif").data)


def test_the_uncertainty_is_in_the_units_of_the_result(hsisr, case):
    case.hsi[..., 3] = np.nan
    lr = placed(1000 * case.hsi, FINE_GRID.window(0, 0, 4), offsets=(500,) * 24)
    write("lr.tif", lr, overwrite=True)
    tiled = ("--tile-size", 32, "-j", 1)
    hsisr(*PAIR, "-o", "out.tif", "-m", "guided", "--uncertainty", "error.tif", *tiled)
    with rasterio.open("error.tif") as file:
        predicted = np.moveaxis(file.read(), 0, 2)
    actual = read("out.tif").data - 1000 * case.reference
    np.testing.assert_array_equal(np.isnan(predicted), np.isnan(actual))
    assert 0.1 < np.nanmean(predicted**2) / np.nanmean(actual**2) < 10


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("absent.tif hr.tif -o old.tif", 1, "old.tif exists"),
        ("lr.tif hr.tif -o ./hr.tif --overwrite", 1, "is an input"),
        ("hr.tif lr.tif -o old.tif --overwrite", 1, "swapped"),
        ("lr.tif hr.tif -o out.tif --save-sensors out.tif", 2, "Two outputs"),
        ("lr.tif hr.tif -o - --resume", 2, "name a file"),
        ("lr.tif hr.tif -o out.tif --max-memory 2000", 2, "such as 2GB"),
        ("lr.tif hr.tif -o out.tif --max-memory 1MB", 1, "1.0 MB is allowed"),
    ],
)
def test_a_mistake_gets_its_cause_and_harms_nothing(hsisr, case, arguments, status, cause):
    Path("old.tif").write_text("precious")
    assert cause in hsisr("fuse", *arguments.split(), "-m", "glp", status=status).stderr
    assert files() == {"lr.tif", "hr.tif", "old.tif"}
    assert Path("old.tif").read_text() == "precious"


GATED = (*PAIR, "-o", "out.tif", "-m", "mine:gated", "--tile-size", "16", "--set", "free_calls=5")
TILES = Path("out.tif.tiles")


@pytest.fixture
def stalled(case):
    """A run of the user's own method in two workers, held up with some of its 16 tiles finished."""
    Path("mine.py").write_text(Path(methods.__file__).read_text())
    Path("gate").mkdir()
    Path("gate/hold").touch()
    command = [sys.executable, "-P", "-m", "hsisr_cli", *GATED, "--set", "folder=gate", "-j", "2"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            methods.wait_until(lambda: len(list(TILES.glob("*.tile"))) >= 5)
            yield process
        finally:
            process.poll() is None and process.kill()


def stop(process, victim, number=None):
    """What the run said. Its workers share its stderr, so they have ended once that is closed."""
    victim.send_signal(number) if number else victim.kill()
    messages = process.communicate(timeout=60)[1]
    assert "Traceback" not in messages
    assert not Path("out.tif").exists()
    Path("gate/hold").unlink()
    return messages


@pytest.mark.own_process
@pytest.mark.slow
def test_a_killed_run_resumes_from_its_finished_tiles(hsisr, stalled):
    stop(stalled, stalled)
    before = len(methods.calls(Path("gate")))
    messages = hsisr(*GATED, "--set", "folder=gate", "--resume", "-j", 1).stderr
    finished = int(re.search(r"Resuming: (\d+) of 16", messages)[1])
    assert len(methods.calls(Path("gate"))) - before == 16 - finished <= 11
    assert files() == {"lr.tif", "hr.tif", "out.tif", "mine.py", "gate"}
    expected = fuse("lr.tif", "hr.tif", method="bicubic", tile_size=16, jobs=1)
    np.testing.assert_array_equal(read("out.tif").data, expected.data)


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process there")
def test_ctrl_c_ends_cleanly_and_keeps_the_tiles(stalled):
    assert "add --resume" in stop(stalled, stalled, signal.SIGINT)
    assert stalled.returncode == 130
    assert json.loads((TILES / "state.json").read_text()) == {"format_version": 1}
    assert {path.suffix for path in TILES.iterdir()} == {".tile", ".json"}


def test_a_dead_worker_ends_the_run_cleanly(stalled):
    assert "worker process died" in stop(stalled, stalled.children()[0])
    assert stalled.returncode == 1


@pytest.mark.parametrize("tiling", [(), ("--tile-size", "32", "-j", "1")])
def test_the_quality_raster_maps_a_mask_on_the_sharp_grid(hsisr, case, tiling):
    classes = np.full((32, 32), 4)
    classes[4:10, 12:20] = 9
    write("SCL.tif", placed(classes[..., None], FINE_GRID.window(0, 0, 2)))
    flags = "--hr-mask", "SCL.tif", "--quality", "q.tif", "--lr-bands", "400-800nm"
    hsisr(*PAIR, "-o", "out.tif", "-m", "glp", *flags, *tiling)
    with rasterio.open("q.tif") as file:
        (share, reason), transform = file.read(), file.transform
    assert tuple(transform)[:6] == FINE_GRID.transform
    np.testing.assert_array_equal(reason, 5 * (classes == 9).repeat(2, 0).repeat(2, 1))
    assert (share[10, 30], share[50, 50]) == (0, 1)
    assert 0 < share[20, 30] < 1
    assert read("out.tif").metadata.wavelengths == WAVELENGTHS[:20]


@pytest.mark.parametrize("tiling", [(), ("--tile-size", "32", "-j", "1")])
def test_strict_writes_nothing_when_the_result_is_in_doubt(hsisr, case, tiling):
    outputs = "-o", "out.tif", "--quality", "q.tif", "--save-sensors", "s.json", "--strict"
    result = hsisr(*PAIR, *outputs, "-m", "tests.pipeline.methods:collapsed", *tiling, status=1)
    assert "--strict" in result.stderr
    assert not {"out.tif", "q.tif", "s.json"} & set(files())
    hsisr(*PAIR, *outputs, "-m", "nptsr")
    assert {"out.tif", "q.tif", "s.json"} <= set(files())


@pytest.mark.own_process
def test_the_last_line_names_the_method_the_file_and_its_size(hsisr):
    hsisr("simulate", "indian-pines")
    last = hsisr("fuse", "lr.tif", "hr.tif", "-o", "out.npy", "-m", "glp").stderr.splitlines()[-1]
    assert last == "Fused with glp into out.npy: 144 × 144 pixels, 200 bands, 16.6 MB."
