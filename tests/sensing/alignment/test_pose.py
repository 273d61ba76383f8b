import numpy as np
import pytest
from scipy import ndimage

from hsisr import Cube, Metadata, fuse
from hsisr_cli.errors import HsisrError
from hsisr_cli.sensing.alignment.placement import affine, describe_pose, project
from hsisr_cli.sensing.alignment.pose import find_pose
from tests.pipeline.ground import landscape, pair_of

TRUTH = landscape(96)
LR, HR = (Cube(image.data) for image in pair_of(TRUTH))


def looks_at(points, degrees, zoom=1, tilt=0, flip=1):
    """Where in the photograph a camera looks with these (2, ...) points of its 96 × 96."""
    (down, across), angle = points - 48, np.radians(degrees)
    turned = (flip * down + 1j * across) * np.exp(1j * angle) / zoom / (1 + tilt * down / 96)
    return np.array([turned.real, turned.imag]) + 48


def cube_from(*pose):
    places = looks_at(np.indices((96, 96)) + 0.5, *pose) - 0.5
    seen = np.dstack([ndimage.map_coordinates(band, places) for band in TRUTH.transpose(2, 0, 1)])
    seen[(np.abs(places - 47.5) > 47.5).any(axis=0)] = TRUTH[0, 0]
    return Cube(pair_of(seen)[0].data)


@pytest.mark.parametrize(
    "pose", [(30, 1.1, 0), (200, 2.8, 0.1), (-100, 0.5, 0), (5, 0.9, 0.2), (70, 1.4, -0.15, -1)]
)
def test_any_rotation_scale_perspective_and_reflection_is_found(pose):
    found = find_pose(cube_from(*pose), HR)
    points = 8 + 8.0 * np.indices((2, 2)).reshape(2, -1)
    coarse_pixel = 4 / pose[1]
    expected = looks_at(4 * points, *pose).T
    np.testing.assert_allclose(project(points.T, found), expected, atol=0.15 * coarse_pixel)


@pytest.mark.parametrize(
    "cube",
    [pair_of(landscape(96, seed=5))[0].data, np.ones(LR.shape), np.full(LR.shape, np.nan)],
    ids=["other ground", "blank", "missing"],
)
def test_no_pose_is_claimed_without_evidence(cube):
    assert find_pose(Cube(cube), HR) is None


@pytest.mark.parametrize("pose", [(0, 1, 0), (2, 1, 0), (5, 1.1, 0), (-5, 0.9, 0), (0, 1, 0.1)])
def test_a_small_pose_is_not_taken_for_the_expected_one(pose):
    found = find_pose(cube_from(*pose), HR, affine(4))
    points = 4 + 16.0 * np.indices((2, 2)).reshape(2, -1)
    np.testing.assert_allclose(project(points.T, found), looks_at(4 * points, *pose).T, atol=0.4)
    assert found[:2, 2].any() == bool(pose[2])


class Blank:
    """An image of any size, which notes how many values each read asks for."""

    name, metadata, dtype = "blank", Metadata(), np.dtype(np.float32)

    def __init__(self, *shape):
        self.shape, self.reads = shape, []

    def read(self, rows=slice(None), cols=slice(None)):
        values = np.broadcast_to(np.float32(np.nan), self.shape)[rows, cols]
        self.reads.append(values.size)
        return values


def test_a_long_strip_is_read_in_small_parts_and_a_vast_image_not_at_all():
    strip, vast = Blank(64, 100_000, 3), Blank(20_000, 20_000, 100)
    assert find_pose(LR, strip) is find_pose(vast, HR) is None
    assert 0 < max(strip.reads) < 2**18
    assert not vast.reads


def test_a_pose_is_described_by_what_undoes_it():
    def described(image):
        return describe_pose(np.zeros(2), find_pose(Cube(image), HR))

    assert described(np.rot90(LR.data)) == "turned by 90° clockwise"
    assert described(LR.data[::-1]) == "flipped upside down"


def test_a_cube_in_perspective_is_fused_nearly_as_well_as_an_aligned_one():
    aligned, posed = (fuse(cube, HR).data for cube in (LR, cube_from(140, 1.1, 0.15)))
    errors = [np.std((each - TRUTH)[24:72, 24:72]) for each in (aligned, posed)]
    assert errors[1] < 1.3 * errors[0]


def test_images_that_share_only_their_broad_shading_are_refused():
    shading = np.linspace(1, 4, 96)[:, None, None]
    lr, hr = pair_of(landscape(96, seed=5) * shading)[0], pair_of(TRUTH * shading)[1]
    with pytest.raises(HsisrError, match=r"was not found in.*--align none"):
        fuse(Cube(lr.data), Cube(hr.data))
