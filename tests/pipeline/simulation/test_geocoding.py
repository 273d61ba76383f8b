import json
import math

import h5py
import numpy as np
import pytest
from scipy import ndimage

from hsisr_cli import benchmark, simulate
from hsisr_cli.errors import UsageError
from hsisr_cli.pipeline.simulation.faults import SwathLattice
from tests.scenes import fields

SCENE = fields(96, 120, 5)
CLEAN = {"snr_hsi": math.inf, "snr_msi": math.inf}
ORDERS = {"cubic": 3, "bilinear": 1, "nearest": 0, "repeated": 0}


def repeats(image):
    return (image[:, 1:] == image[:, :-1]).all(axis=2)


@pytest.mark.parametrize(("method", "order"), ORDERS.items())
def test_geocoding_equals_scipys_two_affine_maps(method, order):
    shift, lattice = np.array([1.5, -2]), SwathLattice.drawn(method, (24, 30), seed=3)
    lr = simulate(SCENE, geocoding=method, shift=tuple(shift), seed=3, **CLEAN).lr.data
    forth, back, (rows, cols) = lattice.steps.T, np.linalg.inv(lattice.steps.T), lattice.shape
    corner = 4 * lattice.origin + 1.5 - forth @ [1.5, 1.5] - shift
    padded = np.pad(SCENE[..., 2], 150, "symmetric")
    ground = ndimage.affine_transform(padded, forth, corner + 150, (4 * rows, 4 * cols))
    swath = ground.reshape(rows, 4, cols, 4).mean(axis=(1, 3))
    expected = ndimage.affine_transform(swath, back, -back @ lattice.origin, (24, 30), order=order)
    np.testing.assert_allclose(lr[..., 2], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "least", "most", "width"), [("cubic", 9, 15, 1), ("repeated", 2, 4, 1.7)]
)
def test_the_lattice_is_turned_either_way(method, least, most, width):
    steps = np.array([SwathLattice.drawn(method, (20, 20), seed).steps for seed in range(20)])
    angles = np.degrees(np.arctan2(steps[:, 0, 1], steps[:, 0, 0]))
    assert least <= np.abs(angles).min() < np.abs(angles).max() <= most
    assert angles.min() < 0 < angles.max()
    np.testing.assert_allclose(steps[0] @ steps[0].T, np.diag([1, width**2]), atol=1e-12)


def test_repeated_pixels_share_their_noise_in_any_windows(monkeypatch):
    faults = {"geocoding": "repeated", "turn": 2, "lr_clouds": 0.1, "edges": "mirror"}
    clean = simulate(SCENE, **faults, **CLEAN).lr.data
    noisy = simulate(SCENE, **faults, snr_hsi=20).lr.data
    assert repeats(noisy).mean() == pytest.approx(1 - 1 / 1.7, abs=0.03)
    assert np.std(noisy - clean) == pytest.approx(0.1 * np.sqrt(np.mean(clean**2)), rel=0.06)
    monkeypatch.setattr("hsisr_cli.pipeline.simulation.faults.window_side", lambda bands: 7)
    np.testing.assert_array_equal(simulate(SCENE, **faults, snr_hsi=20).lr.data, noisy)


def test_bilinear_resampling_leaves_two_thirds_of_the_noise():
    lr = simulate(np.ones((160, 160, 4)), geocoding="bilinear", snr_hsi=20).lr.data
    assert lr.std() == pytest.approx(0.1 * 2 / 3, rel=0.05)


def test_gaps_and_dead_bands_do_not_spread():
    scene = SCENE.copy()
    scene[40:48, 40:48], scene[..., 1] = np.nan, np.nan
    lr = simulate(scene, geocoding="cubic").lr.data
    assert np.isnan(lr[..., 1]).all()
    assert np.isnan(lr[10:12, 10:12, 0]).all()
    assert np.isnan(lr[..., 0]).sum() <= 16


def test_training_patches_are_geocoded(tmp_path):
    simulate(SCENE, output=tmp_path, patches=48, geocoding="repeated")
    with h5py.File(tmp_path / "train.h5") as file:
        shares = [repeats(np.moveaxis(patch, 0, 2)).mean() for patch in file["ms"]]
    assert shares == pytest.approx([0.41] * 4, abs=0.06)


@pytest.mark.slow
def test_a_benchmark_sweeps_the_geocoding(tmp_path):
    np.save(tmp_path / "scene.npy", SCENE)
    sweep = {"geocoding": ["cubic", "repeated"]}
    found = benchmark(tmp_path / "scene.npy", "bicubic", sweep=sweep)
    rows = json.loads(found.to_text("json"))["results"]
    assert [row["protocol"]["geocoding"] for row in rows] == sweep["geocoding"]
    assert rows[0]["psnr"] > rows[1]["psnr"]
    assert "repeated" in found.to_text("markdown")


def test_an_unknown_geocoding_is_refused():
    with pytest.raises(UsageError, match=r"cubic.*repeated"):
        simulate(SCENE, geocoding="lanczos")
