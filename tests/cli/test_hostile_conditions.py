"""Closed pipes, second runs, killed runs and sizes that cannot be meant."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio

from hsisr_cli import read
from hsisr_cli.errors import HsisrError, import_extra
from hsisr_cli.parallel.machine import THREAD_VARIABLES
from tests.pipeline.pairs import make_case

FUSE = ["fuse", "lr.npy", "hr.npy", "--method", "glp"]
COMMAND = [sys.executable, "-P", "-m", "hsisr_cli"]
WAITS = """
import time
from pathlib import Path

def solve(problem):
    Path("started").touch()
    while not Path("go").exists():
        time.sleep(0.05)
    return problem.blur.interpolate(problem.hsi)
"""


@pytest.fixture(autouse=True)
def _pair(hsisr):
    case = make_case(64, 64)
    np.save("lr.npy", case.hsi)
    np.save("hr.npy", case.msi)


def run_into_a_closed_pipe(*arguments, streams):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        outputs = dict.fromkeys(streams, pipe)
        return subprocess.run([*COMMAND, *arguments], check=False, **outputs).returncode


@pytest.mark.parametrize("tiling", [[], ["--tile-size=32", "--jobs=2"]])
def test_the_work_goes_on_when_nobody_reads_the_messages(tiling):
    status = run_into_a_closed_pipe(*FUSE, "-o", "out.tif", *tiling, streams=["stdout", "stderr"])
    assert status == 0
    assert read("out.tif").shape == (64, 64, 24)


def test_a_cube_that_nobody_read_is_no_success():
    assert run_into_a_closed_pipe(*FUSE, "-o", "-", streams=["stdout"]) == 141


@pytest.mark.slow
@pytest.mark.own_process
def test_a_second_run_is_refused_and_a_killed_one_blocks_nothing(hsisr):
    Path("waits.py").write_text(WAITS)
    fuse = [*FUSE[:3], "--method=waits:solve", "-o", "out.tif", "--tile-size=32", "--jobs=1"]
    with subprocess.Popen([*COMMAND, *fuse], stderr=subprocess.DEVNULL) as first:
        try:
            while not Path("started").exists():
                with pytest.raises(subprocess.TimeoutExpired):
                    first.wait(0.1)
            assert "Another run is writing out.tif" in hsisr(*fuse, status=1).stderr
            assert first.poll() is None
        finally:
            first.kill()
    Path("go").touch()
    hsisr(*fuse, "--resume")
    assert [path.name for path in Path().glob("*out.tif*")] == ["out.tif"]
    assert not list(Path().glob(".hsisr*"))


@pytest.mark.own_process
def test_a_later_run_clears_the_draft_of_a_killed_one(hsisr):
    die = "import os; from hsisr_cli.io import atomic_path\nwith atomic_path('a.tif'): os._exit(9)"
    subprocess.run([sys.executable, "-c", die], check=False)
    assert list(Path().glob(".hsisr-*.partial"))
    hsisr(*FUSE, "-o", "out.tif")
    assert not list(Path().glob(".hsisr*"))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(("side", "message"), [(800_000, "the limit is"), (80_000, "Not enough")])
def test_a_tiny_file_that_claims_a_continent_is_refused(hsisr, side, message):
    for name, length, bands in ("lr.tif", side // 4, 2000), ("hr.tif", side, 3):
        blocks = {"tiled": True, "blockxsize": 512, "blockysize": 512, "sparse_ok": True}
        size = {"width": length, "height": length, "count": bands, "dtype": "uint8"}
        rasterio.open(name, "w", driver="GTiff", bigtiff="yes", **size, **blocks).close()
    assert message in hsisr("fuse", "lr.tif", "hr.tif", "-o", "out.tif", status=1).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
@pytest.mark.parametrize(
    "arguments",
    [
        "simulate scene.npy --ratio 4 --patches 16 --stride 4 --test 0,0,16,16 -o new/set",
        "simulate scene.npy --ratio 4 -o new/all.h5",
        "simulate scene.npy --ratio 4 -o new",
        "fuse lr.npy hr.npy --method bicubic -o out.nc --compress",
    ],
)
@pytest.mark.slow
def test_a_failed_write_is_one_error_and_leaves_nothing(arguments):
    np.save("scene.npy", make_case(64, 64).reference)
    before = sorted(Path().iterdir())
    limited = ["sh", "-c", 'ulimit -f 200; exec "$@"', "sh", *COMMAND, *arguments.split()]
    run = subprocess.run(limited, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr.count("Error"), "Traceback" in run.stderr) == (1, 1, False)
    assert "File too large" in run.stderr
    assert sorted(Path().iterdir()) == before


def test_the_current_folder_is_searched_only_for_a_users_method():
    Path("zarr").mkdir()
    code = "import sys; from hsisr_cli import cli; cli.main(['methods']); print(sys.path)"
    run = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, check=True)
    assert repr(str(Path.cwd())) not in run.stdout.decode()


def test_a_folder_is_not_taken_for_a_missing_library(monkeypatch):
    Path("not_installed").mkdir()
    monkeypatch.syspath_prepend(Path.cwd())
    with pytest.raises(HsisrError, match="pip install"):
        import_extra("not_installed", "xarray", "A store")


@pytest.mark.parametrize("command", ["fuse lr.npy hr.npy -o out.tif", "benchmark scene.npy"])
@pytest.mark.slow
def test_one_job_has_one_blas_thread(command):
    np.save("scene.npy", make_case(32, 32).reference)
    Path("counts.py").write_text(
        "import threadpoolctl\ndef solve(problem):\n"
        "    assert {pool['num_threads'] for pool in threadpoolctl.threadpool_info()} == {1}\n"
        "    return problem.blur.interpolate(problem.hsi)\n"
    )
    unlimited = {key: value for key, value in os.environ.items() if key not in THREAD_VARIABLES}
    arguments = [*COMMAND, *command.split(), "--jobs=1", "--method=counts:solve"]
    run = subprocess.run(arguments, env=unlimited, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
