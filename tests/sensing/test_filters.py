import numpy as np
import pytest
from scipy import sparse

from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import BandedFilter, cubic_matrix, sample_with_slopes


def band(rng, rows, cols):
    distance = np.abs(np.linspace(0, cols, rows)[:, None] - np.arange(cols))
    return rng.normal(size=(rows, cols)) * (distance < 5)


@pytest.mark.parametrize("sizes", [((70, 70), (33, 33)), ((100, 25), (3, 1))])
def test_it_equals_the_dense_products(sizes):
    rng = np.random.default_rng(0)
    down, across = (band(rng, *size) for size in sizes)
    down[32:64] = 0
    images = rng.normal(size=(3, down.shape[1], across.shape[1]))
    filtered = BandedFilter(sparse.csr_array(down), sparse.csr_array(across))(images)
    np.testing.assert_allclose(filtered, down @ images @ across.T, atol=1e-12)


@pytest.mark.parametrize("ratio", [3, 4])
def test_a_sliding_blur_passes_through_the_coarse_pixels(ratio):
    blur = Blur.gaussian(ratio).shifted((0.4, -1))
    image = np.random.default_rng(0).random((12 * ratio, 9 * ratio, 2))
    middles = np.s_[:, (ratio - 1) // 2 :: ratio, (ratio - 1) // 2 :: ratio]
    seen = np.moveaxis(blur.slide(image)[middles], 0, 2)
    np.testing.assert_allclose(seen, blur.degrade(image), atol=1e-6)


def test_cubic_sampling_gives_a_quadratic_and_its_slopes():
    row, col = np.indices((12, 14))
    points = np.random.default_rng(0).uniform(1, 9, (5, 3, 2))
    down, across = np.moveaxis(points, 2, 0)
    surface = row**2 - 3.0 * row * col
    expected = down**2 - 3 * down * across, 2 * down - 3 * across, -3 * down
    np.testing.assert_allclose(sample_with_slopes(surface[None], points)[:, 0], expected)
    values = cubic_matrix(points.reshape(-1, 2), 12, 14) @ surface.ravel()
    np.testing.assert_allclose(values, expected[0].ravel())
