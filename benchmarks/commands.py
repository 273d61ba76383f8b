"""Whole commands, start-up included, at the size of the paper's Pavia problem."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.harness import Cost, Figure, run_hsisr, summarise
from benchmarks.scenes import simulate_scene

SIDE, BANDS = 256, 103
REPEATS = 5


def typical_cost(*arguments: object) -> Cost:
    return summarise([run_hsisr(*arguments) for _ in range(REPEATS)], statistics.median)


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory(prefix="hsisr-bench-") as name:
        folder = simulate_scene(Path(name), SIDE, BANDS)
        output = folder / "out.tif"
        fuse = ("fuse", folder / "lr.tif", folder / "hr.tif", "-o", output, "--overwrite")
        default, guided = typical_cost(*fuse), typical_cost(*fuse, "--method", "guided")
        blind = typical_cost(*fuse, "--method", "guided", "--srf", "estimate", "--psf", "estimate")
        evaluate = typical_cost("evaluate", folder / "reference.tif", output)
    size = f"{SIDE}×{SIDE}×{BANDS}"
    return [
        Figure("hsisr --help", typical_cost("--help").seconds, "s", at_most=0.3),
        Figure(f"fuse, {size}", default.seconds, "s", at_most=10),
        Figure(f"fuse, {size}: memory", default.gigabytes, "GB", at_most=1),
        Figure(f"fuse --method guided, {size}", guided.seconds, "s", at_most=3),
        Figure("the same with the sensors estimated", blind.seconds, "s"),
        Figure(f"evaluate, {size}", evaluate.seconds, "s", at_most=1.5),
    ]
