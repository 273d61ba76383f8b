import math

import numpy as np
import pytest
from scipy import ndimage

from hsisr_cli import fuse, simulate
from hsisr_cli.errors import HsisrError
from hsisr_cli.raster import scanning
from tests.pipeline.pairs import FINE_GRID, placed
from tests.scenes import fields

SCENE = fields(96, 96, 8)
CLEAN = {"snr_hsi": math.inf, "snr_msi": math.inf}


def block_means(image):
    return image.reshape(len(image) // 4, 4, -1, 4, image.shape[2]).mean(axis=(1, 3))


def test_real_ground_lies_beyond_a_shifted_edge():
    lr, hr, reference = simulate(placed(SCENE, FINE_GRID), shift=(6, -3), edges="ground", **CLEAN)
    np.testing.assert_array_equal(reference, SCENE[8:-8, 8:-8])
    np.testing.assert_allclose(lr, block_means(SCENE[2:82, 11:91]), atol=1e-12)
    assert hr.metadata.grid == FINE_GRID.window(8, 8)
    assert lr.metadata.grid == FINE_GRID.window(8, 8, 4)
    assert fuse(lr, hr, method="bicubic").sensors.blur.shift == pytest.approx((6, -3), abs=0.05)


@pytest.mark.parametrize("edges", ["ground", "mirror"])
def test_a_turn_equals_scipys(edges):
    lr = simulate(SCENE, turn=4, edges=edges, **CLEAN).lr.data
    expected = block_means(ndimage.rotate(SCENE, -4, reshape=False, mode="reflect"))
    cut = (len(expected) - len(lr)) // 2
    np.testing.assert_allclose(lr, expected[cut : cut + len(lr), cut : cut + len(lr)], atol=1e-4)


def test_a_drift_has_the_size_that_was_asked_for():
    positions = np.moveaxis(np.indices((160, 160)), 0, 2) + 1.0
    lr, _, reference = simulate(positions, drift=1.5, **CLEAN)
    assert np.sqrt(np.mean((lr.data - block_means(reference.data)) ** 2)) == pytest.approx(
        1.5, rel=0.2
    )


@pytest.mark.parametrize(("key", "index"), [("clouds", 1), ("lr_clouds", 0)])
def test_clouds_cover_their_share_of_one_image(key, index):
    clear, cloudy = (simulate(SCENE, ratio=1, **{key: share}, **CLEAN) for share in (0, 0.2))
    change = (cloudy[index].data - clear[index].data)[..., 0]
    assert [(change > 0).mean(), (change < 0).mean()] == pytest.approx([0.1, 0.1], abs=0.02)
    np.testing.assert_array_equal(cloudy[1 - index], clear[1 - index])
    np.testing.assert_array_equal(cloudy.reference, SCENE)


def test_faults_do_not_depend_on_the_windows_they_are_made_in(monkeypatch):
    faults = {"turn": 2, "drift": 1, "clouds": 0.1, "lr_clouds": 0.1, **CLEAN}
    whole = simulate(SCENE, **faults)
    monkeypatch.setattr("hsisr_cli.pipeline.simulation.observed.window_side", lambda bands: 24)
    assert scanning.window_side(8) > 96
    for ours, theirs in zip(simulate(SCENE, **faults), whole, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"clouds": 10}, "clouds is 10: .* at most 0.9"),
        ({"turn": math.nan}, "turn is nan: give a finite"),
        ({"edges": "wrap"}, "mirror, ground"),
        ({"drift": 40}, "too small"),
    ],
)
def test_impossible_faults_are_refused(faults, cause):
    with pytest.raises(HsisrError, match=cause):
        simulate(SCENE, **faults)
