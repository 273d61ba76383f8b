"""The case that users have, beside GDAL's resampling: a geocoded, turned and cloudy pair."""

import re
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
ROUNDS = 2
PROTOCOL = ("--ratio", RATIO, "--psf", "gaussian", "--snr-hsi", 35, "--snr-msi", 40)
FAULTS = ("--turn", 0.2, "--clouds", 0.05, "--edges", "mirror", "--geocoding", "cubic")
COG = ("--cog", "--dtype", "int16")


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory(prefix="hsisr-bench-") as name:
        pair, sound, nearest = (
            simulate_pair(Path(name, kind), SIDE, BANDS, faults)
            for kind, faults in (
                ("delivered", FAULTS),
                ("sound", ()),
                ("nearest", (*FAULTS[:-1], "nearest")),
            )
        )
        inputs, result = ("--lr", pair / "lr.tif", "--hr", pair / "hr.tif"), pair / "result.tif"
        run_hsisr("fuse", pair / "lr.tif", pair / "hr.tif", "-o", result)
        commands = {
            "rio warp": partial(_warp, pair),
            "fuse": partial(fuse, pair),
            "fuse, a sound pair": partial(fuse, sound),
            "fuse, geocoded by nearest neighbour": partial(fuse, nearest),
            "fuse --report": partial(fuse, pair, "--report", pair / "report.html"),
            "fuse --uncertainty": partial(fuse, pair, "--uncertainty", pair / "errors.tif"),
            "fuse --cog --dtype int16": partial(fuse, pair, *COG),
            "fuse --method guided": partial(fuse, pair, "--method", "guided"),
            "evaluate": partial(run_hsisr, "evaluate", pair / "reference.tif", result),
            "evaluate --lr --hr": partial(run_hsisr, "evaluate", result, *inputs),
        }
        # The commands take turns and the fastest run counts, so that no busy spell sets a ratio.
        rounds = [[_best_of_two(each) for each in commands.values()] for _ in range(ROUNDS)]
    costs = {x: summarise(each, min) for x, *each in zip(commands, *rounds, strict=True)}
    for command, cost in costs.items():
        yield Figure(command, cost.seconds, "s")
    for command, yardstick, most in (
        ("fuse", "rio warp", 2),
        ("fuse, a sound pair", "rio warp", 1.5),
        ("fuse --report", "fuse", 1.2),
        ("fuse --method guided", "fuse", 3),
        ("evaluate", "fuse", 1),
        ("evaluate --lr --hr", "fuse", 1),
    ):
        ratio = costs[command].seconds / costs[yardstick].seconds
        yield Figure(f"{command}: time against {yardstick}", ratio, "times", at_most=most)
    yield from memory_figures("fuse", costs["fuse"])


def memory_figures(name: str, cost: Cost) -> Iterator[Figure]:
    """What a tiled run used, and how that compares with what it announced."""
    found = re.search(r"about ([\d.]+) ([GM])B of memory", cost.messages)
    assert found
    planned = float(found[1]) / (1 if found[2] == "G" else 1000)
    yield Figure(f"{name}: memory over all processes", cost.gigabytes, "GB", at_most=2)
    yield Figure(f"{name}: planned against used", planned / cost.gigabytes, "times", at_most=1.5)


def simulate_pair(folder: Path, side: int, bands: int, faults: tuple[object, ...] = ()) -> Path:
    """On a UTM grid, and without the records that would give the sensors away."""
    folder.mkdir(exist_ok=True)
    pair = simulate_scene(folder / str(side), side, bands, PROTOCOL + faults)
    if side > SIDE:
        (pair / "reference.tif").unlink()  # for lack of disk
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
