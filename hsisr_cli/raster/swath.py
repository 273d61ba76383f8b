"""An image in its sensor's geometry, placed by a longitude and a latitude for each pixel."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster.arrays import Array

if TYPE_CHECKING:
    from hsisr_cli.raster.source import Source

_MOST_FITTED = 10_000
_STEPS = 20
# In pixels.
_CONVERGED = 1e-4


@dataclass(frozen=True, eq=False)
class Swath:
    """``centres`` has two bands: the longitude and the latitude of each pixel's centre.

    They are read when first needed. Points are (..., 2) of (row, col), corners at whole numbers.
    """

    crs: ClassVar[str] = "EPSG:4326"

    centres: "Source"

    def to_ground(self, points: Array) -> Array:
        """A plane, plus what the nearest pixels add to it. So it goes on beyond the edges."""
        from scipy.ndimage import map_coordinates

        plane, rest = self._model
        at = np.nan_to_num(points - 0.5).reshape(-1, 2).T
        added = [map_coordinates(rest[..., axis], at, order=1, mode="nearest") for axis in (0, 1)]
        return np.asarray(points @ plane[:2] + plane[2] + np.transpose(added).reshape(points.shape))

    def from_ground(self, ground: Array) -> Array:
        plane, _ = self._model
        ground = _near(ground, plane[2, 0])
        inverse = np.linalg.inv(plane[:2])
        points: Array = (ground - plane[2]) @ inverse
        for _ in range(_STEPS):
            step = (ground - self.to_ground(points)) @ inverse
            points = points + step
            if not (np.abs(step) > _CONVERGED).any():
                break
        return points

    @cached_property
    def _model(self) -> tuple[Array, Array]:
        from scipy.ndimage import distance_transform_edt

        centres: Array = self.centres.read().astype(np.float64)
        known = (np.abs(centres) <= (360, 90)).all(axis=2) & centres.any(axis=2)
        design = np.dstack([*(np.indices(known.shape) + 0.5), np.ones(known.shape)])
        every = 1 + known.sum() // _MOST_FITTED
        if known.any():
            centres = _near(centres, centres[known][0, 0])
        plane, _, rank, _ = np.linalg.lstsq(design[known][::every], centres[known][::every])
        if rank < 3 or np.linalg.cond(plane[:2]) > 1e3 or np.abs(plane[:2]).max() < 1e-10:
            raise HsisrError(
                f"The longitudes and latitudes of {self.centres.name} cover no area. Download it "
                "again, or give --ignore-grids if both images show the same ground."
            )
        rest = centres - design @ plane
        if not known.all():
            rest = rest[tuple(distance_transform_edt(~known, None, False, True))]
        return plane, rest


def _near(ground: Array, longitude: float) -> Array:
    """With no jump at the antimeridian."""
    turns = np.round((ground[..., :1] - longitude) / 360)
    return np.asarray(ground - turns * (360, 0))
