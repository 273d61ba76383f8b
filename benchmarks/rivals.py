"""Solver time of the comparison methods, against a third of their original programs'.

The originals were timed on real scenes of these sizes, under GNU Octave on one core. Here the
bundled scene is mirrored out to each size, since the work depends little on the content.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Figure
from hsisr_cli import simulate
from hsisr_cli.pipeline.options import Recipe
from hsisr_cli.progress import no_progress
from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.estimation import estimate_sensors
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.scene import survey_scene
from hsisr_cli.solvers.problem import Problem, pose_problem

SPEED_UP = 3
SNR_DB = 25


class Case(NamedTuple):
    shape: tuple[int, int, int]
    msi_bands: int
    ratio: int
    original_seconds: dict[str, float]


# Every run that took its original program more than 10 s.
CASES = (
    Case((64, 64, 128), 8, 8, {"ltmr": 73.0, "lttr": 19.1}),
    Case((96, 96, 186), 4, 8, {"hysure": 15.6, "ltmr": 88.7, "lttr": 68.1}),
    Case((96, 96, 198), 4, 4, {"hysure": 14.2, "ltmr": 66.3, "lttr": 62.3}),
    Case((128, 80, 103), 4, 8, {"hysure": 17.4, "ltmr": 73.6, "lttr": 43.1}),
    Case((144, 144, 200), 4, 8, {"hysure": 28.0, "ltmr": 102.5, "lttr": 165.7}),
    Case((256, 256, 31), 3, 8, {"cnmf": 16.6, "hysure": 140.7}),
)


def problem_like(case: Case, scene: Array) -> Problem:
    rows, cols, bands = case.shape
    chosen = np.linspace(0, scene.shape[2] - 1, bands).round().astype(int)
    cube = np.pad(scene[..., chosen], ((0, rows), (0, cols), (0, 0)), "symmetric")[:rows, :cols]
    runs = np.array_split(np.arange(bands), case.msi_bands)
    response = np.array([np.isin(np.arange(bands), run) / len(run) for run in runs])
    lr, hr, _ = simulate(cube, ratio=case.ratio, srf=response, snr_hsi=SNR_DB, snr_msi=SNR_DB)
    pair, blur = Pair(lr.data.astype(float), hr.data.astype(float)), Blur.box(case.ratio)
    sensors = estimate_sensors([pair], case.ratio, response=response, blur=blur, shift=blur.shift)
    return pose_problem(pair, survey_scene([pair], sensors), 0)


def run(clock: Callable[[], float] = time.perf_counter) -> list[Figure]:
    scene, figures = simulate("indian-pines").reference.data, []
    for case in CASES:
        problem, size = problem_like(case, scene), "×".join(map(str, case.shape))
        for method, seconds in case.original_seconds.items():
            start = clock()
            recipe = Recipe(method)
            recipe.method.solve(problem, recipe.parse_parameters(), no_progress)
            limit = round(seconds / SPEED_UP, 1)
            figures.append(Figure(f"{method} on {size}", clock() - start, "s", at_most=limit))
    return figures
