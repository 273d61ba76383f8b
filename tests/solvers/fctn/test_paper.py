from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.model import Pair
from hsisr_cli.solvers.fctn import paper
from hsisr_cli.solvers.fctn.engine import Images, Settings
from hsisr_cli.solvers.fctn.paper import guarded_start, random_start
from hsisr_cli.solvers.fctn.sizing import choose_structure
from hsisr_cli.solvers.misfit import measure_misfit
from tests.scenes import broad_response, fields, observe, posed, psnr, small_problem, solve


def test_it_beats_interpolation_and_explains_both_images():
    problem, answer = small_problem(64, 64, ratio=8)
    fused = solve("fctn-paper", problem, iterations=40)
    assert psnr(answer, fused) > psnr(answer, solve("bicubic", problem)) + 3
    assert measure_misfit(problem, fused).warning is None


def test_a_collapsed_fit_is_flagged():
    problem, answer = small_problem(32, 32, msi_bands=2, ratio=8)
    fused = solve("fctn-paper", problem, iterations=10, ranks="30,2,4,4,4,4")
    assert psnr(answer, fused) < psnr(answer, solve("bicubic", problem))
    assert "may be poor" in measure_misfit(problem, fused).warning


def test_the_seed_decides_the_result():
    problem, _ = small_problem(16, 16)
    first, again, other = (
        solve("fctn-paper", replace(problem, seed=seed), iterations=3) for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert not np.allclose(first, other)


@pytest.mark.parametrize("graph", ["literal", "relative"])
def test_units_do_not_matter(graph):
    blur, response = Blur.box(4), broad_response(4, 24)
    hsi, msi = observe(fields(), blur, response)
    results = []
    for unit in 1, 1e4:
        problem, scale = posed(Pair(hsi * unit, msi * unit), blur, response)
        results.append(solve("fctn-paper", problem, iterations=5, graph=graph) * scale / unit)
    np.testing.assert_allclose(*results, atol=1e-4)


def test_progress_offers_the_current_estimate():
    problem, seen = small_problem(16, 16)[0], []
    fused = paper.solve(
        problem, paper.Parameters(iterations=2), lambda *step: seen.append((*step[:2], step[2]()))
    )
    assert [step[:2] for step in seen] == [(1, 2), (2, 2)]
    np.testing.assert_allclose(seen[-1][2], fused)


@pytest.mark.parametrize("method", ["fctn-paper", "hctr"])
@given(st.integers(3, 13), st.integers(3, 13), st.integers(2, 9), st.integers(1, 5))
def test_any_size_ratio_and_band_count(method, rows, cols, ratio, msi_bands):
    problem, answer = small_problem(rows * ratio, cols * ratio, 9, msi_bands, ratio)
    fused = solve(method, problem, iterations=3)
    assert fused.shape == answer.shape
    residual = fused @ problem.response.T - problem.msi
    assert np.linalg.norm(residual) < 0.2 * np.linalg.norm(problem.msi)


@pytest.mark.parametrize("method", ["fctn-paper", "hctr"])
def test_a_black_tile_stays_black(method):
    problem, _ = small_problem(16, 16)
    black = replace(problem, hsi=0 * problem.hsi, msi=0 * problem.msi)
    assert not solve(method, black, iterations=3).any()


def test_given_ranks_get_the_published_sweep_and_automatic_ones_a_tied_start():
    problem, _ = small_problem(16, 16)
    for ranks, tied, other in ("4,2,1,2,2,1", 0, 3), ("auto", 3, 0):
        default, same, different = (
            solve("fctn-paper", problem, iterations=3, ranks=ranks, tied=sweeps)
            for sweeps in ("auto", tied, other)
        )
        assert (default == same).all()
        assert not np.allclose(default, different)


def test_only_a_start_whose_spectra_the_msi_cannot_see_is_replaced():
    problem, _ = small_problem(32, 32, msi_bands=2, ratio=8)
    structure = choose_structure(problem, paper.Parameters(ranks=(4, 2, 1, 4, 2, 1)))
    images = Images(problem.hsi, problem.msi, problem.response, problem.blur)
    random = random_start(structure, 24, 8, 0)
    leading = np.linalg.svd(problem.hsi.reshape(-1, 24))[2][:2].T
    # Each sharp band is a mean of twelve, so it sees nothing of a spectrum that alternates.
    unseen = np.column_stack([np.ones(24), (-1.0) ** np.arange(24)])
    sound, blind = (
        replace(random, factors=(*random.factors[:-1], spectra.reshape(random.factors[-1].shape)))
        for spectra in (leading, unseen)
    )
    as_it_starts = Settings(0, 0.1, 120)
    assert guarded_start(images, sound, as_it_starts) is sound
    found = guarded_start(images, blind, as_it_starts).factors[-1].reshape(24, 2)
    np.testing.assert_allclose(np.abs(found), np.abs(leading) * np.sqrt(24), atol=1e-6)
