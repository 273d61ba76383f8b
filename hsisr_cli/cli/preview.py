"""``hsisr preview``."""

import logging
from typing import Any

import click

from hsisr_cli.api.options import (
    SimulateKeywords,
)
from hsisr_cli.cli import options

logger = logging.getLogger(__name__)


@click.command("preview", short_help="Draw images side by side, in true or false colour.")
@options.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("-o", "--output", required=True, metavar="PICTURE", help="A .png or .pdf file.")
@click.option(
    "--colour",
    type=click.Choice(["true", "false"], case_sensitive=False),
    help="False colour shows near infrared as red.  [default: true]",
)
@click.option(
    "--bands", metavar="BANDS", help="Three bands as red, green and blue, or one as grey."
)
@options.declared(SimulateKeywords, "variable", "axes", "nodata", "overwrite")
@options.quiet
def command(files: tuple[str, ...], **given: Any) -> None:
    """Draw images of any size side by side. The bands are chosen by their wavelengths.

    \b
    Examples:
      hsisr preview lr.tif hr.tif out.tif -o picture.png
      hsisr preview out.tif -o infrared.png --colour false
    """
    from hsisr_cli.api.previewing import preview

    preview(*files, **options.keywords(given))
    logger.info("Wrote %s.", given["output"])
