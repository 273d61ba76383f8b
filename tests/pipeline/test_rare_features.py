"""What the cube clearly measured must reach the result, however few pixels or bands show it."""

import numpy as np
import pytest
from scipy import ndimage

from hsisr_cli import fuse
from tests.pipeline.landscapes import PAINT, WATER, contrast_kept, sound_pair, with_objects
from tests.pipeline.spoiling import RATIO, SIDE, disc
from tests.scenes import add_noise, broad_response, fields

MANY = 90
GROUND = fields(SIDE, SIDE, MANY)
# The sharp image sees only the first half of the spectrum.
RESPONSE = np.pad(broad_response(4, 44), ((0, 0), (0, MANY - 44)))
DIP = np.exp(-0.5 * (np.arange(MANY) - 70) ** 2)


def degraded(scene):
    soft = ndimage.gaussian_filter(scene, (1.2, 1.2, 0))
    return soft.reshape(SIDE // RATIO, RATIO, -1, RATIO, scene.shape[2]).mean(axis=(1, 3))


def observed(scene):
    rng = np.random.default_rng(0)
    return add_noise(degraded(scene), 35, rng), add_noise(scene @ RESPONSE.T, 40, rng)


def shares_kept(feature, ground=GROUND, **options):
    """By the fusion, and by cubic interpolation."""
    planted, plain = (
        fuse(*observed(scene), **options).data for scene in (ground + feature, ground)
    )
    cubic = ndimage.zoom(degraded(feature), (RATIO, RATIO, 1), mode="reflect", grid_mode=True)
    return [np.sum(change * feature) / np.sum(feature**2) for change in (planted - plain, cubic)]


@pytest.mark.parametrize("method", ["fctn", "guided"])
@pytest.mark.slow
def test_an_outcrop_keeps_as_much_of_its_depth_as_interpolation_does(method):
    ours, cubic = shares_kept(-0.3 * GROUND * disc(50, 61, 4)[..., None] * DIP, method=method)
    assert cubic < ours < 1


def test_lamps_are_not_taken_for_spikes():
    lamps = np.zeros_like(GROUND)
    for number, band in enumerate(range(50, 90, 4)):
        lamps[8 + 10 * number :, 21 + 7 * number :, band][:3, :3] = 4
    ours, cubic = shares_kept(lamps)
    assert cubic < ours < 1


def test_a_feature_gets_the_outline_that_the_sharp_image_shows():
    roof = np.zeros((SIDE, SIDE, 1))
    roof[49:55, 42:45] = 1
    ground = np.where(ndimage.binary_dilation(roof, iterations=14), GROUND[0, 0], GROUND)
    ground = ground * (1 + 0.4 * roof)
    ours, cubic = shares_kept(-0.25 * ground * roof * DIP, ground)
    assert cubic < 0.45
    assert ours == pytest.approx(1, abs=0.1)


def test_boats_on_a_rippled_sea_are_ground():
    rng = np.random.default_rng(0)
    sea = WATER * (1 + 0.04 * rng.normal(size=(96, 96, 1)))
    truth, boats = with_objects(sea, 2, PAINT, rng)
    fusion = fuse(*sound_pair(truth, rng))
    assert not fusion.quality[..., 1].any()
    assert contrast_kept(fusion.data, truth, sea, boats).min() > 0.9


@pytest.mark.usefixtures("undrawn_figures")
def test_the_verdict_doubts_a_result_that_loses_a_feature(tmp_path):
    def in_few_directions(problem):
        fused = fuse(problem.hsi, problem.msi, method="glp").data
        leading = np.linalg.svd(problem.hsi.reshape(-1, MANY), False)[2][:4]
        return fused @ leading.T @ leading

    pair = observed(GROUND * (1 - 0.4 * disc(50, 61, 4)[..., None] * DIP))
    page = {"report": tmp_path / "report.html", "overwrite": True}
    assert not fuse(*pair, **page).verdict.doubts
    verdict = fuse(*pair, method=in_few_directions, **page).verdict
    assert "it lacks something that the coarse image clearly shows" in verdict.doubts
    assert "at row 48, column 60" in page["report"].read_text("utf-8")
