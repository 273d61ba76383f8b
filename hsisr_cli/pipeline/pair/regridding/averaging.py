"""The sharp image at the resolution that the user wants."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.pair.regridding.regridded import Coarsened
from hsisr_cli.raster import Array, Cutout, Grid, PixelWindow, Source
from hsisr_cli.raster.grids import same_crs
from hsisr_cli.raster.warping import warp

# Pixel sizes that differ by less than this share differ only by rounding in a header.
_SAME_SIZE = 1e-4

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Averaged(Coarsened):
    """Each pixel is the mean of the ground that it covers, if at least half of that is measured."""

    def compute(self, block: PixelWindow) -> Array:
        first, last = self.corner + np.reshape(block, (2, 2)) * self.step
        window = PixelWindow(
            *np.floor(first).astype(int).tolist(), *np.ceil(last).astype(int).tolist()
        )
        values = Cutout(self.source, window).read()
        own = Grid((1, 0, 0, 0, -1, 0))
        coarse = own.under(np.diag(self.step), first - window[:2])
        means = warp(values, own, coarse, block.shape, "average")
        if not (missing := np.isnan(values)).any():
            return means
        measured = warp(np.float32(1) - missing, own, coarse, block.shape, "average")
        return np.where(measured > 0.499, means, np.nan)


def at_resolution(image: Source, size: float) -> Source:
    """With square pixels of ``size``, in the units of its CRS, from its own first corner on."""
    grid = image.metadata.grid
    if grid is None:
        raise HsisrError(
            f"{image.name} has no georeferencing, so its pixels have no size for --resolution to "
            "change. Georeference it, or leave the option out."
        )
    steps = size / np.array(grid.pixel_size)
    steps = np.where(np.isclose(steps, steps.round(), _SAME_SIZE), steps.round(), steps)
    own = " × ".join(dict.fromkeys(f"{side:.6g}" for side in grid.pixel_size))
    if steps.min() < 1:
        raise HsisrError(
            f"--resolution {size:g} is finer than {image.name}, whose pixels measure {own} "
            f"({_unit(grid.crs)}). Fusion adds no detail beyond the sharp image's: give at least "
            f"{max(grid.pixel_size):.6g}."
        )
    rows, cols = (math.floor(side + 1e-6) for side in image.shape[:2] / steps)
    if not rows or not cols:
        raise HsisrError(
            f"--resolution {size:g} is more than the whole of {image.name}, whose pixels measure "
            f"{own} ({_unit(grid.crs)}). Give it in that unit."
        )
    if steps.max() == 1:
        return image
    logger.info("%s is averaged from pixels of %s to pixels of %g.", image.name, own, size)
    placed = grid.under(np.diag(steps), np.zeros(2))
    return Averaged(image, (rows, cols), placed, tuple(steps.tolist()))


def resolution_of(fused: Source, sharp: Source) -> float | None:
    """The pixel size of a result of ours, if its sharp image has to be averaged to it."""
    ours, theirs = fused.metadata.grid, sharp.metadata.grid
    if not ours or fused.metadata.record.get("image") != "fused":
        return None
    if not theirs:
        height, width = ours.pixel_size
        return height if sharp.metadata.swath and math.isclose(height, width) else None
    is_coarser = min(ours.pixel_size) > (1 + _SAME_SIZE) * min(theirs.pixel_size)
    return min(ours.pixel_size) if is_coarser and same_crs(ours, theirs) else None


def _unit(crs: str | None) -> str:
    from rasterio.crs import CRS

    return f"unit: {CRS.from_user_input(crs).units_factor[0]}" if crs else "of no known unit"
