import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from hsisr_cli.sensing.resampling import extreme_nearby, local_mean, mix_channels, nearest, sample

sides = st.integers(1, 12)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@given(sides, sides, st.sampled_from([1, 3, 5]))
def test_splines_are_scipys_inside_and_outside_the_image(rows, cols, order):
    image, points = noise(rows, cols, 2), 10 * noise(70, 70, 2)
    expected = [
        ndimage.map_coordinates(band, points.transpose(2, 0, 1), order=order, mode="reflect")
        for band in image.transpose(2, 0, 1)
    ]
    assert_allclose(sample(image, points, order=order), np.dstack(expected), atol=1e-9)


@given(sides, sides)
def test_the_extremes_nearby_are_scipys(rows, cols):
    image = noise(rows, cols, 2)
    assert_array_equal(extreme_nearby(image, np.minimum), ndimage.minimum_filter(image, (3, 3, 1)))
    assert_array_equal(extreme_nearby(image, np.maximum), ndimage.maximum_filter(image, (3, 3, 1)))


@pytest.mark.parametrize(
    ("slack", "expected"), [(0, [0, 5, 1, -1, -1, -1]), (1, [0, 5, 1, 0, 5, -1])]
)
def test_a_point_takes_the_pixel_that_it_falls_in(slack, expected):
    points = np.array([(-0.5, 0.49), (0.5, 2.49), (0, 0.5), (-0.51, 0), (1, 2.5), (np.nan, 1)])
    assert nearest(np.arange(6).reshape(2, 3), points, -1, slack).tolist() == expected


def test_a_gap_changes_the_local_mean_only_near_it():
    image, valid = noise(20, 20, 3), np.ones((20, 20), bool)
    whole = local_mean(image, valid, 1)
    assert_allclose(whole, ndimage.gaussian_filter(image, (1, 1, 0), truncate=3))
    valid[0, 0] = False
    assert_allclose(local_mean(image, valid, 1)[4:], whole[4:])


def test_mixing_in_pieces_gives_the_whole_product():
    cube, matrix = noise(70, 50, 6), noise(6, 90)
    assert_allclose(mix_channels(cube, matrix), cube @ matrix, atol=1e-12)
