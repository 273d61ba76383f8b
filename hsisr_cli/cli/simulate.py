"""``hsisr simulate``."""

from pathlib import Path
from typing import Any

import click

from hsisr_cli.api.options import (
    SimulateKeywords,
)
from hsisr_cli.cli import options
from hsisr_cli.cli.messages import show_progress
from hsisr_cli.parallel.machine import keep_freed_memory


def _parse_folder(text: str) -> Path:
    folder = Path(text).expanduser()
    is_taken = folder.is_file() and folder.suffix.lower() not in (".mat", ".h5", ".npz")
    if text == "-" or is_taken or folder.suffix.lower() in (".tif", ".tiff"):
        raise click.BadParameter(f"simulate writes three files, so give a folder, not {text!r}.")
    return folder


@click.command(
    "simulate",
    cls=options.GroupedCommand,
    short_help="Make a coarse and a sharp image from one cube.",
)
@options.argument("scene", "datasets", metavar="DATASET|FILE")
@click.option(
    "-o",
    "--output",
    type=_parse_folder,
    default=".",
    metavar="DIR|FILE",
    help="Where lr.tif, hr.tif and reference.tif go, or one .mat, .h5 or .npz file for all.  "
    "[default: here]",
)
@options.declared(SimulateKeywords)
@options.quiet
def command(output: Path, **given: Any) -> None:
    """Degrade a data set, or your own cube, into the two images that `fuse` takes.

    Writes the coarse lr.tif, the sharp hr.tif, and the reference.tif that they show. A data set
    brings its own protocol; for a file, the defaults are announced. --shift moves the coarse image
    down and right.

    \b
    Examples:
      hsisr simulate indian-pines
      hsisr simulate indian-pines -o hard --ratio 4 --psf gaussian --shift 1.5,-1
      hsisr simulate indian-pines -o rough --ratio 4 --turn 2 --drift 1 --clouds 0.1
      hsisr simulate cube.mat --wavelengths 400-1000 --srf sentinel-2a:B2,B3,B4,B8
      hsisr simulate indian-pines -o data --ratio 4 --patches 32 --stride 16 --test 0,0,64,64
    """
    from hsisr_cli.api.simulating import simulate

    keep_freed_memory()
    with show_progress("Downloading") as downloading, show_progress("Simulating") as progress:
        given = options.keywords(given)
        simulate(**given, output=output, progress=progress, download_progress=downloading)
