"""An image flipped, or turned by right angles. No value changes."""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.pipeline.pair.regridding.regridded import Regridded
from hsisr_cli.raster import WHOLE, Array, Source
from hsisr_cli.raster.derived import Reflection
from hsisr_cli.sensing.alignment.placement import affine

# What must be done to an image whose axes lie so on the other's.
_ORIENTATIONS = {
    "flipped upside down": ((-1, 0), (0, 1)),
    "flipped left to right": ((1, 0), (0, -1)),
    "turned by 180°": ((-1, 0), (0, -1)),
    "transposed": ((0, 1), (1, 0)),
    "turned by 90° clockwise": ((0, -1), (1, 0)),
    "turned by 90° anticlockwise": ((0, 1), (-1, 0)),
    "transposed about its other diagonal": ((0, -1), (-1, 0)),
}


@dataclass(frozen=True, eq=False)
class Reoriented(Regridded):
    """The source's points lie at ``pose`` of this image."""

    pose: Array

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        reversed_axes = tuple(np.flatnonzero(self.pose[:2].sum(axis=1) < 0).tolist())
        return Reflection(self.source, reversed_axes, not self.pose[0, 0]).read(rows, cols)


def name_orientation(linear: Array) -> str | None:
    """The flip or right-angle turn that a linear map is within about 10° of, if there is one."""
    unit = linear / np.linalg.norm(linear, axis=1, keepdims=True)
    return next((name for name, x in _ORIENTATIONS.items() if np.abs(unit - x).max() < 0.18), None)


def reoriented(image: Source, orientation: str) -> Reoriented:
    """Each pixel keeps its place on any grid."""
    linear, grid = np.array(_ORIENTATIONS[orientation]), image.metadata.grid
    extent = image.shape[:2] @ linear
    corner, (rows, cols) = np.maximum(-extent, 0), np.abs(extent).tolist()
    grid = grid and grid.under(linear.T, -corner @ linear.T)
    return Reoriented(image, (rows, cols), grid, affine(linear, corner))
