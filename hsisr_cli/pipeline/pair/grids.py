"""Bringing the HSI onto a grid whose pixels are whole blocks of the MSI's."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hsisr_cli.cube import WHOLE, Array, Grid, Metadata, Source
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.windows import View, Window
from hsisr_cli.sensing.resampling import cubic_weight

_TAPS = np.arange(-1, 3)


def same_crs(first: Grid, second: Grid) -> bool:
    """A grid that names no CRS is taken to share the other's."""
    if first.crs is None or second.crs is None or first.crs == second.crs:
        return True
    from rasterio.crs import CRS

    return bool(CRS.from_wkt(first.crs) == CRS.from_wkt(second.crs))


def to_ground(points: Array, grid: Grid) -> Array:
    """(..., 2) positions as (row, col), with pixel corners at whole numbers, to (x, y)."""
    a, b, c, d, e, f = grid.transform
    ground: Array = points @ [[b, e], [a, d]] + (c, f)
    return ground


def relocate(points: Array, source: Grid, target: Grid) -> Array:
    """(..., 2) positions as (row, col) on one grid, as positions on another."""
    ground = to_ground(points, source)
    if not same_crs(source, target):
        ground = _reproject(ground, source, target)
    a, b, c, d, e, f = target.transform
    located: Array = (ground - (c, f)) @ np.linalg.inv([[b, e], [a, d]])
    return located


def _reproject(ground: Array, source: Grid, target: Grid) -> Array:
    from rasterio.warp import transform

    try:
        moved = np.transpose(transform(source.crs, target.crs, *ground.reshape(-1, 2).T))
    except Exception as error:  # rasterio keeps the classes of GDAL's errors private
        raise HsisrError(
            f"Cannot convert between the coordinate systems of the two images ({error}). Check "
            "with `hsisr info` that they show the same place and that each CRS is right."
        ) from error
    return np.where(np.isfinite(moved), moved, np.nan).reshape(ground.shape)


@dataclass(frozen=True)
class Warped:
    """``source``, resampled by cubic convolution onto blocks of ``ratio`` pixels of a fine grid.

    The blocks cover ``area`` of that grid. Each value depends only on its position, never on the
    window that is read, which GDAL's approximating warper does not promise.
    """

    source: Source
    source_grid: Grid
    fine_grid: Grid
    area: Window
    ratio: int

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def shape(self) -> tuple[int, int, int]:
        blocks = self.area.relative_to(self.area).coarsened(self.ratio)
        return *blocks.shape, self.source.shape[2]

    @property
    def metadata(self) -> Metadata:
        grid = self.fine_grid.window(self.area.top, self.area.left, self.ratio)
        return replace(self.source.metadata, grid=grid)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        indices = np.arange(self.shape[0])[rows], np.arange(self.shape[1])[cols]
        blocks = np.stack(np.meshgrid(*indices, indexing="ij"), axis=2)
        centres = (blocks + 0.5) * self.ratio + self.area[:2]
        # The last block may overhang the area, and must not be lost for that.
        centres = np.minimum(centres, np.subtract(self.area[2:], 0.5))
        points = relocate(centres, self.fine_grid, self.source_grid)
        inside = ((points >= 0) & (points < self.source.shape[:2])).all(axis=2)
        values = np.full((*inside.shape, self.shape[2]), np.nan, np.float32)
        if inside.any():
            values[inside] = _interpolate(self.source, points[inside] - 0.5)
        return values


def _interpolate(source: Source, points: Array) -> Array:
    """The spectra at (count, 2) fractional pixel indices. A missing neighbour is replaced by the
    nearest pixel, so a value is missing exactly where that pixel is."""
    taps = np.floor(points).astype(np.intp)[:, :, None] + _TAPS
    window = Window(*taps.min(axis=(0, 2)).tolist(), *(taps.max(axis=(0, 2)) + 1).tolist())
    spectra = View(source, window).read().reshape(window.pixels, -1)

    along = cubic_weight(points[:, :, None] - taps)
    weights = along[:, 0, :, None] * along[:, 1, None, :]
    width = window.shape[1]
    pixels = (taps[:, 0, :, None] - window.top) * width + taps[:, 1, None, :] - window.left
    starts = np.arange(len(points) + 1) * _TAPS.size**2
    matrix = sparse.csr_array(
        (weights.ravel().astype(spectra.dtype), pixels.ravel(), starts),
        shape=(len(points), window.pixels),
    )
    row, col = np.floor(points + 0.5).astype(np.intp).T
    nearest = spectra[(row - window.top) * width + col - window.left]
    missing = np.isnan(spectra)
    values: Array = matrix @ np.where(missing, 0, spectra) + (matrix @ missing) * nearest
    return values
