"""What every comparison method owes its callers, under both tunings."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.method import parse_parameters
from hsisr_cli.solvers.registry import find_method
from tests.literal import BLURS
from tests.scenes import psnr, small_problem, solve

ITERATIVE = ["cnmf", "hysure", "ltmr", "lttr", "nptsr"]
every_method = pytest.mark.parametrize("name", [*ITERATIVE, "gsa", "glp"])
both_tunings = pytest.mark.parametrize("tuning", ["authors", "noise-aware"])


def briefly(name, **others):
    return {"iterations": 3, **others} if name in ITERATIVE else others


@every_method
@both_tunings
@pytest.mark.parametrize("blur", ["box", "shifted", "non-separable"])
def test_beats_interpolation(name, tuning, blur):
    problem, truth = small_problem(24, 21, bands=12, snr=45, blur=BLURS[blur])
    floor = psnr(truth, solve("bicubic", problem))
    assert psnr(truth, solve(name, problem, tuning=tuning)) > floor + 3


@every_method
@both_tunings
def test_the_fit_does_not_collapse_with_one_sharp_band(name, tuning):
    problem, truth = small_problem(32, 24, bands=12, msi_bands=1)
    floor = psnr(truth, solve("bicubic", problem))
    assert psnr(truth, solve(name, problem, tuning=tuning)) > floor - 4


@every_method
def test_noise_aware_tuning_wins_on_a_noisy_pair(name):
    problem, truth = small_problem(32, 32, snr=18)
    authors = psnr(truth, solve(name, problem))
    assert psnr(truth, solve(name, problem, tuning="noise-aware")) > authors + 2


@every_method
@both_tunings
@settings(max_examples=8)
@given(*[st.integers(1, 7)] * 3, st.integers(1, 12), st.integers(1, 12))
@example(1, 1, 1, 1, 1)
@example(1, 7, 5, 12, 1)
def test_any_size_ratio_and_band_count(name, tuning, rows, cols, ratio, bands, msi_bands):
    shape = rows * ratio, cols * ratio, bands
    problem, _ = small_problem(*shape, min(bands, msi_bands), blur=Blur.box(ratio))
    fused = solve(name, problem, **briefly(name, tuning=tuning))
    assert fused.shape == shape
    assert np.isfinite(fused).all()


@every_method
@both_tunings
@pytest.mark.parametrize("level", [0, 1])
def test_a_flat_tile_stays_flat(name, tuning, level):
    problem, _ = small_problem(16, 12, bands=8)
    flat = replace(problem, hsi=0 * problem.hsi + level, msi=0 * problem.msi + level)
    assert solve(name, flat, tuning=tuning) == pytest.approx(level, abs=0.02)


@every_method
def test_progress_counts_up_to_the_result(name):
    problem, method, reports = small_problem(16, 12)[0], find_method(name), []
    parameters = parse_parameters(method.parameters, briefly(name), name)
    fused = method.solve(problem, parameters, lambda *args: reports.append((*args[:2], args[2]())))
    total = len(reports)
    assert [report[:2] for report in reports] == [(done + 1, total) for done in range(total)]
    assert np.array_equal(reports[-1][2], fused)


@pytest.mark.parametrize("name", ["cnmf", "hysure", "ltmr", "lttr"])
def test_the_seed_decides_the_result(name):
    problem, _ = small_problem(32, 32)
    first, again, other = (solve(name, replace(problem, seed=s), iterations=3) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@both_tunings
@pytest.mark.parametrize("name", ITERATIVE)
def test_a_set_rank_beats_the_tuning(name, tuning):
    problem, _ = small_problem(24, 24)
    key = "endmembers" if name == "cnmf" else "subspace"
    spectra = solve(name, problem, iterations=3, tuning=tuning, **{key: 2}).reshape(24 * 24, -1)
    assert np.linalg.matrix_rank(spectra, rtol=1e-5) == 2


@pytest.mark.parametrize("name", ["hysure", "ltmr", "lttr", "nptsr"])
@pytest.mark.parametrize("key", ["rho", "omega"])
@pytest.mark.parametrize("value", [1e-9, 1e9])
def test_the_most_extreme_weights_stay_finite(name, key, value):
    problem, _ = small_problem(16, 12)
    assert np.isfinite(solve(name, problem, iterations=5, **{key: value})).all()
