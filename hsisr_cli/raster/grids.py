"""Grids, turning positions on one into positions on another, and areas of ground on a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster.swath import Swath
from hsisr_cli.raster.windows import Array, Mask, PixelWindow

Polygon = Sequence[Array]
"""Closed rings of (n, 2) points: the outer one, then its holes."""

# A straight edge bends in another CRS, so it is cut into this many pieces across the image.
_PIECES = 200
# In pixels: an edge that reaches less far into a pixel does so by rounding.
_ROUNDING = 0.02


@dataclass(frozen=True)
class Grid:
    """Where the pixels lie on the ground.

    With ``transform = (a, b, c, d, e, f)``, the outer corner of pixel (row, col) is at
    x = a·col + b·row + c and y = d·col + e·row + f. ``crs`` is WKT.
    """

    transform: tuple[float, float, float, float, float, float]
    crs: str | None = None

    def __post_init__(self) -> None:
        # An affine.Affine has nine numbers, and a CRS object knows its own WKT.
        object.__setattr__(self, "transform", tuple(map(float, tuple(self.transform)[:6])))
        if to_wkt := getattr(self.crs, "to_wkt", None):
            object.__setattr__(self, "crs", to_wkt())

    @property
    def pixel_size(self) -> tuple[float, float]:
        """A pixel's height and width, in the units of the CRS."""
        a, b, _, d, e, _ = self.transform
        return math.hypot(b, e), math.hypot(a, d)

    def window(self, row: float, col: float, step: float = 1) -> "Grid":
        """The grid that starts at (row, col) of this one, with pixels ``step`` times as wide."""
        a, b, c, d, e, f = self.transform
        x, y = a * col + b * row + c, d * col + e * row + f
        return Grid((a * step, b * step, x, d * step, e * step, y), self.crs)

    def under(self, linear: Array, corner: Array) -> "Grid":
        """The grid whose point p, as (row, col), lies at p @ linear + corner on this one."""
        a, b, x, d, e, y = self.window(*corner.tolist()).transform
        (b, e), (a, d) = (linear @ [[b, e], [a, d]]).tolist()
        return Grid((a, b, x, d, e, y), self.crs)

    def sampled(self, rows: range, cols: range) -> "Grid":
        """The grid of only these rows and columns. Each pixel keeps its centre."""
        corner = self.window(*(part.start + (1 - part.step) / 2 for part in (rows, cols)))
        a, b, x, d, e, y = corner.transform
        return Grid((a * cols.step, b * rows.step, x, d * cols.step, e * rows.step, y), self.crs)


Place = Grid | Swath

DEGREES = "EPSG:4326"


def same_crs(first: Place, second: Place) -> bool:
    """A grid that names no CRS is taken to share the other's."""
    if first.crs is None or second.crs is None or first.crs == second.crs:
        return True
    from rasterio.crs import CRS

    return bool(CRS.from_user_input(first.crs) == CRS.from_user_input(second.crs))


def to_ground(points: Array, grid: Place) -> Array:
    """(..., 2) positions as (row, col), with pixel corners at whole numbers, to (x, y)."""
    if isinstance(grid, Swath):
        return grid.to_ground(points)
    a, b, c, d, e, f = grid.transform
    return np.asarray(points @ [[b, e], [a, d]] + (c, f))


def relocate(points: Array, source: Place, target: Place) -> Array:
    """(..., 2) positions as (row, col) on one grid, as positions on another."""
    ground = to_ground(points, source)
    if not same_crs(source, target):
        from rasterio.warp import transform

        try:
            moved = np.transpose(transform(source.crs, target.crs, *ground.reshape(-1, 2).T))
        except Exception as error:  # rasterio keeps the classes of GDAL's errors private
            raise HsisrError(
                f"Cannot convert between the coordinate systems of the two images ({error}). Check "
                "with `hsisr info` that they show the same place and that each CRS is right."
            ) from error
        ground = np.where(np.isfinite(moved), moved, np.nan).reshape(ground.shape)
    if isinstance(target, Swath):
        return target.from_ground(ground)
    a, b, c, d, e, f = target.transform
    return np.asarray((ground - (c, f)) @ np.linalg.inv([[b, e], [a, d]]))


class UnreadGridError(Exception):
    """Georeferencing that cannot be used. The text completes "The file is georeferenced, but"."""


def as_wkt(crs: str | int) -> str:
    """A CRS in any spelling that PROJ knows, as WKT."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        parsed = CRS(crs)
    except CRSError as error:
        raise UnreadGridError(f"its CRS is not a known one ({str(crs)[:60]!r})") from error
    return crs if isinstance(crs, str) and "[" in crs else parsed.to_wkt()


def utm_grid(longitude: float, latitude: float) -> Grid:
    """North up in the local UTM zone, with pixels of one metre."""
    from rasterio.crs import CRS

    zone = int((longitude + 180) % 360 // 6) + 1
    return Grid((1, 0, 0, 0, -1, 0), CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone))


@dataclass(frozen=True, eq=False)
class Outline:
    """Polygons whose points are (row, col), with pixel corners at whole numbers."""

    polygons: Sequence[Polygon]

    @property
    def window(self) -> PixelWindow:
        if not self.polygons:
            return PixelWindow(0, 0, 0, 0)
        return PixelWindow.covering(np.vstack([rings[0] for rings in self.polygons]), _ROUNDING)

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
        from rasterio.crs import CRS

        # Longitudes are the same after a whole turn.
        turns = (0, -360, 360) if CRS.from_user_input(self.crs).is_geographic else (0,)
        ground = Grid((0, 1, 0, 1, 0, 0), self.crs)  # whose (row, col) are (x, y)
        low, high = self.bounds_of(grid, within.grown(max(within.shape) // 20 + 2))
        longest = np.max(high - low) / _PIECES
        polygons = []
        for (outer, *holes), turn in product(self.polygons, np.outer(turns, (1.0, 0))):
            if (outer.max(axis=0) + turn > low).all() and (outer.min(axis=0) + turn < high).all():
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
