import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisr_cli.solvers.baselines.patch_groups import PatchGroups, patch_pixels
from tests.literal import filter_patches


def test_patches_run_down_their_columns_and_the_last_ends_at_the_edge():
    pixels = patch_pixels(rows=2, cols=5, side=2, stride=2)
    assert pixels.reshape(3, 4).tolist() == [[0, 5, 1, 6], [2, 7, 3, 8], [3, 8, 4, 9]]


@given(*[st.integers(1, 23)] * 2, *[st.integers(1, 9)] * 3)
def test_reassembly_undoes_any_grouping(rows, cols, side, stride, count):
    rng = np.random.default_rng(0)
    cube, pixels = rng.uniform(size=(rows, cols, 3)), patch_pixels(rows, cols, side, stride)
    labels = rng.integers(count, size=pixels[..., 0, 0].size)
    groups = PatchGroups(pixels, [np.flatnonzero(labels == label) for label in set(labels)])
    assert groups.reassemble(groups.cut(cube), cube.shape) == pytest.approx(cube, abs=1e-5)


def test_overlapping_patches_are_averaged():
    cube, pixels = np.random.default_rng(0).uniform(size=(11, 8, 2)), patch_pixels(11, 8, 4, 3)
    groups = PatchGroups(pixels, np.arange(12)[:, None])
    scaled = (batch * batch.sum(axis=(2, 3), keepdims=True) for batch in groups.cut(cube))
    expected = filter_patches(cube, 4, 3, lambda x: x * x.sum(axis=(1, 2, 3), keepdims=True))
    assert groups.reassemble(scaled, cube.shape) == pytest.approx(expected, rel=1e-5)
