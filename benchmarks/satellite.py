"""The case that users have, side by side with GDAL's resampling: ratio 3, and unknown sensors."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import rasterio

import hsisr
from benchmarks.harness import Cost, Figure, run_hsisr, run_program, summarise
from benchmarks.scenes import simulate_scene

SIDE, BANDS = 960, 198
RATIO, FINE_METRES = 3, 10
ROUNDS = 3
PROTOCOL = ("--ratio", RATIO, "--psf", "gaussian", "--snr-hsi", 35, "--snr-msi", 40)
FAULTS = ("--turn", 0.2, "--clouds", 0.05, "--edges", "mirror")
COG = ("--cog", "--dtype", "int16")


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory(prefix="hsisr-bench-") as folder:
        pair = simulate_pair(Path(folder), SIDE, BANDS)
        page, errors = pair / "report.html", pair / "errors.tif"
        with_targets = {
            "rio warp, cubic": partial(_warp, pair),
            "fuse": partial(fuse, pair),
            "fuse --report": partial(fuse, pair, "--report", page),
            "fuse --cog --dtype int16": partial(fuse, pair, *COG),
        }
        # The commands take turns and the fastest run counts, so that no busy spell sets a ratio.
        rounds = [[_best_of_two(each) for each in with_targets.values()] for _ in range(ROUNDS)]
        costs = [summarise(each, min) for each in zip(*rounds, strict=True)]
        for name, cost in zip(with_targets, costs, strict=True):
            yield Figure(name, cost.seconds, "s")
        warp, plain, report, cog = (cost.seconds for cost in costs)
        yield Figure("fuse: memory over all processes", costs[1].gigabytes, "GB")
        yield Figure("fuse: time against rio warp", plain / warp, "times", at_most=1.8)
        yield Figure("--report: time against fuse", report / plain, "times", at_most=1.2)
        yield Figure("--cog --dtype int16: time against fuse", cog / plain, "times")
        yield Figure("fuse --uncertainty", fuse(pair, "--uncertainty", errors).seconds, "s")
        for method in "bicubic", "atprk", "guided":
            yield Figure(f"fuse --method {method}", fuse(pair, "--method", method).seconds, "s")
        (rough := Path(folder, "rough")).mkdir()
        yield Figure(
            "fuse, turned and cloudy", fuse(simulate_pair(rough, SIDE, BANDS, FAULTS)).seconds, "s"
        )


def simulate_pair(folder: Path, side: int, bands: int, faults: tuple[object, ...] = ()) -> Path:
    """On a UTM grid, and without the records that would give the sensors away."""
    pair = simulate_scene(folder / str(side), side, bands, PROTOCOL + faults)
    (pair / "reference.tif").unlink()
    utm = rasterio.CRS.from_epsg(32633).to_wkt()
    for path, metres in (pair / "lr.tif", RATIO * FINE_METRES), (pair / "hr.tif", FINE_METRES):
        cube, grid = hsisr.read(path), hsisr.Grid((metres, 0, 400_000, 0, -metres, 5_000_000), utm)
        metadata = replace(cube.metadata, record={}, grid=grid)
        hsisr.write(path, hsisr.Cube(cube.data, metadata), overwrite=True)
    return pair


def fuse(pair: Path, *flags: object) -> Cost:
    output = pair / "out.tif"
    inputs = pair / "lr.tif", pair / "hr.tif"
    cost = run_hsisr("fuse", *inputs, "-o", output, "--jobs", 2, "--overwrite", *flags)
    output.unlink()
    return cost


def _best_of_two(run: Callable[[], Cost]) -> Cost:
    """A virtual machine is slow to hand out memory that no process has just freed. So a run would
    gain or lose by the size of the one before it, unless that is its own."""
    return summarise([run(), run()], min)


def _warp(pair: Path) -> Cost:
    output = pair / "out.tif"
    flags = "--res", FINE_METRES, "--resampling", "cubic", "--threads", 2
    cost = run_program("rio", "warp", pair / "lr.tif", output, *flags)
    output.unlink()
    return cost
