"""``hsisr fuse``."""

import logging
from typing import Any

import click

from hsisr_cli.api.options import (
    FuseKeywords,
)
from hsisr_cli.cli import options
from hsisr_cli.cli.messages import show_progress
from hsisr_cli.wording import describe_bytes

logger = logging.getLogger(__name__)


@click.command(
    "fuse",
    cls=options.GroupedCommand,
    short_help="Fuse a coarse hyperspectral image with a sharp one.",
)
@options.argument("lr")
@options.argument("hr", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    shell_complete=options.offering("files"),
    help="The result: .tif, .img (ENVI), .nc, .zarr, .mat, .npy or .npz; - for stdout.",
)
@options.declared(FuseKeywords)
@options.quiet
def command(lr: str, hr: tuple[str, ...], **given: Any) -> None:
    """Give the coarse hyperspectral image LR the sharpness of the multispectral image HR.

    The result has the bands of LR on the grid of HR. The response, the blur and the shift come
    from a flag, or else from the files' own record, or else are estimated from the two images.
    Misregistration is corrected, and clouds and other local faults are kept out of the fit.

    With several sharp images, the result lies on the finest grid, and where one is cloudy or
    missing the others serve. Give an option that describes a sharp image once for all, or once for
    each in their order, with "none" for an image that needs none.

    \b
    Examples:
      hsisr fuse enmap.tif sentinel2.tif -o out.tif
      hsisr fuse prisma.tif pan.tif sentinel2.tif -o out.tif
      hsisr fuse lr.tif hr.tif -o out.tif --srf ikonos --psf box --set iterations=25
      hsisr fuse lr.tif hr.tif -o out.tif --uncertainty error.tif --report report.html
      hsisr fuse enmap.tif sentinel2.tif -o out.tif --hr-mask SCL.jp2 --quality used.tif
      hsisr fuse enmap.tif aerial.tif -o map.tif --resolution 10 --area site.geojson --cog
      hsisr fuse enmap.tif sentinel2.tif -o try.tif --window 1000,500,256,256
    """
    from hsisr_cli.api.fusing import fuse
    from hsisr_cli.io.outputs import size_on_disk
    from hsisr_cli.parallel.machine import keep_freed_memory
    from hsisr_cli.solvers.registry import DEFAULT_METHOD

    keep_freed_memory()
    with show_progress("Fusing") as progress:
        saved = fuse(lr, *hr, **options.keywords(given), progress=progress)
    size = size_on_disk(given["output"])
    method, (rows, cols, bands) = given["method"] or DEFAULT_METHOD, saved.shape
    place = "standard output" if given["output"] == "-" else saved.path
    made = f"{rows} × {cols} pixels, {bands} bands" + (f", {describe_bytes(size)}" if size else "")
    logger.info("Fused with %s into %s: %s.", method, place, made)
