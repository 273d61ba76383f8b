"""Narrowing a pair to the ground that the user wants."""

import logging
from dataclasses import replace

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster import Cutout, Grid, PixelWindow
from hsisr_cli.raster.grids import Area
from hsisr_cli.sensing.pairing import Pairing

# In coarse pixels: the ground kept around an area, and the least that the estimates need.
_MARGIN, _LEAST_SIDE = 4, 48

logger = logging.getLogger(__name__)


def narrowed(pairing: Pairing, area: Area) -> Pairing:
    """The pairing whose result is the area, and whose frame is that and some ground around it."""
    grid, ratio = pairing.grid, pairing.ratio
    if grid is None or grid.crs is None:
        raise HsisrError(
            f"Neither {pairing.hsi.name} nor {pairing.msi.name} has a grid with a CRS, so "
            f"{area.name} cannot be found in them. Use --window, which counts pixels."
        )
    around = area.on(grid, pairing.common).window
    wanted = around.intersection(pairing.common)
    if not wanted.pixels:
        raise _elsewhere(area, grid, pairing.common)
    logger.info(
        "Area: %d × %d fine pixels%s.",
        *(*wanted.shape, "" if wanted == around else ", which is as far as both images reach"),
    )
    blocks = _widened(wanted.coarsened(ratio).grown(_MARGIN), pairing.blocks)
    frame, first = blocks.refined(ratio), pairing.first_block
    common = wanted.relative_to(frame)
    return replace(
        pairing,
        msi=Cutout(pairing.msi.source, frame.moved(*pairing.msi.window[:2])),
        common=common,
        placement=pairing.placement.within(frame.top, frame.left),
        found=pairing.found
        and pairing.found.from_point(np.mean(wanted.corners, axis=0) - 0.5 - pairing.middle),
        first_block=first and (first[0] + blocks.top, first[1] + blocks.left),
        outline=None if area.is_box else area.on(grid.window(frame.top, frame.left), common),
    )


def _widened(window: PixelWindow, whole: PixelWindow) -> PixelWindow:
    """At least the least side, and moved to lie within the whole."""
    shape = np.minimum(np.maximum(window.shape, _LEAST_SIDE), whole.shape)
    first = np.clip(window[:2] - (shape - window.shape) // 2, 0, whole.shape - shape)
    return PixelWindow(0, 0, *shape.tolist()).moved(*first.tolist())


def _elsewhere(area: Area, grid: Grid, common: PixelWindow) -> HsisrError:
    low, high = Area("", []).bounds_of(grid, common)
    return HsisrError(
        f"The two images show nothing of {area.name}. The ground that they share is "
        f"{','.join(f'{edge:.5f}' for edge in (*low, *high))} (west, south, east, north). Check "
        "that longitudes come before latitudes."
    )
