"""``hsisr fuse``."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hsisr_cli.cli import options
from hsisr_cli.cli.progress import show_progress

if TYPE_CHECKING:
    from hsisr_cli.io import ReadOptions
    from hsisr_cli.pipeline.options import PairOptions

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?", re.IGNORECASE)


def _parse_size(text: str) -> int:
    match = _SIZE.fullmatch(text.strip())
    if not match or not float(match[1]):
        raise click.BadParameter(f"{text!r} is not a size with a unit, such as 2GB or 800MB.")
    unit: int = (1024 if match[3] else 1000) ** ("kmgt".index(match[2].lower()) + 1)
    return round(float(match[1]) * unit)


def _parse_window(text: str) -> tuple[int, int, int, int]:
    try:
        row, col, rows, cols = map(int, text.split(","))
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not four whole numbers with commas, such as 1000,500,256,256."
        ) from None
    return row, col, rows, cols


@click.command("fuse", short_help="Fuse a coarse hyperspectral image with a sharp one.")
@click.argument("lr")
@click.argument("hr")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help="The result: TIFF, or ENVI (.img, .hdr), MAT or NPY by extension; - for stdout.",
)
@click.option(
    "-m",
    "--method",
    default="fctn",
    show_default=True,
    metavar="NAME",
    help="A method from `hsisr methods`, or your own module:function.",
)
@options.settings
@options.seed
@click.option("--uncertainty", metavar="FILE", help="Also write each value's standard error.")
@click.option(
    "--quality",
    metavar="FILE",
    help="Also write how far the sharp image was used at each pixel, and why not.",
)
@click.option("--strict", is_flag=True, help="Write nothing if there is any doubt of the result.")
@options.preparing
@options.srf
@options.psf
@options.shift
@click.option("--sensors", metavar="FILE", help="Use the sensors saved by an earlier run.")
@click.option("--save-sensors", metavar="FILE", help="Save the sensors that were used, as JSON.")
@options.wavelengths("LR")
@options.catalog
@options.reading("lr")
@options.reading("hr")
@click.option(
    "--window",
    type=_parse_window,
    metavar="ROW,COL,ROWS,COLS",
    help="Fuse only this part of HR: its first pixel, counted from 0, and its size.",
)
@click.option(
    "--tile-size",
    type=int,
    metavar="N",
    help="The side of a tile, in fine pixels.  [default: automatic; small images are not tiled]",
)
@options.jobs
@click.option(
    "--max-memory",
    type=_parse_size,
    metavar="SIZE",
    help="Plan to stay within this over all processes, such as 2GB.  [default: what is free]",
)
@options.scheduler
@click.option("--resume", is_flag=True, help="Go on from the tiles that a stopped run finished.")
@options.overwrite
@options.quiet
def command(
    *,
    lr: str,
    hr: str,
    output: str,
    method: str,
    settings: dict[str, str],
    seed: int,
    uncertainty: str | None,
    quality: str | None,
    strict: bool,
    pair_options: "PairOptions",
    srf: str | None,
    psf: str | None,
    shift: tuple[float, float] | None,
    sensors: str | None,
    save_sensors: str | None,
    wavelengths: str | None,
    catalog_files: tuple[Path, ...],
    lr_options: "ReadOptions",
    hr_options: "ReadOptions",
    window: tuple[int, int, int, int] | None,
    tile_size: int | None,
    jobs: int | None,
    max_memory: int | None,
    scheduler: str | None,
    resume: bool,
    overwrite: bool,
) -> None:
    """Give the coarse hyperspectral image LR the sharpness of the multispectral image HR.

    The result has the bands of LR on the grid of HR. The response, the blur and the shift come
    from a flag, or else from the files' own record, or else are estimated from the two images.
    Misregistration is corrected, and clouds and other local faults are kept out of the fit.

    \b
    Examples:
      hsisr fuse enmap.tif sentinel2.tif -o out.tif
      hsisr fuse lr.tif hr.tif -o out.tif --srf ikonos --psf box --set iterations=25
      hsisr fuse lr.tif hr.tif -o out.tif --uncertainty error.tif
      hsisr fuse enmap.tif sentinel2.tif -o out.tif --hr-mask SCL.jp2 --quality used.tif
      hsisr fuse enmap.tif sentinel2.tif -o try.tif --window 1000,500,256,256
    """
    from hsisr_cli.io import open_pair
    from hsisr_cli.pipeline.notices import refusing_doubts
    from hsisr_cli.pipeline.options import Recipe, Resources, SensorOptions
    from hsisr_cli.pipeline.sensors.specs import resolve_wavelengths
    from hsisr_cli.pipeline.streaming import Outputs, fuse_to_files

    recipe = Recipe(method, settings, seed, uncertainty is not None)
    resources = Resources(window, tile_size, jobs, max_memory, scheduler)
    outputs = Outputs(output, uncertainty, save_sensors, overwrite, resume, quality)
    masks = [mask for mask in (pair_options.lr_mask, pair_options.hr_mask) if isinstance(mask, str)]
    outputs.check(lr, hr, srf, psf, sensors, wavelengths, *masks, *catalog_files)

    catalog = None
    if catalog_files:
        from hsisr_cli.catalog import load_catalog

        catalog = load_catalog(*catalog_files)
    click.get_current_context().with_resource(refusing_doubts(strict))
    coarse, sharp = open_pair(lr, hr, lr_options, hr_options)
    # Only now are all the files behind the images known.
    outputs.check(coarse, sharp)
    if wavelengths is not None:
        centres = resolve_wavelengths(wavelengths, coarse)
        coarse = replace(coarse, metadata=replace(coarse.metadata, wavelengths=centres))
    known = SensorOptions(srf, psf, shift, sensors, catalog)
    with show_progress("Fusing") as progress:
        fuse_to_files(coarse, sharp, outputs, recipe, known, pair_options, resources, progress)
