import numpy as np
import pytest

from hsisr_cli.sensing.alignment.search import (
    CLEAR_MATCH,
    Texture,
    best_matches,
    consensus,
    texture_of,
)
from tests.pipeline.ground import landscape
from tests.scenes import broad_response, fields

SCENE = fields(64, 72, 12)
COLOURS = SCENE @ broad_response(3, 12).T
POSITIONS = 100.0 * np.indices((3, 3)).reshape(2, -1).T - 100


def best_match(patch, ground, overhang=0):
    stack = Texture(*(part[None] for part in texture_of(patch)))
    (score,), (corner,) = best_matches(stack, texture_of(ground), overhang)
    return score, tuple(corner)


def test_a_patch_is_found_in_other_bands_with_other_signs_despite_a_cloud_and_a_gap():
    ground = COLOURS * (-100, 3, 40)
    ground[22:30, 35:45], ground[40:44, 30:40] = 500, np.nan
    score, corner = best_match(SCENE[17:49, 29:61], ground)
    assert corner == (17, 29)
    assert score > CLEAR_MATCH


def test_a_patch_may_hang_over_the_edge_by_as_much_as_is_allowed():
    assert best_match(SCENE[:32, :32], COLOURS[6:, 9:], overhang=10)[1] == (-6, -9)
    assert best_match(SCENE[-32:, -32:], COLOURS[:-6, :-9], overhang=10)[1] == (32, 40)
    assert min(best_match(SCENE[:32, :32], COLOURS[6:, 9:])[1]) >= 0


@pytest.mark.parametrize(
    "patch",
    [landscape(32), np.ones((32, 32, 12)), np.full((32, 32, 12), 0.37), SCENE[:5, :5]],
    ids=["other ground", "blank", "blank and rounded", "too small"],
)
def test_no_clear_match_is_claimed(patch):
    assert best_match(patch, COLOURS)[0] < CLEAR_MATCH


@pytest.mark.parametrize("tilt", [np.zeros((2, 2)), [[0, 0.04], [-0.04, 0.01]]])
def test_the_consensus_leaves_out_false_matches(tilt):
    shifts = (5, -3) + POSITIONS @ tilt
    shifts[[0, 5]] = (40, 17), (-25, 60)
    found = consensus(POSITIONS, shifts, tolerance=1)
    np.testing.assert_allclose(found, np.vstack([(5, -3), tilt]), atol=1e-9)
