"""Choosing the tiles and the number of workers that fit, before any pixel is read."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import warn
from hsisr_cli.parallel.machine import available_cores, available_memory
from hsisr_cli.parallel.workers import tasks_in_flight
from hsisr_cli.pipeline.options import Recipe, Resources, asks_for_good, find_chosen
from hsisr_cli.pipeline.solve.tiling import FADE, Tile, cut_tiles
from hsisr_cli.raster import Mask, PixelWindow
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.wording import describe_bytes, describe_shape, name_bands

LARGEST_UNTILED_PIXELS = 600 * 600
# In fine pixels, largest first. Down to 256 they are whole blocks of a tiled TIFF.
_TILE_SIZES = ((1024, 1024), (512, 512), (256, 512), (256, 256), (128, 128), (64, 64))
_COARSE_PIXELS_PER_SIDE = 32
# Wide tiles overlap less, but with more bands than this, two of them would pass 2 GB.
# Quick methods run in threads, which hold no copies.
_MOST_BANDS_FOR_WIDE_TILES = {False: 200, True: 250}
# With more, threads would lose more by waiting for Python's lock than they save in copies.
_MOST_THREADS = 2
# Measured: the interpreter with its libraries and their caches, in the caller and in a worker. Then
# what a tile holds for the MSI alone, and its float64 copies of the HSI.
_BYTES_IN_PARENT, _BYTES_IN_WORKER = 230_000_000, 150_000_000
_BYTES_PER_FINE_PIXEL, _COARSE_COPIES = 550, 6
_BYTES_PER_VALUE = 4

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class TilePlan:
    """The tiles that cover ``area``, a window of ``pairing.msi``, and who solves them.

    All bands are solved, and ``bands`` are those to keep, or None for all.
    """

    pairing: Pairing
    recipe: Recipe
    area: PixelWindow
    tiles: list[Tile]
    jobs: int = 1
    scheduler: str | None = None
    bands: tuple[int, ...] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the result."""
        return *self.area.shape, len(self.bands) if self.bands else self.pairing.hsi.shape[2]

    @property
    def is_tiled(self) -> bool:
        return len(self.tiles) > 1

    @property
    def in_threads(self) -> bool:
        return self.recipe.method.quick and self.jobs <= _MOST_THREADS and not self.scheduler

    @property
    def threads(self) -> int | None:
        """One BLAS thread for a tiled run: its sums then round alike however it is shared out."""
        return 1 if self.is_tiled else None

    def bytes_for(self, pixels: int) -> int:
        """The size of one stored cube of this many pixels."""
        return pixels * self.pairing.hsi.shape[2] * _BYTES_PER_VALUE


def make_plan(
    pairing: Pairing, recipe: Recipe, resources: Resources, *, in_memory: bool
) -> TilePlan:
    """The largest tiles that one worker has room for, then as many workers as there is room for.

    In that order, the result never depends on the number of jobs.
    """
    area = _chosen_area(pairing, resources.window)
    choice = resources.output_bands
    bands = None if asks_for_good(choice) else find_chosen(pairing.hsi, choice)
    limit = min(available_memory(), resources.max_memory or available_memory())
    for size in _tile_sizes(area, pairing, resources.tile_size, quick=recipe.method.quick):
        tiles = cut_tiles(area, PixelWindow.around(pairing.msi), size, pairing.ratio)
        plan = TilePlan(pairing, recipe, area, tiles, scheduler=resources.scheduler, bands=bands)
        if _peak_memory(plan, in_memory) <= limit:
            break
    else:
        raise _out_of_memory(plan, resources, limit, in_memory)

    wanted = 1 if resources.scheduler else min(resources.jobs or available_cores(), len(tiles))
    plans = (replace(plan, jobs=jobs) for jobs in range(wanted, 0, -1))
    plan = next(each for each in plans if _peak_memory(each, in_memory) <= limit)
    if plan.is_tiled:
        logger.info(
            "Result: %d × %d pixels in %s%d bands, which is %s as float32.",
            *(*area.shape, "at most " * asks_for_good(choice), plan.shape[2]),
            describe_bytes(math.prod(plan.shape) * _BYTES_PER_VALUE),
        )
        logger.info(
            "Tiles: %d of %d × %d pixels, %s, in about %s of memory.",
            *(len(tiles), *tiles[0].block.shape),
            "on the cluster" if plan.scheduler else f"{plan.jobs} at a time",
            describe_bytes(_peak_memory(plan, in_memory)),
        )
    if plan.jobs < wanted:
        logger.info("%d jobs would not fit in %s.", wanted, describe_bytes(limit))
    return plan


def with_good_bands(plan: TilePlan, good: Mask) -> TilePlan:
    """The plan that keeps only these bands."""
    if good.all():
        return plan
    logger.info("Leaving out of the result: %s.", name_bands(np.flatnonzero(~good).tolist()))
    return replace(plan, bands=tuple(np.flatnonzero(good).tolist()))


def _chosen_area(pairing: Pairing, window: tuple[int, int, int, int] | None) -> PixelWindow:
    if window is None:
        return pairing.common
    row, col, rows, cols = map(int, window)
    frame = pairing.msi.window
    area = (
        PixelWindow(row, col, row + rows, col + cols)
        .relative_to(frame)
        .intersection(pairing.common)
    )
    if not area.pixels:
        top, left, bottom, right = pairing.common.moved(frame.top, frame.left)
        raise HsisrError(
            f"The window {row},{col},{rows},{cols} lies outside the common area, which is rows "
            f"{top} to {bottom - 1} and columns {left} to {right - 1} of {pairing.msi.name}."
        )
    if area.shape != (rows, cols):
        warn(
            "window-cut",
            f"The window is cut to its {area.shape[0]} × {area.shape[1]} pixels in the common "
            "area.",
        )
    return area


def _tile_sizes(
    area: PixelWindow, pairing: Pairing, requested: int | None, *, quick: bool
) -> Iterator[tuple[int, int]]:
    if requested:
        yield requested, requested
        return
    if area.pixels <= LARGEST_UNTILED_PIXELS:
        yield max(*area.shape, 256), max(*area.shape, 256)
    largest = max(256, 1.5 * _COARSE_PIXELS_PER_SIDE * pairing.ratio)
    widest = largest if pairing.hsi.shape[2] > _MOST_BANDS_FOR_WIDE_TILES[quick] else math.inf
    yield from (size for size in _TILE_SIZES if size[0] <= largest and size[1] <= widest)


def _peak_memory(plan: TilePlan, in_memory: bool) -> int:
    """An estimate in bytes, over all processes on this machine."""
    layers = plan.recipe.layers
    pixels = max(tile.coarse.pixels for tile in plan.tiles) * plan.pairing.ratio**2
    result = plan.bytes_for(pixels) * layers
    float64_cubes = plan.recipe.method.working_cubes + layers - 1
    float64_cubes += _COARSE_COPIES / plan.pairing.ratio**2
    solver = 2 * float64_cubes * plan.bytes_for(pixels) + result + pixels * _BYTES_PER_FINE_PIXEL

    parent = _BYTES_IN_PARENT
    if plan.is_tiled:
        # The faded strips, the block that is being written and the next, and perhaps the whole.
        held = FADE * plan.shape[1] + 2 * pixels + (plan.area.pixels if in_memory else 0)
        parent += plan.bytes_for(held) * layers
    if plan.in_threads or (plan.jobs == 1 and not plan.scheduler):
        return round(parent + plan.jobs * solver)
    workers = 0 if plan.scheduler else plan.jobs * (_BYTES_IN_WORKER + solver)
    return round(parent + tasks_in_flight(plan.jobs) * result + workers)


def _out_of_memory(plan: TilePlan, resources: Resources, limit: int, in_memory: bool) -> HsisrError:
    capped = limit == resources.max_memory
    remedies = ["a higher --max-memory" if capped else "a machine with more"]
    if resources.tile_size:
        remedies.append("a smaller --tile-size")
    if in_memory:
        remedies.append("output=, which streams the result to a file")
    return HsisrError(
        f"Not enough memory: {plan.recipe.method_name} needs about "
        f"{describe_bytes(_peak_memory(plan, in_memory))} for a result of "
        f"{describe_shape(plan.shape)} in tiles of "
        f"{describe_shape(plan.tiles[0].block.shape)}, and {describe_bytes(limit)} is "
        f"{'allowed' if capped else 'available'}. Use {', or '.join(remedies)}."
    )
