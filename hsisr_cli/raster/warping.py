"""Resampling an array from one place onto a grid, by GDAL."""

import math
import warnings
from typing import Any

import numpy as np

from hsisr_cli.raster.arrays import Array
from hsisr_cli.raster.grids import Grid, Place, relocate, same_crs, to_ground
from hsisr_cli.raster.swath import Swath

# GDAL wants a CRS even where both sides share one, and any will then do.
_ANY_CRS = "EPSG:3857"


def warp(
    image: Array, place: Place, grid: Grid, size: tuple[int, int], kernel: str, **options: Any
) -> Array:
    """A (rows, cols, bands) image on ``size`` pixels of the grid. NaN is missing in each band.

    ``kernel`` is one of rasterio's, and ``options`` are GDAL's warp options.
    """
    from rasterio import CRS, Affine, errors
    from rasterio.warp import Resampling, reproject

    is_shared = isinstance(place, Swath) or same_crs(place, grid)
    systems = [CRS.from_user_input(_ANY_CRS if is_shared else p.crs) for p in (place, grid)]
    # rasterio takes a grid of unit pixels at the origin for no grid at all.
    stretch = math.pi if is_shared else 1
    if isinstance(place, Swath):
        # GDAL takes each entry for a pixel's corner. On the grid, no longitude jumps by a turn.
        corners = np.moveaxis(np.indices(image.shape[:2], float), 0, 2)
        ground = to_ground(relocate(corners, place, grid), grid)
        options["src_geoloc_array"] = np.ascontiguousarray(np.moveaxis(ground, 2, 0) * stretch)
    else:
        options["src_transform"] = Affine(*np.multiply(place.transform, stretch))
    warped = np.full((image.shape[2], *size), np.nan, np.result_type(image, np.float32))
    with warnings.catch_warnings(action="ignore", category=errors.NotGeoreferencedWarning):
        reproject(
            np.ascontiguousarray(image.transpose(2, 0, 1), warped.dtype),
            warped,
            src_crs=systems[0],
            dst_crs=systems[1],
            dst_transform=Affine(*np.multiply(grid.transform, stretch)),
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=Resampling[kernel],
            UNIFIED_SRC_NODATA="NO",
            **options,
        )
    return np.ascontiguousarray(warped.transpose(1, 2, 0))
