import numpy as np
import pytest

from hsisr_cli.sensing.noise import estimate_hsi_noise, estimate_msi_noise, signal_subspace
from tests.scenes import broad_response, fields


def mixtures(count, bands, rank):
    rng = np.random.default_rng(1)
    waves = np.cos(np.pi * np.arange(rank)[:, None] * np.linspace(0, 1, bands))
    return 1 + 0.2 * rng.normal(size=(count, rank)) @ waves


def noisy(clean, deviation):
    return clean + deviation * np.random.default_rng(0).normal(size=clean.shape)


@pytest.mark.parametrize("deviation", [0.003, 0.05])
@pytest.mark.parametrize(("count", "bands"), [(64, 128), (1000, 31), (300, 200)])
def test_white_hsi_noise_is_found(count, bands, deviation):
    found = estimate_hsi_noise(noisy(mixtures(count, bands, 5), deviation))
    np.testing.assert_allclose(found, deviation, rtol=0.07)


def test_hsi_noise_that_differs_by_band_is_found():
    deviation = np.random.default_rng(2).permutation(np.geomspace(0.005, 0.05, 60))
    found = estimate_hsi_noise(noisy(mixtures(2000, 60, 4), deviation))
    np.testing.assert_allclose(found, deviation, rtol=0.15)


def test_the_subspace_has_the_rank_of_the_signal():
    clean = mixtures(500, 60, 4)
    basis = signal_subspace(noisy(clean, 0.01) / 0.01)
    assert basis.shape[1] in (4, 5)
    np.testing.assert_allclose(clean @ basis @ basis.T, clean, atol=0.01)


@pytest.mark.parametrize("deviation", [[0.02], [0.03] * 4, [0.02, 0.08, 0.04], [0.03] * 12])
def test_msi_noise_is_found_beside_gaps_and_blank_areas(deviation):
    msi = noisy(fields(128, 128) @ broad_response(len(deviation), 24).T, np.array(deviation))
    msi[:20], msi[-30:] = np.nan, 0
    np.testing.assert_allclose(estimate_msi_noise([msi]), deviation, rtol=0.15)


def test_clean_and_tiny_images_still_get_a_positive_level():
    assert (estimate_hsi_noise(mixtures(100, 20, 2)) > 0).all()
    assert (estimate_hsi_noise(np.ones((1, 20))) > 0).all()
    assert (estimate_msi_noise([fields(2, 3, 4)]) > 0).all()
