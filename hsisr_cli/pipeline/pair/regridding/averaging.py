"""The sharp image at the resolution that the user wants."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.pair.regridding.regridded import Coarsened
from hsisr_cli.raster import Array, Cutout, PixelWindow, Source
from hsisr_cli.raster.grids import same_crs
from hsisr_cli.sensing.resampling import filter_axes

# Pixel sizes that differ by less than this share differ only by rounding in a header.
_SAME_SIZE = 1e-4

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Averaged(Coarsened):
    """Each pixel is the mean of the ground that it covers, if at least half of that is measured."""

    def compute(self, block: PixelWindow) -> Array:
        (top, bottom, down), (left, right, across) = (
            _shares(corner + step * np.arange(first, last + 1))
            for corner, step, first, last in zip(
                self.corner, self.step, block[:2], block[2:], strict=True
            )
        )
        values = Cutout(self.source, PixelWindow(top, left, bottom, right)).read()
        missing = np.isnan(values)
        sums = filter_axes(np.where(missing, np.float64(0), values), down, across)
        if not missing.any():
            return sums.astype(np.float32)
        measured = filter_axes(1.0 - missing, down, across)
        return (sums / np.where(measured > 0.499, measured, np.nan)).astype(np.float32)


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


def _shares(edges: Array) -> tuple[int, int, Array]:
    """The source's pixels from first to last, and the share of each span that each makes up."""
    edges = edges.round(9)
    first, last = math.floor(edges[0]), math.ceil(edges[-1])
    covered = np.clip(edges[:, None] - np.arange(first, last), 0, 1)
    return first, last, np.diff(covered, axis=0) / np.diff(edges)[:, None]


def _unit(crs: str | None) -> str:
    from rasterio.crs import CRS

    return f"unit: {CRS.from_user_input(crs).units_factor[0]}" if crs else "of no known unit"
