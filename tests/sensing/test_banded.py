import numpy as np
import pytest
from scipy import sparse

from hsisr_cli.sensing.resampling import BandedFilter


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
