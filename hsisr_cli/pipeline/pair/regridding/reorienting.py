"""An image flipped, or turned by right angles. No value changes."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.pipeline.pair.regridding.regridded import Regridded
from hsisr_cli.raster import WHOLE, Array, Source
from hsisr_cli.raster.derived import Reflection


@dataclass(frozen=True, eq=False)
class Reoriented(Regridded):
    """The source's point p, as (row, col), lies at p @ linear + corner."""

    linear: Array

    @property
    def corner(self) -> Array:
        return np.asarray(np.where(self.linear.sum(axis=0) < 0, self.size, 0))

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        reversed_axes = tuple(np.flatnonzero(self.linear.sum(axis=1) < 0).tolist())
        return Reflection(self.source, reversed_axes, not self.linear[0, 0]).read(rows, cols)


def reoriented(image: Source, linear: Array) -> Reoriented:
    """``linear`` is one of `REFLECTIONS`. Each pixel keeps its place on any grid."""
    rows, cols = np.abs(image.shape[:2] @ linear).astype(int).tolist()
    turned, grid = Reoriented(image, (rows, cols), None, linear), image.metadata.grid
    return replace(turned, grid=grid and grid.under(linear.T, -turned.corner @ linear.T))
