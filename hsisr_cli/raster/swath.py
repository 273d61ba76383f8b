"""An image in its sensor's geometry, placed by a table of points on the ground.

The table is a file's longitudes and latitudes, or is made from its control points or RPCs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster.windows import Array, BlockCache, PixelWindow, Raster

_SKETCH_SIDE = 65
# In entries of the table: how much of it is read at once, and how exactly a point is found in it.
_BLOCK, _CONVERGED = 256, 1e-5
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Swath:
    """Where the pixels of an image lie, when no grid can say so.

    Points are (..., 2) of (row, col), with pixel corners at whole numbers. The table is read by
    window when it is needed, so memory does not grow with the image.

    Attributes:
        centres: The table. Its two bands are the longitude and the latitude.
        first: The point of the image that the table's first entry places. By default, the centre
            of the first pixel.
        step: How many pixels (down, across) lie between two entries.
    """

    crs: ClassVar[str] = "EPSG:4326"

    centres: Raster
    first: tuple[float, float] = (0.5, 0.5)
    step: tuple[float, float] = (1, 1)

    def to_ground(self, points: Array) -> Array:
        """Bilinear between the entries. Beyond the edges it goes straight on."""
        return self._at((points - self.first) / self.step)

    def from_ground(self, ground: Array) -> Array:
        """By Newton's method, with the slopes of the sketch, which relief does not roughen."""
        sketch = self._table.sketch
        wanted = _near(ground, sketch.longitude).reshape(-1, 2)
        moving = np.flatnonzero(np.isfinite(wanted).all(axis=1))
        indices = np.full(wanted.shape, np.nan)
        indices[moving] = sketch.nearest(wanted[moving])
        for _ in range(_MOST_STEPS):
            if not len(moving):
                break
            here = indices[moving]
            step = sketch.indices_for(wanted[moving] - self._at(here), here)
            indices[moving] += step
            moving = moving[(np.abs(step) > _CONVERGED).any(axis=1)]
        return np.asarray(indices.reshape(ground.shape) * self.step + self.first)

    def sampled(self, rows: range, cols: range) -> "Swath":
        """The swath of only these rows and columns. Each pixel keeps its centre."""
        starts, steps = np.array([(part.start, part.step) for part in (rows, cols)]).T
        first = (self.first - starts - 0.5) / steps + 0.5
        return replace(self, first=tuple(first), step=tuple(self.step / steps))

    def _at(self, indices: Array) -> Array:
        return self._table.sketch.flat(indices) + self._table.interpolated(indices)

    @cached_property
    def _table(self) -> "_Departures":
        return _Departures(self.centres, _Sketch.of(self.centres))


def _near(ground: Array, longitude: float) -> Array:
    """The same (..., 2) places, within half a turn of it, so with no jump at the antimeridian."""
    turns = np.round((ground[..., :1] - longitude) / 360)
    return np.asarray(ground - turns * (360, 0))


@dataclass(frozen=True, eq=False)
class _Sketch:
    """A few entries from all over a table, as the plane that fits them and what each adds to it.

    Attributes:
        lines: The rows and the columns of the table that were kept.
        plane: (3, 2): the ground at an index is (row, col, 1) @ plane.
        longitude: One in the table, near which all others are counted.
    """

    lines: tuple[Array, Array]
    plane: Array
    departures: Array
    longitude: float

    @classmethod
    def of(cls, table: Raster) -> "_Sketch":
        rows, cols = (
            np.unique(np.linspace(0, side - 1, _SKETCH_SIDE).round().astype(int))
            for side in table.shape[:2]
        )
        strips = [table.read(slice(row, row + 1))[:, cols] for row in rows.tolist()]
        ground = _without_fill(np.concatenate(strips))
        known = np.isfinite(ground).all(axis=2)
        longitude = float(ground[known][known.sum() // 2, 0]) if known.any() else 0
        ground = _near(ground, longitude)
        design = np.dstack([*np.meshgrid(rows, cols, indexing="ij"), np.ones(known.shape)])
        plane, _, rank, _ = np.linalg.lstsq(design[known], ground[known])
        if rank < 3 or np.abs(plane[:2]).max() < 1e-10 or np.linalg.cond(plane[:2]) > 1e3:
            raise HsisrError(
                f"The longitudes and latitudes of {table.name} cover no area. Download it "
                "again, or give --ignore-grids if both images show the same ground."
            )
        return cls((rows * 1.0, cols * 1.0), plane, _filled(ground - design @ plane), longitude)

    def flat(self, indices: Array) -> Array:
        return np.asarray(indices @ self.plane[:2] + self.plane[2])

    def departure(self, indices: Array) -> Array:
        among = [
            np.interp(indices[..., axis], kept, np.arange(len(kept)))
            for axis, kept in enumerate(self.lines)
        ]
        return _bilinear(self.departures, np.stack(among, axis=-1))

    def nearest(self, ground: Array) -> Array:
        """The indices of the kept entries that are nearest to (n, 2) places."""
        from scipy.spatial import KDTree

        indices = np.dstack(np.meshgrid(*self.lines, indexing="ij")).reshape(-1, 2)
        places = self.flat(indices) + self.departures.reshape(-1, 2)
        scaling = np.linalg.inv(self.plane[:2])
        return np.asarray(indices[KDTree(places @ scaling).query(ground @ scaling)[1]])

    def indices_for(self, moves: Array, here: Array) -> Array:
        """How far in the table (n, 2) small moves on the ground lead, from these indices."""
        reach = max(2.0, *(kept[-1] / _SKETCH_SIDE for kept in self.lines))
        ahead, behind = (self.departure(here[:, None] + way * reach * np.eye(2)) for way in (1, -1))
        slopes = self.plane[:2] + (ahead - behind) / (2 * reach)
        # Where the table folds over or stands still, its own slopes lead nowhere.
        slopes[np.linalg.det(slopes) / np.linalg.det(self.plane[:2]) < 0.01] = self.plane[:2]
        return np.asarray(np.linalg.solve(slopes.swapaxes(1, 2), moves[..., None])[..., 0])


@dataclass(frozen=True)
class _Departures(BlockCache):
    """What each entry of a table adds to the plane of its sketch, with no gaps."""

    dtype: ClassVar[type[np.float64]] = np.float64

    source: Raster
    sketch: _Sketch

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    def compute(self, block: PixelWindow) -> Array:
        ground = _near(_without_fill(self.source.read(*block.slices)), self.sketch.longitude)
        indices = np.moveaxis(np.indices(block.shape), 0, 2) + block[:2]
        rough = self.sketch.departure(indices)
        return rough + _filled(ground - self.sketch.flat(indices) - rough)

    def interpolated(self, indices: Array) -> Array:
        """At (..., 2) indices. Only the blocks that they fall in are read."""
        inside = np.clip(np.nan_to_num(indices), 0, np.subtract(self.shape[:2], 1)).reshape(-1, 2)
        blocks = inside // _BLOCK @ (self.shape[1], 1)
        found = np.empty(inside.shape)
        for block in np.unique(blocks):
            here = blocks == block
            window = PixelWindow.bounding(inside[here]).grown(1)
            window = window.intersection(PixelWindow.around(self.source))
            found[here] = _bilinear(self.read(*window.slices), inside[here] - window[:2])
        return found.reshape(indices.shape)


def _without_fill(ground: Array) -> Array:
    """Products mark an unknown place by impossible degrees, or by (0, 0)."""
    ground = ground.astype(np.float64)
    ground[~((np.abs(ground) <= (360, 90)).all(axis=2) & ground.any(axis=2))] = np.nan
    return ground


def _filled(table: Array) -> Array:
    """Each gap takes the nearest entry, or zero if there is none."""
    from scipy.ndimage import distance_transform_edt

    gaps = ~np.isfinite(table).all(axis=2)
    if gaps.all():
        return np.zeros(table.shape)
    return table[tuple(distance_transform_edt(gaps, None, False, True))] if gaps.any() else table


def _bilinear(table: Array, indices: Array) -> Array:
    from scipy.ndimage import map_coordinates

    at = np.nan_to_num(indices).reshape(-1, 2).T
    found = [map_coordinates(table[..., axis], at, order=1, mode="nearest") for axis in (0, 1)]
    return np.transpose(found).reshape(indices.shape)
