import json
import logging
from dataclasses import replace

import numpy as np
import pytest

from hsisr_cli import fuse
from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import read
from hsisr_cli.pipeline.options import PairOptions, SensorOptions
from hsisr_cli.pipeline.solve import job
from hsisr_cli.pipeline.surveying import survey_pair
from hsisr_cli.progress import no_progress
from hsisr_cli.raster import Cube
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.estimation import estimate_sensors
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.prepare.excerpts import Reader
from tests.pipeline.pairs import make_case

CASE = make_case(64, 64, 8)
SENSORS = estimate_sensors([Pair(CASE.hsi, CASE.msi)], 4, blur=Blur.box(4))


def run(folder, msi=CASE.msi, progress=no_progress, resume=True, method="glp", seed=0, shift=None):
    fuse(
        Cube(CASE.hsi),
        Cube(msi),
        output=folder / "out.npy",
        overwrite=True,
        resume=resume,
        method=method,
        seed=seed,
        sensors=SENSORS,
        shift=shift,
        tile_size=32,
        jobs=1,
        progress=progress,
    )
    return read(folder / "out.npy").data


@pytest.fixture
def tiles(tmp_path, caplog):
    """The folder of a run that was interrupted after three of its four tiles."""

    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, progress=interrupt)
    caplog.set_level(logging.INFO)
    return tmp_path / "out.npy.tiles"


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"method": "gsa"}, {"shift": (1, 0)}, {"resume": False}]
)
def test_no_tile_outlives_a_change_of_settings(tiles, change, caplog):
    run(tiles.parent, **change)
    assert "Starting afresh" in caplog.text
    assert "Resuming" not in caplog.text
    assert not tiles.exists()


def test_no_tile_outlives_a_change_of_version(tiles, caplog, monkeypatch):
    monkeypatch.setattr(job, "__version__", "99")
    run(tiles.parent)
    assert "Resuming" not in caplog.text


def test_a_tile_whose_pixels_changed_is_solved_again(tiles, caplog, monkeypatch):
    survey = survey_pair(
        PairOptions().pair(Cube(CASE.hsi), Cube(CASE.msi)),
        SensorOptions(saved=SENSORS),
        PairOptions(),
    )
    # As in a large scene, where the changed pixel is not among those that are sampled.
    monkeypatch.setattr(
        "hsisr_cli.pipeline.fuse.survey_pair",
        lambda pairing, *options, **_: replace(survey, reader=Reader(pairing)),
    )
    msi = CASE.msi.copy()
    msi[2, 2] *= 0.9
    np.testing.assert_array_equal(run(tiles.parent, msi), run(tiles.parent, msi, resume=False))
    assert "Resuming: 2 of 4" in caplog.text


def test_a_truncated_tile_is_solved_again(tiles, caplog):
    file = next(tiles.glob("*.tile"))
    file.write_bytes(file.read_bytes()[:1000])
    np.testing.assert_array_equal(run(tiles.parent), run(tiles.parent, resume=False))
    assert "Resuming: 2 of 4" in caplog.text


@pytest.mark.parametrize(
    ("state", "cause"), [({"format_version": 2}, "newer hsisr"), ({}, "in the way")]
)
def test_a_folder_that_is_not_ours_is_left_alone(tiles, state, cause):
    (tiles / "state.json").write_text(json.dumps(state))
    with pytest.raises(HsisrError, match=cause):
        run(tiles.parent)
    assert len(list(tiles.glob("*.tile"))) == 3
