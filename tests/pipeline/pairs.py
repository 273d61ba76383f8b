"""Generated pairs for the fuse pipeline's tests, with and without georeferencing."""

from typing import NamedTuple

import numpy as np
from rasterio.crs import CRS

from hsisr_cli.raster import Cube, Grid, Metadata
from hsisr_cli.sensing.blur import Blur
from tests.scenes import broad_response, fields, observe

UTM_33 = CRS.from_epsg(32633).to_wkt()
FINE_GRID = Grid((10.0, 0.0, 360_000.0, 0.0, -10.0, 5_810_000.0), UTM_33)


class Case(NamedTuple):
    hsi: np.ndarray
    msi: np.ndarray
    reference: np.ndarray
    response: np.ndarray


def make_case(rows=48, cols=40, bands=24, ratio=4, blur=None, snr=35):
    reference, response = fields(rows, cols, bands), broad_response(4, bands)
    return Case(*observe(reference, blur or Blur.box(ratio), response, snr), reference, response)


def placed(data, grid, name="the array", **metadata):
    return Cube(data, Metadata(grid=grid, **metadata), name)
