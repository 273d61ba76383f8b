"""Cubes that SciPy and GDAL have resampled from a swath to a map, as an operator does."""

import numpy as np
import pytest
from rasterio import warp
from rasterio.transform import Affine, array_bounds
from scipy import ndimage

from hsisr_cli import Cube, Grid, Metadata, fuse
from tests.pipeline.spoiling import GROUND, MARGIN, RATIO, SIDE, TRUTH, coarse, loss, sharp
from tests.scenes import add_noise

INNER = np.s_[8:-8, 8:-8]
KINDS = {
    "cubic": (3, 12, 1),
    "bilinear": (1, -11, 1),
    "nearest": (0, 13, 1),
    "repeated": (0, 3, 1.7),
}


def at(image, places, order=3):
    bands = np.moveaxis(image, 2, 0)
    return np.dstack(
        [ndimage.map_coordinates(b, places, order=order, mode="reflect") for b in bands]
    )


def geocoded(kind):
    order, degrees, width = KINDS[kind]
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    lattice = RATIO * np.array([[cos, -sin], [sin, cos]]) * (1, width)
    soft = ndimage.gaussian_filter(GROUND, (0.42 * RATIO, 0.42 * RATIO * width, 0))
    middle = MARGIN + SIDE / 2 + 0.7
    swath = at(soft, np.tensordot(lattice, np.indices((48, 48)) - 24, 1) + middle)
    centres = MARGIN + RATIO * np.indices((SIDE // RATIO,) * 2) + (RATIO - 1) / 2
    places = np.tensordot(np.linalg.inv(lattice), centres - middle, 1) + 24
    return at(add_noise(swath, 45, np.random.default_rng(0)), places, order)


@pytest.mark.parametrize(
    ("kind", "method"), [*((kind, "fctn") for kind in KINDS), ("repeated", "guided")]
)
@pytest.mark.slow
def test_resampling_costs_little_of_what_it_costs_a_method_that_trusts_the_cube(kind, method):
    hsi = geocoded(kind)
    ours = fuse(hsi, sharp(), method=method, uncertainty=True)
    trusting = fuse(hsi, sharp(), method=method, parameters={"trust": False})
    assert loss(ours, INNER) < loss(trusting, INNER) - (2.5 if kind == "bilinear" else 4)
    assert np.mean((np.abs(ours.data - TRUTH) < 1.96 * ours.uncertainty)[INNER]) > 0.88


@pytest.mark.slow
def test_tiles_find_the_lattice_too():
    hsi = geocoded("nearest")
    tiled = fuse(hsi, sharp(), tile_size=64, jobs=1)
    assert loss(tiled, INNER) < loss(fuse(hsi, sharp()), INNER) + 1.5


def test_a_cube_that_was_warped_to_another_crs_by_nearest_neighbour():
    utm, grid = "EPSG:32633", Affine(10, 0, 700_000, 0, -10, 6_000_000)
    hsi, coarse_grid = np.moveaxis(coarse(), 2, 0), grid * Affine.scale(RATIO)
    bounds = array_bounds(*hsi.shape[1:], coarse_grid)
    degrees, cols, rows = warp.calculate_default_transform(
        utm, "EPSG:4326", *hsi.shape[1:], *bounds
    )
    warped = np.full((len(hsi), rows, cols), np.nan)
    warp.reproject(
        hsi,
        warped,
        coarse_grid,
        src_crs=utm,
        dst_transform=degrees,
        dst_crs="EPSG:4326",
        dst_nodata=np.nan,
    )
    lr = Cube(np.moveaxis(warped, 0, 2), Metadata(grid=Grid(tuple(degrees)[:6], "EPSG:4326")))
    hr = Cube(sharp(), Metadata(grid=Grid(tuple(grid)[:6], utm)))
    ours, trusting = fuse(lr, hr), fuse(lr, hr, parameters={"trust": False})
    assert loss(ours, INNER) < loss(trusting, INNER) - 10


def test_other_methods_get_the_pixels_as_they_lie():
    hsi, given = geocoded("repeated"), []

    def remember(problem):
        given.append(problem.hsi * problem.scale)
        return problem.blur.interpolate(problem.hsi)

    fuse(hsi, sharp(), method=remember, shift=(0, 0))
    np.testing.assert_allclose(given[0][1:-1, 1:-1], hsi[1:-1, 1:-1], rtol=1e-5)
