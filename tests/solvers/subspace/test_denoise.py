import numpy as np
import pytest
from scipy import ndimage

from hsisr_cli.solvers.subspace.denoise import denoise
from tests.scenes import fields


@pytest.mark.parametrize("channels", [1, 4, 7])
def test_it_beats_the_best_gaussian_filter_and_knows_its_error(channels):
    clean = fields(61, 47, channels) / 0.02
    noisy = clean + np.random.default_rng(0).normal(size=clean.shape)
    estimate, variance = denoise(noisy)
    blurred = (ndimage.gaussian_filter(noisy, (s, s, 0)) for s in (0.4, 0.6, 0.8, 1.2))
    error = np.mean((estimate - clean) ** 2)
    assert error < 0.7 * min(np.mean((image - clean) ** 2) for image in blurred)
    assert 0.5 < variance.mean() / error < 2


def test_signal_far_above_the_noise_is_kept():
    strong = np.random.default_rng(0).normal(size=(30, 30, 3)) * 1e5
    np.testing.assert_allclose(denoise(strong)[0], strong, atol=1)


def test_an_image_smaller_than_the_patches_is_returned_as_it_is():
    tiny = np.random.default_rng(0).normal(size=(3, 40, 2))
    np.testing.assert_array_equal(denoise(tiny)[0], tiny)
