import numpy as np
import pytest

from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.variance_components import fit_weights
from hsisr_cli.solvers.guided import regression
from hsisr_cli.solvers.guided.kernels import FeatureKernel, LocalKernel, fourier_kernel

ROWS, COLS, RATIO = 18, 15, 3
BLUR = Blur.gaussian(RATIO).shifted((0.5, -1))
FEATURES = np.random.default_rng(0).normal(size=(ROWS, COLS, 3))
COARSE = (ROWS // RATIO, COLS // RATIO)
DEGRADE = BLUR.degrade(np.eye(ROWS * COLS).reshape(ROWS, COLS, -1)).reshape(-1, ROWS * COLS)


def gaussian_covariance(scale):
    pixels = np.argwhere(np.ones((ROWS, COLS)))
    return np.exp(-((pixels[:, None] - pixels) ** 2).sum(axis=2) / (2 * (scale * RATIO) ** 2))


def posterior_mean(prior, seen, values):
    return prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T + np.eye(len(seen)), values)


@pytest.mark.parametrize("hedge", [0, 0.3])
def test_it_equals_a_dense_gaussian_process(hedge):
    rng = np.random.default_rng(1)
    coarse = BLUR.degrade(FEATURES @ rng.normal(0, 20, (3, 2))) + rng.normal(0, 3, (*COARSE, 2))
    valid = rng.random(COARSE) > 0.2
    first = FeatureKernel(lambda: iter([FEATURES[..., :1], FEATURES[..., 1:2]]), BLUR)
    last = FeatureKernel(lambda: iter([FEATURES[..., 2:]]), BLUR)
    level = LocalKernel(np.ones((ROWS, COLS, 1)), 1, BLUR)
    fine = regression.regress(coarse, valid, [first, last], [level], hedge, tolerance=1e-5).fine

    table, seen = FEATURES.reshape(-1, 3), DEGRADE[valid.ravel()]
    priors = np.array([*(x @ x.T for x in np.hsplit(table, [2])), gaussian_covariance(1)])
    for index, values in enumerate(coarse[valid].T):
        centred = values - values.mean()
        weights, _ = fit_weights(seen @ priors @ seen.T, centred, regression.WEIGHING_STEPS)
        full, plainer = (
            posterior_mean(np.tensordot(weights * kept, priors, 1), seen, centred)
            for kept in ([1, 1, 1], [1, 0, 1])
        )
        misfits = [np.sum((centred - seen @ fit) ** 2) for fit in (full, plainer)]
        expected = values.mean() + full + min(hedge, misfits[0] / misfits[1]) * (plainer - full)
        # The banded kernel is a truncated Gaussian.
        np.testing.assert_allclose(fine[..., index].ravel(), expected, atol=0.01 * expected.std())


def test_a_local_kernel_is_the_same_in_its_product_and_its_sample():
    kernel = LocalKernel(FEATURES, 0.8, BLUR)
    dense = kernel.sample(np.nonzero(np.ones(COARSE)))
    product = [kernel.apply(each.reshape(COARSE)).ravel() for each in np.eye(len(dense))]
    np.testing.assert_allclose(product, dense, atol=1e-6)
    assert np.linalg.eigvalsh(dense).min() > -1e-12


def test_fourier_features_approximate_a_gaussian_kernel():
    steps = np.array([0, 0.5, 1, 2])
    colours = np.repeat(steps, 30)[:, None, None] * np.ones((1, 2, 1))
    kernel = fourier_kernel(colours, Blur.box(1), seed=0)
    sample = kernel.sample((np.arange(15, 120, 30), np.zeros(4, int)))
    assert sample[0] / sample[0, 0] == pytest.approx(np.exp(-(steps**2) / 2), abs=0.1)
