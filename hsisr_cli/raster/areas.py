"""A piece of ground that the user wants, and the pixels that it covers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hsisr_cli.raster.arrays import Array, Mask
from hsisr_cli.raster.grids import DEGREES, Grid, relocate, to_ground
from hsisr_cli.raster.windows import PixelWindow

Polygon = Sequence[Array]
"""Closed rings of (n, 2) points: the outer one, then its holes."""

# A straight edge bends in another CRS, so it is cut into this many pieces across the image.
_PIECES = 200
# In pixels: an edge that reaches less far into a pixel does so by rounding.
_ROUNDING = 0.02


@dataclass(frozen=True, eq=False)
class Outline:
    """Polygons whose points are (row, col), with pixel corners at whole numbers."""

    polygons: Sequence[Polygon]

    @property
    def window(self) -> PixelWindow:
        if not self.polygons:
            return PixelWindow(0, 0, 0, 0)
        points = np.concatenate([polygon[0] for polygon in self.polygons])
        first = np.floor(points.min(axis=0) + _ROUNDING)
        return PixelWindow(*map(int, first), *map(int, np.ceil(points.max(axis=0) - _ROUNDING)))

    def covers(self, window: PixelWindow) -> Mask:
        """The pixels whose centres are inside."""
        from rasterio.features import geometry_mask
        from rasterio.transform import Affine

        near = [shape for box, shape in self._shapes if box.intersection(window).pixels]
        if not near:
            return np.zeros(window.shape, bool)
        origin = Affine.translation(window.left, window.top)
        return np.asarray(geometry_mask(near, window.shape, origin, invert=True))

    @cached_property
    def _shapes(self) -> list[tuple[PixelWindow, dict[str, Any]]]:
        return [
            (
                PixelWindow.bounding(rings[0]),
                {"type": "Polygon", "coordinates": [ring[:, ::-1].tolist() for ring in rings]},
            )
            for rings in self.polygons
        ]


@dataclass(frozen=True, eq=False)
class Area:
    """Polygons whose points are (x, y) in ``crs``.

    Attributes:
        is_box: Whether it was given as bounds, and so stands for the rectangle of pixels around it.
    """

    name: str
    polygons: Sequence[Polygon]
    crs: str = DEGREES
    is_box: bool = False

    def on(self, grid: Grid, within: PixelWindow) -> Outline:
        """Only the part near ``within``, since far ground may have no place in the grid's CRS."""
        ground = Grid((0, 1, 0, 1, 0, 0), self.crs)  # whose (row, col) are (x, y)
        low, high = self.bounds_of(grid, within.grown(max(within.shape) // 20 + 2))
        longest = np.max(high - low) / _PIECES
        polygons = []
        for outer, *holes in self.polygons:
            for turn in self._turns:
                if (outer.max(axis=0) + turn > low).all() and (
                    outer.min(axis=0) + turn < high
                ).all():
                    rings = (_clipped(ring + turn, low, high) for ring in (outer, *holes))
                    polygons.append([relocate(_divided(r, longest), ground, grid) for r in rings])
        return Outline(polygons)

    def bounds_of(self, grid: Grid, window: PixelWindow) -> tuple[Array, Array]:
        """The least and the greatest (x, y) of a window, in this area's CRS."""
        from rasterio.warp import transform_bounds

        corners = to_ground(window.corners, grid)
        box = transform_bounds(grid.crs, self.crs, *corners.min(axis=0), *corners.max(axis=0))
        low, high = np.reshape(box, (2, 2))
        # Bounds across the antimeridian come with the west above the east.
        return low, np.add(high, (360 * (high[0] < low[0]), 0))

    @cached_property
    def _turns(self) -> Array:
        """Longitudes are the same after a whole turn."""
        from rasterio.crs import CRS

        turns = (0, -360, 360) if CRS.from_user_input(self.crs).is_geographic else (0,)
        return np.outer(turns, (1.0, 0))


def _clipped(ring: Array, low: Array, high: Array) -> Array:
    """Whatever lies outside a box is pressed onto its sides, which changes nothing inside."""
    places = [np.arange(len(ring), dtype=float)]
    for side in (low, high):
        before, after = ring[:-1] - side, ring[1:] - side
        edge, axis = np.nonzero(before * after < 0)
        places.append(edge + before[edge, axis] / (before - after)[edge, axis])
    return np.clip(_along(ring, np.sort(np.concatenate(places))), low, high)


def _divided(ring: Array, longest: float) -> Array:
    """With points added, until no edge is longer."""
    pieces = np.ceil(np.hypot(*np.diff(ring, axis=0).T) / longest).clip(1)
    ends = np.concatenate([[0], np.cumsum(pieces)])
    return _along(ring, np.interp(np.arange(ends[-1] + 1), ends, np.arange(len(ring))))


def _along(ring: Array, places: Array) -> Array:
    """The points at fractional indices."""
    return np.column_stack([np.interp(places, np.arange(len(ring)), axis) for axis in ring.T])
