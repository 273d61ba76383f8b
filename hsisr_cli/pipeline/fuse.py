"""Fusing two images into a cube in memory."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisr_cli.io import open_pair
from hsisr_cli.pipeline.images import Image, as_source
from hsisr_cli.pipeline.notices import collect_warnings, refusing_doubts
from hsisr_cli.pipeline.options import Align, AlignTo, PairOptions, Recipe, Resources, SensorOptions
from hsisr_cli.pipeline.pair.choosing import BandChoice
from hsisr_cli.pipeline.sensors.specs import Spec
from hsisr_cli.pipeline.tiles.job import Job
from hsisr_cli.pipeline.tiles.planning import make_plan
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Cube, Source
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.solvers.registry import DEFAULT_METHOD

if TYPE_CHECKING:
    from hsisr_cli.catalog import Catalog


@dataclass(frozen=True, eq=False, kw_only=True)
class Fusion(Cube):
    """A fused float32 cube in the HSI's units, on the MSI's grid.

    Attributes:
        sensors: The model that was used. Bands that were set aside have NaN for their noise.
        uncertainty: The standard error of each value, if it was asked for.
        quality: (rows, cols, 2): how far the sharp image was used, and the reason if it was not.
        warnings: Whatever was doubtful, as it was logged.
    """

    sensors: SensorModel
    uncertainty: Array | None = None
    quality: Array | None = None
    warnings: tuple[str, ...] = ()


def fuse(
    lr: Image,
    hr: Image,
    *,
    method: str = DEFAULT_METHOD,
    srf: Spec | None = None,
    psf: Spec | None = None,
    shift: tuple[float, float] | None = None,
    sensors: SensorModel | str | PathLike[str] | None = None,
    catalog: "Catalog | None" = None,
    align: Align = "auto",
    align_to: AlignTo | None = None,
    screen: bool = True,
    lr_mask: Image | None = None,
    hr_mask: Image | None = None,
    lr_bands: BandChoice | None = None,
    hr_bands: BandChoice | None = None,
    strict: bool = False,
    parameters: Mapping[str, Any] | None = None,
    seed: int = 0,
    uncertainty: bool = False,
    window: tuple[int, int, int, int] | None = None,
    tile_size: int | None = None,
    jobs: int | None = None,
    max_memory: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Fusion:
    """Give a coarse hyperspectral image the sharpness of a multispectral one.

    What is not said about the sensors is taken from the images' records, or else estimated.

    Args:
        lr: The coarse image: a path, a Cube, or a (rows, cols, bands) array with NaN for missing.
        hr: The sharp image, likewise.
        method: A name from ``hsisr methods``, or ``module:function``.
        srf: A sensor's name, a table's path, an (MSI bands, HSI bands) array, or ``"estimate"``.
        psf: ``"box"``, ``"gaussian[:FWHM]"``, a kernel or its path, or ``"estimate"``.
        shift: How many fine pixels further (down, right) the coarse image shows the scene.
        sensors: An earlier result's ``sensors``, or the file from ``--save-sensors``.
        catalog: Where sensors' names are looked up, if not in the built-in catalogue.
        align: The kind of misregistration to correct. By default, the simplest that fits.
        align_to: The image that the result lines up with: the sharp one unless ``"lr"``.
        screen: Whether to look for clouds, changed ground, fill, stray bands and a gamma.
        lr_mask: An image on any grid that is not zero on the coarse image's bad pixels, or
            Sentinel-2's SCL, or Landsat's QA_PIXEL.
        hr_mask: Likewise for the sharp image.
        lr_bands: The bands to use, counted from 1: ``"1-7,9"``, ``"400-900nm"``, names or a list.
        hr_bands: Likewise for the sharp image.
        strict: Whether any warning about the result is an error.
        parameters: The method's parameters, by name.
        seed: Fixes every random choice.
        uncertainty: Whether to predict standard errors too.
        window: Fuse only (row, col, rows, cols) of the sharp image.
        tile_size: The side of a tile, in fine pixels. By default only large images are tiled.
        jobs: How many processes solve tiles. By default, one for each core.
        max_memory: The bytes that all processes together should stay within.
        scheduler: The address of a dask.distributed scheduler that solves the tiles instead.
        progress: Called with (done, total) steps or tiles. An untiled run may add a third
            argument, a function that returns the current result.
    """
    recipe = Recipe(method, dict(parameters or {}), seed, uncertainty)
    resources = Resources(window, tile_size, jobs, max_memory, scheduler)
    known = SensorOptions(srf, psf, shift, sensors, catalog)
    options = PairOptions(align, align_to, screen, lr_mask, hr_mask, lr_bands, hr_bands)
    with collect_warnings("hsisr_cli") as records, refusing_doubts(strict):
        plan = make_plan(options.pair(*_open(lr, hr)), recipe, resources, in_memory=True)
        job = Job(plan, known, options)
        fused, *errors, quality = _assemble(job, progress or no_progress)
    return Fusion(
        fused,
        job.metadata[0],
        "the fused image",
        sensors=job.survey.sensors,
        uncertainty=errors[0] if errors else None,
        quality=quality,
        warnings=tuple(record.getMessage() for record in records),
    )


def _open(lr: Image, hr: Image) -> tuple[Source, Source]:
    if isinstance(lr, str | PathLike) and isinstance(hr, str | PathLike):
        return open_pair(lr, hr)
    return as_source(lr, "lr"), as_source(hr, "hr")


def _assemble(job: Job, progress: Progress) -> list[Array]:
    """The layers, then the quality."""
    with closing(job.run({}, progress)) as blocks:
        if not job.plan.is_tiled:
            (block,) = blocks
            return [np.ascontiguousarray(layer) for layer in (*block.layers, block.quality)]
        cubes: list[Array] = [np.full(job.plan.shape, np.nan, np.float32) for _ in job.metadata]
        quality = np.empty((*job.plan.area.shape, 2), np.float32)
        for block in blocks:
            quality[block.window.slices] = block.quality
            for cube, layer in zip(cubes, block.layers, strict=False):
                cube[block.window.slices] = layer
    return [*cubes, quality]
