"""What `fctn` and `guided` both promise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr

import hsisr_cli
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.model import Pair
from tests.scenes import broad_response, fields, observe, posed, psnr, small_problem, solve

pytestmark = pytest.mark.parametrize("method", ["fctn", "guided"])

SCENE, RESPONSE, BOX = fields(64, 64), broad_response(4, 24), Blur.box(4)


@pytest.fixture(scope="module")
def pines():
    return hsisr_cli.simulate("indian-pines").reference.data[:80, :80, ::2].astype(float)


def score(method, reference, pair, **options):
    return psnr(reference, hsisr_cli.fuse(*pair, method=method, **options).data)


@pytest.mark.parametrize("msi_bands", [1, 3, 16])
def test_it_beats_the_classical_methods(method, msi_bands):
    problem, answer = small_problem(64, 64, 32, msi_bands, snr=30)
    rivals = max(psnr(answer, solve(name, problem)) for name in ("bicubic", "gsa", "glp"))
    assert psnr(answer, solve(method, problem)) > rivals + 1


def test_the_seed_fixes_the_result_and_units_do_not_matter(method):
    hsi, msi = observe(SCENE, BOX, RESPONSE)
    first, again, scaled = (hsisr_cli.fuse(k * hsi, k * msi, method=method) for k in (1, 1, 1e4))
    np.testing.assert_array_equal(again, first)
    np.testing.assert_allclose(scaled.data / 1e4, first, rtol=1e-4)


@settings(max_examples=15)
@given(
    st.integers(1, 7), st.integers(2, 7), st.integers(1, 5), st.integers(1, 9), st.integers(1, 3)
)
def test_any_size_gives_a_sane_result(method, rows, cols, ratio, extra_bands, msi_bands):
    bands = msi_bands + extra_bands
    problem, answer = small_problem(rows * ratio, cols * ratio, bands, msi_bands, ratio)
    fused = solve(method, problem)
    assert fused.shape == answer.shape
    assert np.sqrt(np.mean((fused - answer) ** 2)) < 0.25


@pytest.mark.slow
def test_an_easier_problem_scores_no_worse(method, pines):
    response = broad_response(4, 100)

    def at(ratio, snr):
        pair = observe(pines, Blur.box(ratio), response, snr)
        return score(method, pines, pair, srf=response, psf="box")

    assert np.diff([at(8, snr) for snr in (15, 30, 45, None)]).min() > -0.1
    assert np.diff([at(ratio, 30) for ratio in (16, 8, 4, 2)]).min() > -0.1


@pytest.mark.slow
def test_a_blind_run_on_a_shifted_pair_nears_an_informed_one(method):
    straight = hsisr_cli.simulate("indian-pines", psf="gaussian")
    lr, hr, _ = hsisr_cli.simulate("indian-pines", psf="gaussian", shift=(1.5, -1))
    informed = score(method, straight.reference.data, straight[:2])
    blind = hsisr_cli.fuse(lr.data, hr.data, method=method)
    assert blind.sensors.blur.shift == pytest.approx((1.5, -1), abs=0.2)
    assert psnr(straight.reference.data, blind.data) > informed - 0.7


SPOILT = {"ratio": 4, "psf": "gaussian", "drift": 1, "clouds": 0.1}


@pytest.mark.parametrize(
    "protocol",
    [
        {},
        {"ratio": 4, "snr_hsi": np.inf, "snr_msi": np.inf},
        SPOILT | {"seed": 0},
        SPOILT,
    ],
    ids=["noisy", "clean", "spoilt", "other clouds"],
)
def test_the_interval_covers_the_truth_and_ranks_the_errors(method, pines, protocol):
    lr, hr, reference = hsisr_cli.simulate(pines, **{"seed": 3} | protocol)
    fused = hsisr_cli.fuse(lr, hr, method=method, uncertainty=True)
    known = np.isfinite(fused.data)
    error, predicted = np.abs(fused.data - reference.data)[known], fused.uncertainty[known]
    assert 0.88 < np.mean(error < 2 * predicted) < 0.99
    assert spearmanr(error[::97], predicted[::97]).statistic > 0.3


def test_noise_that_differs_by_band_spares_the_clean_bands(method):
    hsi, msi = observe(SCENE, BOX, RESPONSE, snr=40)
    spoilt = hsi.copy()
    spoilt[..., ::4] += np.random.default_rng(1).normal(0, 0.1, hsi[..., ::4].shape)
    clean, mixed = (hsisr_cli.fuse(x, msi, method=method, srf=RESPONSE).data for x in (hsi, spoilt))
    assert psnr(SCENE[..., 1::4], mixed[..., 1::4]) > psnr(SCENE[..., 1::4], clean[..., 1::4]) - 1.5


def test_in_the_coarse_geometry_a_changed_region_is_not_trusted(method):
    hsi, msi = observe(SCENE, BOX, RESPONSE, snr=45)
    msi[:, 32:] = (fields(64, 64, seed=5) @ RESPONSE.T)[:, 32:]
    problem, scale = posed(Pair(hsi, msi), BOX, RESPONSE, in_coarse_geometry=True)
    wary, credulous, plain = (
        scale * fused
        for fused in (
            solve(method, problem),
            solve(method, problem, trust=False),
            solve("bicubic", problem),
        )
    )
    changed, same = np.s_[:, 36:], np.s_[:, :24]
    assert psnr(SCENE[changed], wary[changed]) > psnr(SCENE[changed], credulous[changed])
    assert psnr(SCENE[changed], wary[changed]) > psnr(SCENE[changed], plain[changed]) - 0.5
    assert psnr(SCENE[same], wary[same]) > psnr(SCENE[same], plain[same]) + 0.3


def test_gaps_cost_the_other_pixels_little(method):
    hsi, msi = observe(SCENE, BOX, RESPONSE)
    whole = hsisr_cli.fuse(hsi, msi, method=method).data
    hsi[:3, :5], msi[40:51, 30:45] = np.nan, np.nan
    holed = hsisr_cli.fuse(hsi, msi, method=method).data
    kept = np.isfinite(holed[..., 0])
    assert (
        psnr(SCENE[kept][None], holed[kept][None]) > psnr(SCENE[kept][None], whole[kept][None]) - 1
    )
