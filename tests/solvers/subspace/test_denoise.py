import numpy as np
import pytest
from scipy import ndimage

from hsisr_cli.solvers.subspace.denoise import denoise
from tests.scenes import fields

WAYS = {
    "nearby": {},
    "clustered": {"is_large": True},
    "clustered, small patches": {"is_large": True, "is_clean": True},
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def with_noise(clean):
    return clean + np.random.default_rng(0).normal(size=clean.shape)


@every_way
@pytest.mark.parametrize("channels", [1, 4, 7])
def test_it_beats_the_best_gaussian_filter_and_knows_its_error(channels, way):
    clean = fields(61, 47, channels) / 0.02
    noisy = with_noise(clean)
    estimate, variance = denoise(noisy, **way)
    blurred = (ndimage.gaussian_filter(noisy, (s, s, 0)) for s in (0.4, 0.6, 0.8, 1.2))
    error = np.mean((estimate - clean) ** 2)
    assert error < 0.7 * min(np.mean((image - clean) ** 2) for image in blurred)
    assert 0.5 < variance.mean() / error < 2


@every_way
def test_signal_far_above_the_noise_is_kept(way):
    strong = np.random.default_rng(0).normal(size=(30, 30, 3)) * 1e5
    np.testing.assert_allclose(denoise(strong, **way)[0], strong, atol=1)


def test_an_image_smaller_than_the_patches_is_returned_as_it_is():
    tiny = np.random.default_rng(0).normal(size=(3, 40, 2))
    np.testing.assert_array_equal(denoise(tiny)[0], tiny)


def test_on_sharp_edged_roofs_clusters_do_as_well_as_the_search():
    rows, cols = np.mgrid[:160, :160]
    roofs = (rows % 11 < 6) & (cols % 7 < 4)
    clean = roofs[..., None] * np.array([30.0, 8, -5])
    searched, clustered = (
        np.mean((denoise(with_noise(clean), is_large=is_large)[0] - clean) ** 2)
        for is_large in (False, True)
    )
    assert clustered < 1.1 * searched


def test_a_lone_boat_survives_a_cluster_of_open_sea():
    sea = np.zeros((300, 300, 3))
    sea[100, 200] = 12
    estimate, _ = denoise(with_noise(sea), is_large=True)
    assert estimate[100, 200].mean() > 9
    assert estimate[:90].std() < 0.15


@pytest.mark.parametrize("shape", [(8, 8, 3), (8, 300, 4), (10, 11, 1)])
def test_clusters_leave_a_blank_image_blank(shape):
    estimate, variance = denoise(np.full(shape, 3.0), is_large=True)
    np.testing.assert_allclose(estimate, 3, rtol=1e-5)
    assert (variance > 0).all()
