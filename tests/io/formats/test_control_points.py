"""Control points, RPCs and arrays of degrees all become a longitude and latitude for each pixel."""

import pickle

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

from hsisr_cli.inputs import open_cube
from hsisr_cli.notices import collect_notices
from tests.io.files import TRANSFORM, UTM, counting, save_by_gdal, save_envi
from tests.io.products.missions import degrees

CUBE = counting(20, 30, 3)
ROWS, COLS = np.indices(CUBE.shape[:2]) + 0.5
CORNERS = [(0, 0), (0, 30), (20, 0), (20, 30)]


def centres(path):
    swath = pickle.loads(pickle.dumps(open_cube(path).metadata.swath))
    assert_allclose(swath.centres.read(slice(3, 9), slice(7, 8)), swath.centres.read()[3:9, 7:8])
    return swath.centres.read().transpose(2, 0, 1)


def save_points(folder, ground, pixels=CORNERS, crs="EPSG:4326"):
    points = [GroundControlPoint(row, col, *ground(row, col)) for row, col in pixels]
    return save_by_gdal(folder / "points.tif", CUBE, gcps=points, crs=crs)


def test_control_points_in_a_projection(tmp_path):
    path = save_points(tmp_path, lambda row, col: TRANSFORM @ (col, row), crs=UTM)
    assert_allclose(centres(path), degrees(ROWS, COLS), atol=1e-9, rtol=0)


def test_control_points_along_a_bent_flight_line_over_the_antimeridian(tmp_path):
    def ground(row, col):
        return 179.99 + 1e-3 * (col + 2 * np.sin(row / 4)), -17 - 1e-3 * row

    def wrapped(row, col):
        return (ground(row, col)[0] + 180) % 360 - 180, ground(row, col)[1]

    path = save_points(
        tmp_path, wrapped, [(r, c) for r in range(0, 21, 2) for c in range(0, 31, 3)]
    )
    assert_allclose(centres(path), ground(ROWS, COLS), atol=1e-4, rtol=0)


def test_control_points_in_one_line_are_ignored_with_a_warning(tmp_path):
    path = save_points(tmp_path, lambda row, col: (col, row), [(0, 0), (1, 1), (2, 2)])
    with collect_notices() as heard:
        assert open_cube(path).metadata.place is None
    assert "not in one line" in heard[0].message


def test_rpcs_count_from_the_first_pixels_centre_at_the_scenes_height(tmp_path):
    # RPC00B's terms begin 1, longitude, latitude, height.
    one, east, north, height = np.eye(20)[:4]
    model = RPC(
        *(300, 100, 47, 0.01),
        *(list(one), list(-north), 10, 10),
        *(11, 0.03, list(one), list(east + height), 15, 15),
    )
    path = save_by_gdal(tmp_path / "rpc.tif", CUBE, rpcs=model)
    expected = 11 + 0.002 * (COLS - 0.5 - 15), 47 - 0.001 * (ROWS - 0.5 - 10)
    assert_allclose(centres(path), expected, atol=1e-7, rtol=0)


def test_envis_geo_points_count_from_one_and_give_the_latitude_first(tmp_path):
    listed = ", ".join(f"{c + 1}, {r + 1}, {47 - r / 100}, {11 + c / 50}" for r, c in CORNERS)
    path = save_envi(tmp_path / "cube.img", CUBE, f"geo points = {{{listed}}}")
    assert_allclose(centres(path), (11 + COLS / 50, 47 - ROWS / 100), atol=1e-9, rtol=0)


@pytest.mark.parametrize("names", [("scan", "pixel", "k"), ("k", "scan", "pixel")])
def test_latitudes_tell_the_axes_whatever_those_are_called(tmp_path, names):
    with netCDF4.Dataset(path := tmp_path / "swath.nc", "w") as file:
        sizes = dict(zip(("scan", "pixel", "k"), CUBE.shape, strict=True))
        for name, size in sizes.items():
            file.createDimension(name, size)
        axes = [list(sizes).index(name) for name in names]
        file.createVariable("science/radiance", "f4", names)[:] = CUBE.transpose(axes)
        for name, values in zip(("longitude", "latitude"), degrees(ROWS, COLS), strict=True):
            file.createVariable(f"geolocation/{name}", "f8", ("scan", "pixel"))[:] = values
    assert_allclose(open_cube(path).read(), CUBE)
    assert_allclose(centres(path), degrees(ROWS, COLS))
