import numpy as np
import pytest

from hsisr_cli.sensing.spectra import learn_spectra
from hsisr_cli.sensing.variance_components import fit_weights
from tests.scenes import fields


def test_weights_recover_the_variances_that_made_the_data():
    groups = np.array([np.diag(np.arange(600) % 2 == k) for k in (0, 1)], dtype=float)
    values = np.random.default_rng(0).normal(size=600) * np.tile([3, 10], 300)
    weights, precision = fit_weights(groups, values, steps=20)
    assert weights == pytest.approx([values[k::2] @ values[k::2] / 300 - 1 for k in (0, 1)])
    np.testing.assert_allclose(precision, np.diag(1 / (1 + np.tile(weights, 300))), atol=1e-12)


def test_the_inverse_holds_for_a_badly_conditioned_covariance():
    position = np.linspace(0, 1, 150)
    kernel = np.exp(-((8 * (position[:, None] - position)) ** 2))
    (weight,), precision = fit_weights(kernel[None], 1e4 * np.sin(5 * position), steps=3)
    values, vectors = np.linalg.eigh(kernel)
    assert weight * values.max() > 1e8
    np.testing.assert_allclose(precision, vectors / (weight * values + 1) @ vectors.T, atol=1e-6)


@pytest.mark.parametrize(("shuffled", "most"), [(False, 0.5), (True, 1.05)])
def test_smoothing_helps_ordered_bands_and_spares_shuffled_ones(shuffled, most):
    rng = np.random.default_rng(0)
    clean = fields(8, 8, 100).reshape(64, 100) / 0.02
    clean = rng.permutation(clean, axis=1) if shuffled else clean
    model = learn_spectra(clean + rng.normal(size=clean.shape), np.ones(100))
    coefficients = (clean - model.mean) @ model.directions
    plain = model.mean + coefficients @ model.directions.T
    smooth = model.smooth_mean + coefficients @ model.smooth_directions.T
    assert np.mean((smooth - clean) ** 2) < most * np.mean((plain - clean) ** 2)
