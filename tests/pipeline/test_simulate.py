import logging
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisr_cli import simulate
from hsisr_cli.catalog import load_catalog
from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import read
from hsisr_cli.pipeline import opening as images
from hsisr_cli.pipeline.records import recorded_sensors
from hsisr_cli.pipeline.simulate import SimulationProtocol, plan_simulation, write_simulation
from hsisr_cli.raster import Cube
from hsisr_cli.sensing.blur import Blur
from tests.scenes import broad_response, fields

NOISELESS = {"snr_hsi": inf, "snr_msi": inf}


def snr(clean, noisy):
    return 10 * np.log10(np.mean(clean**2) / np.mean((noisy - clean) ** 2))


@given(rows=st.integers(9, 40), cols=st.integers(9, 40), ratio=st.integers(1, 9))
def test_any_size_gives_block_means_of_the_top_left_multiple(rows, cols, ratio):
    scene, response = fields(rows, cols, 6), broad_response(2, 6)
    lr, hr, reference = simulate(scene, ratio=ratio, srf=response, **NOISELESS)
    kept = scene[: rows - rows % ratio, : cols - cols % ratio]
    blocks = kept.reshape(rows // ratio, ratio, cols // ratio, ratio, 6)
    np.testing.assert_array_equal(reference.data, kept)
    np.testing.assert_allclose(lr.data, blocks.mean(axis=(1, 3)))
    np.testing.assert_allclose(hr.data, kept @ response.T)


@pytest.mark.parametrize("ratio", [1, 3, 8])
def test_windows_leave_no_seams(ratio):
    scene = np.random.default_rng(0).random((528, 288, 2))
    lr = simulate(scene, ratio=ratio, psf="gaussian:9", shift=(1.5, -6), **NOISELESS).lr
    whole = Blur.gaussian(ratio, 9).shifted((1.5, -6)).degrade(scene)
    np.testing.assert_allclose(lr.data, whole, rtol=1e-12)


def test_a_shift_moves_only_the_coarse_image_down_and_right():
    still, moved = (simulate(fields(), shift=shift, **NOISELESS) for shift in (None, (4, 8)))
    np.testing.assert_allclose(moved.lr.data[1:, 2:], still.lr.data[:-1, :-2])
    np.testing.assert_array_equal(moved.hr.data, still.hr.data)
    assert recorded_sensors(moved.lr).shift == (4, 8)


def test_noise_has_the_stated_snr_and_follows_the_seed():
    scene = fields(96, 96)
    clean = simulate(scene, **NOISELESS)
    first, again, other = (simulate(scene, snr_hsi=20, snr_msi=30, seed=n) for n in (1, 1, 2))
    assert snr(clean.lr.data, first.lr.data) == pytest.approx(20, abs=0.2)
    assert snr(clean.hr.data, first.hr.data) == pytest.approx(30, abs=0.2)
    for image in range(2):
        np.testing.assert_array_equal(first[image].data, again[image].data)
        assert (first[image].data != other[image].data).all()


def test_missing_pixels_and_dead_bands_reach_no_valid_value():
    scene = fields()
    scene[..., 3], scene[..., 5], scene[:6, :4, 0] = np.nan, 0, np.nan
    lr, hr, _ = simulate(scene, psf="gaussian")
    assert lr.metadata.bad_bands == (3, 5)
    assert np.isnan(lr.data[..., [3, 5]]).all()
    assert np.isnan(lr.data[:2, 0]).all()
    assert np.isfinite(np.delete(lr.data[3:], [3, 5], axis=2)).all()
    assert np.isnan(hr.data).sum() == 6 * 4 * hr.shape[2]

    scene[:6, :4] *= 1e6
    np.testing.assert_array_equal(simulate(scene, psf="gaussian").lr.data, lr.data)


@pytest.mark.parametrize(
    ("wavelengths", "announced"),
    [
        ("400-1000", "from ikonos"),
        ("400-700", "red, green, blue"),
        ("1000-2500", "equal runs"),
        (None, "equal runs"),
    ],
)
def test_the_default_response_suits_the_scene_and_is_announced(wavelengths, announced, caplog):
    with caplog.at_level(logging.INFO):
        lr, hr, _ = simulate(fields(50, 40), wavelengths=wavelengths)
    for text in (announced, "Ratio: 4 (the default", "cropped from 50 × 40"):
        assert text in caplog.text
    assert recorded_sensors(lr, hr).response.sum(axis=1) == pytest.approx(1)


def test_a_data_set_brings_its_protocol_and_an_argument_beats_it():
    lr, hr, reference = simulate("indian-pines", snr_msi=40)
    assert (lr.shape, hr.shape, reference.shape) == ((18, 18, 200), (144, 144, 4), (144, 144, 200))
    assert [lr.metadata.record[key] for key in ("snr_hsi", "snr_msi", "seed")] == [25, 40, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ratio": 0.25}, "Did you mean 4"),
        ({"ratio": 2.5}, "whole number"),
        ({"ratio": 41}, "too few for a ratio of 41"),
        ({"srf": "estimate"}, "nothing to estimate"),
        ({"snr_hsi": np.nan}, "none for no noise"),
        ({"shift": (1e6, 0)}, "too long"),
        ({"seed": -1}, "at least 0"),
        ({"scene": np.full((8, 8, 3), np.nan)}, "all missing"),
        ({"scene": np.where(np.indices((8, 8, 3))[0] % 2, 1, np.nan)}, "none is left"),
        ({"scene": np.ones(5)}, "rows, cols, bands"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    with pytest.raises(HsisrError, match=message):
        simulate(**{"scene": fields()} | arguments)


class Watched(Cube):
    def read(self, rows=slice(None), cols=slice(None)):
        window = super().read(rows, cols)
        assert max(window.shape[:2]) < 300
        return window


@pytest.mark.parametrize("small", [0, 500_000], ids=["all large", "small outputs"])
def test_a_large_scene_streams_to_the_same_result(tmp_path, monkeypatch, small):
    scene = np.random.default_rng(0).random((600, 330, 4), dtype=np.float32)
    in_memory = simulate(scene, ratio=3, psf="gaussian")
    monkeypatch.setattr(images, "_VALUES_WORTH_KEEPING", small)
    plan = plan_simulation(
        Watched(scene), SimulationProtocol(ratio=3, psf="gaussian"), load_catalog()
    )
    write_simulation(plan, tmp_path)
    for name, expected in in_memory._asdict().items():
        np.testing.assert_array_equal(read(tmp_path / f"{name}.tif").data, expected.data)


def test_an_interruption_leaves_the_old_files_and_no_new_one(tmp_path):
    def interrupt_at_the_end(done, total):
        if done == total:
            raise KeyboardInterrupt

    (tmp_path / "lr.tif").write_text("old")
    plan = plan_simulation(Cube(fields()), SimulationProtocol(), load_catalog())
    with pytest.raises(KeyboardInterrupt):
        write_simulation(plan, tmp_path, interrupt_at_the_end)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
