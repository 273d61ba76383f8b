"""The files that `simulate` writes for other programs and for training."""

import h5py
import numpy as np
import pytest
import scipy.io

import hsisr
from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs.collections import scenes_of
from hsisr_cli.pipeline import opening as images
from hsisr_cli.pipeline.records import recorded_sensors
from hsisr_cli.sensing.blur import Blur
from tests.scenes import fields

CLEAN = {"snr_hsi": "none", "snr_msi": "none"}


def load(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return {key: file[key][()] for key in file}
    return scipy.io.loadmat(path) if path.suffix == ".mat" else dict(np.load(path))


def cut(scene, folder, **keywords):
    return [*map(load, hsisr.simulate(scene, output=folder, **{"patches": 8} | keywords))]


@pytest.mark.parametrize("kind", ["mat", "h5", "npz"])
def test_one_file_holds_the_triple_and_the_sensors_that_explain_it(tmp_path, kind):
    protocol = {"psf": "bicubic", "shift": (1, 0), "wavelengths": "400-900", **CLEAN}
    (path,) = hsisr.simulate(fields(), output=tmp_path, format=kind, **protocol)
    found = load(path)
    reference, kernel = found["reference"], found["kernel"]
    np.testing.assert_allclose(found["hr"], reference @ found["response"].T, rtol=1e-5)
    # Coarse pixel (5, 4) covers the block whose middle is at (22, 18).
    down, across = (side // 2 for side in kernel.shape)
    under = reference[22 - down : 22 + down, 18 - across : 18 + across]
    np.testing.assert_allclose(found["lr"][5, 4], np.tensordot(kernel, under), rtol=1e-5)

    (opened,) = (opener() for opener in scenes_of(path).values())
    np.testing.assert_array_equal(opened.lr.read(), found["lr"])
    assert recorded_sensors(opened.lr, opened.hr).shift == (1, 0)
    sensors = hsisr.fuse(
        f"{path}:lr", f"{path}:hr", method="bicubic", srf=f"{path}:response"
    ).sensors
    assert (sensors.blur.name, sensors.blur.shift) == ("bicubic", (1, 0))


def test_patches_have_the_layout_of_pancollection(tmp_path):
    scene = fields(24, 16, 6)
    train, test = cut(scene, tmp_path, stride=4, test=(16, 0, 8, 16), **CLEAN)
    shapes = [train[key].shape for key in ("gt", "lms", "ms", "pan")]
    assert shapes == [(9, 6, 8, 8), (9, 6, 8, 8), (9, 6, 2, 2), (9, 3, 8, 8)]
    np.testing.assert_allclose(train["gt"][5], scene[4:12, 8:16].transpose(2, 0, 1), rtol=1e-6)
    np.testing.assert_allclose(test["gt"][0], scene[16:].transpose(2, 0, 1), rtol=1e-6)
    for found in (train, test):
        gt = found["gt"]
        means = gt.reshape(*gt.shape[:2], -1, 4, gt.shape[3] // 4, 4).mean(axis=(3, 5))
        np.testing.assert_allclose(found["ms"], means, rtol=1e-5)
        sharp = np.einsum("sc,nchw->nshw", found["response"], gt)
        np.testing.assert_allclose(found["pan"], sharp, rtol=1e-5)


@pytest.mark.parametrize("small", [0, 2**24], ids=["streamed", "in memory"])
def test_no_pixel_reaches_both_sets_through_the_blur_or_the_noise(tmp_path, monkeypatch, small):
    monkeypatch.setattr(images, "_VALUES_WORTH_KEEPING", small)
    scene, inside = fields(36, 32, 6), np.zeros((36, 32, 1), bool)
    inside[13:25, 10:22] = True
    split = {"test": "13,10,12,12", "stride": 4, "psf": "gaussian:8", "shift": (2, -1)}
    train, test = cut(scene, tmp_path / "a", **split)
    same_train, _ = cut(np.where(inside, 1000, scene), tmp_path / "b", **split)
    _, same_test = cut(np.where(inside, scene, 1000), tmp_path / "c", **split)
    for key in ("gt", "lms", "ms", "pan"):
        np.testing.assert_array_equal(train[key], same_train[key])
        np.testing.assert_array_equal(test[key], same_test[key])
    assert len(np.unique(train["gt"], axis=0)) == len(train["gt"]) > 20


def test_a_collection_is_split_by_scene_and_gaps_stay_out_of_training(tmp_path):
    scenes = {name: fields(16, 16, 6, seed) for seed, name in enumerate(["a", "b1", "b2"])}
    scenes["a"][0, 0] = scenes["b1"][..., 2] = np.nan
    for name, scene in scenes.items():
        np.save(tmp_path / f"{name}.npy", scene)
    train, test = cut(tmp_path / "{scene}.npy", tmp_path / "out", test="b*")
    assert (len(train["gt"]), len(test["gt"])) == (3, 2)
    assert all(np.isfinite(train[key]).all() for key in ("gt", "lms", "ms", "pan"))
    assert not train["gt"][:, 2].any()
    noise = test["pan"] - np.einsum("sc,nchw->nshw", test["response"], test["gt"])
    assert abs(np.corrcoef(noise.reshape(2, -1))[0, 1]) < 0.2


def test_a_large_test_scene_is_enlarged_without_seams(tmp_path):
    scene = np.random.default_rng(0).random((608, 16, 4))
    _, test = cut(scene, tmp_path, test="8,0,600,16")
    whole = Blur.box(4).interpolate(test["ms"][0].transpose(1, 2, 0))
    np.testing.assert_allclose(test["lms"][0].transpose(1, 2, 0), whole, atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"patches": 10}, "multiple of the ratio, 4"),
        ({"test": "40,0,16,16"}, "has 48 × 40 pixels"),
        ({"test": "0,0,44,40"}, "No patch of 8 × 8"),
        ({"test": "balloons"}, "four whole numbers"),
        ({"patches": None, "stride": 4}, "Give --patches too"),
    ],
)
def test_a_split_that_cannot_be_made_writes_nothing(tmp_path, keywords, message):
    with pytest.raises(HsisrError, match=message):
        cut(fields(), tmp_path / "out", **keywords)
    assert not list(tmp_path.iterdir())
