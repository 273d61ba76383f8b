"""Whole scenes: memory and speed. A smaller one: ``python -m benchmarks.scenes SIDE``."""

import math
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Cost, Figure, run_hsisr, summarise
from hsisr_cli.catalog import load_catalog, open_dataset
from hsisr_cli.io import create_cube
from hsisr_cli.raster import Metadata
from hsisr_cli.sensing.resampling import linear_filter, mirror

SIDE = 2048
BANDS = 128
RATIO = 8
BLOCK = 256
ROUNDS = 2
PAPERS_PROTOCOL = ("--ratio", RATIO, "--snr-hsi", 25, "--snr-msi", 25)
# More coarse pixels, and more spectral directions above the noise, make this the slower.
CLEANER_PROTOCOL = ("--ratio", 4, "--snr-hsi", 35, "--snr-msi", 40)


def run(side: int = SIDE) -> list[Figure]:
    tenth_side = RATIO * math.ceil(side / math.sqrt(10) / RATIO)
    with tempfile.TemporaryDirectory(prefix="hsisr-bench-") as folder:
        large, small = (simulate_scene(Path(folder, str(n)), n, BANDS) for n in (side, tenth_side))
        # The runs take turns and the fastest counts, so that one busy spell cannot set a ratio.
        runs = (large, 2), (large, 1), (small, 2)
        rounds = [[_fuse(pair, "guided", jobs) for pair, jobs in runs] for _ in range(ROUNDS)]
        two, one, tenth = (summarise(costs, min) for costs in zip(*rounds, strict=True))
        fctn = _fuse(large, "fctn", jobs=2)
        shutil.rmtree(large)
        cleaner = _fuse(simulate_scene(large, side, BANDS, CLEANER_PROTOCOL), "guided", jobs=2)
    size = f"{side}×{side}×{BANDS}"
    growth = two.seconds / tenth.seconds * 10 / (side / tenth_side) ** 2
    return [
        Figure(f"guided, {size}: memory over all processes", two.gigabytes, "GB", at_most=2),
        Figure(f"guided, {size}: speed", side**2 / two.seconds, "pixels/s", at_least=30_000),
        Figure(f"fctn, {size}: speed", side**2 / fctn.seconds, "pixels/s", at_least=8_000),
        Figure(f"fctn, {size}: memory over all processes", fctn.gigabytes, "GB"),
        Figure("guided: two workers against one", one.seconds / two.seconds, "times", at_least=1.7),
        Figure("guided: time for ten times the pixels", growth, "times", at_most=11),
        Figure("guided, ratio 4: speed", side**2 / cleaner.seconds, "pixels/s", at_least=30_000),
        Figure("guided, ratio 4: memory over all processes", cleaner.gigabytes, "GB", at_most=2),
    ]


def write_scene(path: Path, side: int, bands: int) -> None:
    """The bundled scene mirrored out to any size, under uneven light so that no part repeats."""
    catalog = load_catalog()
    source = open_dataset(catalog.dataset("indian-pines"), catalog=catalog)
    assert source.metadata.wavelengths
    have = source.shape[2]
    positions = np.linspace(0, min(bands, have) - 1, bands)
    weights = linear_filter(positions, have).toarray()
    patch = source.read() @ weights.T.astype(np.float32)
    metadata = Metadata(wavelengths=tuple((weights @ source.metadata.wavelengths).tolist()))
    with create_cube(path, (side, side, bands), metadata) as writer:
        for top in range(0, side, BLOCK):
            for left in range(0, side, BLOCK):
                row, col = np.ogrid[top : min(top + BLOCK, side), left : min(left + BLOCK, side)]
                light = 1 + 0.15 * np.sin(row / 97) * np.cos(col / 131)
                block = patch[mirror(row, patch.shape[0]), mirror(col, patch.shape[1])]
                writer.write(top, left, block * light[:, :, None])


def simulate_scene(
    folder: Path, side: int, bands: int, protocol: tuple[object, ...] = PAPERS_PROTOCOL
) -> Path:
    folder.mkdir(exist_ok=True)
    write_scene(folder / "scene.tif", side, bands)
    run_hsisr("simulate", folder / "scene.tif", "-o", folder, "--srf", "ikonos", *protocol)
    (folder / "scene.tif").unlink()
    return folder


def _fuse(folder: Path, method: str, jobs: int) -> Cost:
    output = folder / "out.tif"
    inputs = folder / "lr.tif", folder / "hr.tif"
    cost = run_hsisr("fuse", *inputs, "-o", output, "--method", method, "--jobs", jobs)
    output.unlink()
    return cost


if __name__ == "__main__":
    for figure in run(*map(int, sys.argv[1:])):
        print(f"{figure.name}: {figure.value:.2f} {figure.unit}")
