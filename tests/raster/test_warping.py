import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsisr_cli.raster import Grid
from hsisr_cli.raster.warping import warp


@pytest.mark.parametrize("down", [1, -1])
def test_unit_pixels_at_the_origin_are_a_grid_like_any_other(down):
    image = np.arange(48, dtype=np.float32).reshape(4, 6, 2)
    image[0, 0, 0] = np.nan
    grid = Grid((1, 0, 0, 0, down, 0))
    means = np.nanmean(image.reshape(2, 2, 3, 2, 2), axis=(1, 3))
    assert_allclose(warp(image, grid, grid.window(0, 0, 2), (2, 3), "average"), means, 1e-6)
