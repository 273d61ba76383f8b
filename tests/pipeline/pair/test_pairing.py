import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rasterio.crs import CRS
from rasterio.warp import transform

from hsisr_cli import fuse
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.options import PairOptions
from hsisr_cli.pipeline.pair.pairing import pair_images
from hsisr_cli.raster import Cube, Grid
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.prepare.excerpts import Geometry, Reader
from tests.pipeline.pairs import FINE_GRID, UTM_33, make_case, placed


def positions(grid, rows, cols, bands=2):
    """An image whose first two bands hold each pixel's centre as (row, col) of the fine grid."""
    row, col = np.mgrid[:rows, :cols] + 0.5
    a, b, c, d, e, f = grid.transform
    x, y = a * col + b * row + c, d * col + e * row + f
    if grid.crs != UTM_33:
        x, y = np.reshape(transform(grid.crs, UTM_33, x.ravel(), y.ravel()), (2, rows, cols))
    layers = [(5_810_000 - y) / 10, (x - 360_000) / 10, *[x] * (bands - 2)]
    return placed(np.stack(layers, axis=2), grid, "hsi.tif" if bands > 2 else "msi.tif")


def misplacement(pairing):
    """How far, in fine pixels, the model puts a coarse pixel from where it really is."""
    geometry = Geometry(pairing.ratio, pairing.is_lattice, Displacement(pairing.offset))
    excerpt = Reader(pairing).read(pairing.blocks, geometry)
    frame = np.subtract(pairing.msi.window[:2], excerpt.target[:2])
    modelled = excerpt.paired.centres - pairing.offset + frame + 0.5
    return np.abs(excerpt.images.hsi[..., :2] - modelled).max()


@given(ratio=st.integers(2, 7), rows=st.integers(1, 9), cols=st.integers(1, 9))
def test_the_ratio_comes_from_the_sizes(ratio, rows, cols):
    lr, hr = Cube(np.ones((rows, cols, 5))), Cube(np.ones((rows * ratio, cols * ratio, 2)))
    pairing = pair_images(lr, hr)
    assert (pairing.ratio, pairing.common.shape, pairing.grid) == (ratio, hr.shape[:2], None)


@given(ratio=st.integers(2, 6), top=st.integers(-9, 9), left=st.integers(-9, 9))
def test_the_common_area_is_the_intersection_on_the_fine_grid(ratio, top, left):
    pairing = pair_images(
        positions(FINE_GRID.window(top, left, ratio), 12, 11, 3), positions(FINE_GRID, 31, 29)
    )
    first = max(top, 0), max(left, 0)
    size = min(31, top + 12 * ratio) - first[0], min(29, left + 11 * ratio) - first[1]
    assert pairing.common.shape == size
    assert pairing.grid.window(*pairing.common[:2]) == FINE_GRID.window(*first)
    assert misplacement(pairing) < 1e-9


@pytest.mark.parametrize("corner", [(0.5, 0.5), (-0.5, 0.25), (2.3, -1.6)])
def test_a_subpixel_offset_becomes_a_shift(corner):
    pairing = pair_images(
        positions(FINE_GRID.window(*corner, 3), 16, 16, 3), positions(FINE_GRID, 48, 48)
    )
    assert pairing.offset != (0, 0)
    assert misplacement(pairing) < 1e-6


def test_grids_half_a_pixel_apart_keep_the_whole_sharp_image():
    lr = positions(FINE_GRID.window(0.5, -0.5, 3), 16, 16, 3)
    assert pair_images(lr, positions(FINE_GRID, 48, 48)).common == (0, 0, 48, 48)


def other_zone():
    crs = CRS.from_epsg(32632).to_wkt()
    (x,), (y,) = transform(UTM_33, crs, [359_700], [5_810_300])
    return Grid((30, 0, x, 0, -30, y), crs)


def in_degrees():
    crs = CRS.from_epsg(4326).to_wkt()
    (x,), (y,) = transform(UTM_33, crs, [359_700], [5_810_300])
    return Grid((0.00044, 0, x, 0, -0.00027, y), crs)


@pytest.mark.parametrize(
    ("grid", "ratio", "reason"),
    [
        (other_zone(), 3, "coordinate systems differ"),
        (in_degrees(), 3, "coordinate systems differ"),
        (FINE_GRID.window(-30, -30, 8.33), 8, "8.33 × 8.33"),
        (Grid((24, 18, 359_100, 18, -24, 5_809_900), UTM_33), 3, "rotated"),
        (Grid((30, 0, 359_700, 0, 30, 5_809_100), UTM_33), 3, "mirrored"),
        (Grid((60, 0, 359_700, 0, -30, 5_810_300), UTM_33), 3, "3 × 6"),
    ],
)
def test_other_grids_are_resampled_and_that_is_said(grid, ratio, reason, caplog):
    caplog.set_level(logging.INFO)
    pairing = pair_images(positions(grid, 44, 44, 3), positions(FINE_GRID, 48, 48))
    assert (pairing.ratio, pairing.common.shape) == (ratio, (48, 48))
    assert misplacement(pairing) < 0.01
    assert "resampling hsi.tif" in caplog.text
    assert reason in caplog.text


def test_a_south_up_image_gives_the_same_result():
    case = make_case()
    north_up = placed(case.hsi, FINE_GRID.window(0, 0, 4))
    south_up = placed(case.hsi[::-1], Grid((40, 0, 360_000, 0, 40, 5_810_000 - 480), UTM_33))
    expected, found = (
        fuse(lr, placed(case.msi, FINE_GRID), method="glp") for lr in (north_up, south_up)
    )
    np.testing.assert_allclose(found.data, expected.data, atol=3e-3)


def test_resampling_neither_spreads_a_gap_nor_loses_the_last_pixels():
    case = make_case(100, 100)
    hsi = case.reference.repeat(3, 0).repeat(3, 1).reshape(12, 25, 12, 25, -1).mean(axis=(1, 3))
    hsi[6, 6] = np.nan
    fused = fuse(
        placed(hsi, FINE_GRID.window(0, 0, 100 / 12)), placed(case.msi, FINE_GRID), align="none"
    )
    expected = np.zeros((100, 100), bool)
    expected[50:58, 50:58] = True
    np.testing.assert_array_equal(np.isnan(fused.data).any(axis=2), expected)


def test_what_was_cut_is_said(caplog):
    caplog.set_level(logging.INFO)
    pair_images(positions(FINE_GRID.window(6, 0, 3), 10, 10, 3), positions(FINE_GRID, 30, 34))
    area = "is cut to the common area of 24 × 30 fine pixels"
    assert f"hsi.tif {area}: 6 at the bottom." in caplog.text
    assert f"msi.tif {area}: 6 at the top, 4 at the right." in caplog.text


def test_a_grid_on_the_coarse_image_alone_is_carried_over(caplog):
    lr = positions(FINE_GRID.window(0, 0, 2), 4, 4, 3)
    pairing = PairOptions().pair(lr, Cube(np.ones((8, 8, 2))))
    assert pairing.grid == FINE_GRID
    assert "Only hsi.tif is georeferenced" in caplog.text


@pytest.mark.parametrize(
    ("lr", "hr", "cause"),
    [
        (Cube(np.ones((32, 32, 4))), Cube(np.ones((8, 8, 30))), "swapped"),
        (Cube(np.ones((8, 8, 4))), Cube(np.ones((8, 8, 30))), "swapped"),
        (positions(FINE_GRID, 9, 9), positions(FINE_GRID.window(0, 0, 3), 30, 30, 3), "swapped"),
        (positions(FINE_GRID.window(90, 0, 3), 5, 5, 3), positions(FINE_GRID, 9, 9), "not overlap"),
        (Cube(np.ones((8, 8, 30))), Cube(np.ones((32, 30, 4))), "3.75 times in columns"),
        (Cube(np.ones((8, 6, 30))), Cube(np.ones((24, 32, 4))), "transposed"),
        (Cube(np.ones((8, 8, 30))), Cube(np.ones((8, 8, 30))), "nothing to fuse"),
        (placed(np.ones((3, 3, 5)), Grid((0,) * 6)), positions(FINE_GRID, 9, 9), "no size"),
    ],
)
def test_a_pair_that_cannot_be_is_refused_with_the_cause(lr, hr, cause):
    with pytest.raises(HsisrError, match=cause):
        PairOptions().pair(lr, hr)
