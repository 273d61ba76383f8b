"""A sharp image in its sensor's geometry, resampled onto a map grid.

A coarse image never comes here: it is aliased, so `sensing.alignment.moving` moves it.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.pipeline.pair.regridding.regridded import Regridded
from hsisr_cli.raster import Array, Cutout, Grid, PixelWindow, Source
from hsisr_cli.raster.derived import Blockwise
from hsisr_cli.raster.grids import Place, relocate, utm_grid
from hsisr_cli.raster.scanning import mostly_present
from hsisr_cli.raster.swath import Swath
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.resampling import filter_axes, linear_filter, pixel_indices

# In pixels: beyond this, a quintic spline gives a value less than a thousandth of the weight.
_MARGIN = 8
_PROBES_PER_SIDE = 33
# In pixels: how far apart the swath is inverted exactly, and the error allowed in between.
_NODE_SPACING, _TOLERANCE = 7, 0.02

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rectified(Regridded, Blockwise):
    """The source lies at ``swath``, and is interpolated by splines of this ``order``."""

    grid: Grid
    swath: Swath
    order: int = 5

    def compute(self, block: PixelWindow) -> Array:
        points = self._centres_in_swath(block)
        window = PixelWindow.bounding(points).grown(_MARGIN)
        window = window.intersection(PixelWindow.around(self.source))
        moved = np.full((*block.shape, self.shape[2]), np.nan, np.float32)
        if window.pixels:
            values = Cutout(self.source, window).read()
            if (live := mostly_present(np.isfinite(values).sum(axis=(0, 1)))).any():
                at = np.nan_to_num(points - window[:2] - 0.5, nan=-1)
                moved[..., live] = move_plainly(values[..., live], at, order=self.order)
        return moved

    def _centres_in_swath(self, block: PixelWindow) -> Array:
        """Interpolated between a few of them, unless relief makes that inexact."""
        counts = [math.ceil(side / _NODE_SPACING) + 1 for side in block.shape]
        nodes = pixel_indices(tuple(counts)) * _NODE_SPACING + block[:2] + 0.5
        found = relocate(nodes, self.grid, self.swath)
        between = relocate(nodes[:-1, :-1] + _NODE_SPACING / 2, self.grid, self.swath)
        expected = (found[:-1, :-1] + found[:-1, 1:] + found[1:, :-1] + found[1:, 1:]) / 4
        if not np.abs(between - expected).max() < _TOLERANCE:
            return relocate(pixel_indices(block.shape) + block[:2] + 0.5, self.grid, self.swath)
        down, across = (
            linear_filter(np.arange(side) / _NODE_SPACING, count)
            for side, count in zip(block.shape, counts, strict=True)
        )
        return filter_axes(found, down, across)

    def carry(self, mask: Source) -> Source:
        return replace(self, source=mask, order=1)


def rectified(image: Source, swath: Swath, coarse: Place) -> Source:
    """On the coarse image's grid, divided into whole pixels of about the image's own size, so that
    the coarse image need not be moved. If that is a swath too: north up, in the local UTM zone."""
    middle = np.divide(image.shape[:2], 2)
    base = coarse if isinstance(coarse, Grid) else utm_grid(*swath.to_ground(middle).tolist())
    # Over much of the image, since relief makes single pixels uneven.
    ahead, behind = (relocate(middle + way * np.diag(middle), swath, base) for way in (0.5, -0.5))
    side = float(np.sqrt(abs(np.linalg.det((ahead - behind) / middle[:, None]))))
    step = 1 / round(1 / side) if base is coarse and side < 1 else float(f"{side:.2g}")
    grid = base.window(0, 0, step)
    probes = pixel_indices((_PROBES_PER_SIDE,) * 2) / (_PROBES_PER_SIDE - 1) * image.shape[:2]
    outline = relocate(probes, swath, grid)
    first, last = (np.round(end(outline, axis=(0, 1))) for end in (np.nanmin, np.nanmax))
    rows, cols = (last - first).astype(int).tolist()
    logger.info(
        "%s is in its sensor's geometry, and is resampled onto a grid with pixels of %.4g.",
        *(image.name, min(grid.pixel_size)),
    )
    return Rectified(image, (rows, cols), grid.window(*first.tolist()), swath)
