"""``hsisr simulate``."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hsisr_cli.cli import options
from hsisr_cli.cli.progress import show_progress

if TYPE_CHECKING:
    from hsisr_cli.io import ReadOptions
    from hsisr_cli.raster import Source

logger = logging.getLogger(__name__)


def _parse_folder(text: str) -> Path:
    folder = Path(text).expanduser()
    if text == "-" or folder.is_file() or folder.suffix.lower() in (".tif", ".tiff"):
        raise click.BadParameter(f"simulate writes three files, so give a folder, not {text!r}.")
    return folder


@click.command("simulate", short_help="Make a coarse and a sharp image from one cube.")
@click.argument("scene", metavar="DATASET|FILE")
@click.option(
    "-o",
    "--output",
    "folder",
    type=_parse_folder,
    default=".",
    metavar="DIR",
    help="Where lr.tif, hr.tif and reference.tif go.  [default: here]",
)
@options.ratio
@options.simulated_srf
@options.simulated_psf
@options.snr_hsi
@options.snr_msi
@options.shift
@options.faults
@options.seed
@options.wavelengths("the scene")
@options.reading()
@options.catalog
@options.data_dir
@options.allow_large_download
@options.overwrite
@options.quiet
def command(
    *,
    scene: str,
    folder: Path,
    wavelengths: str | None,
    read_options: "ReadOptions",
    catalog_files: tuple[Path, ...],
    data_dir: Path | None,
    allow_large_download: bool,
    overwrite: bool,
    **choices: Any,
) -> None:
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
    """
    from dataclasses import asdict

    from hsisr_cli.catalog import load_catalog, open_dataset
    from hsisr_cli.io import ReadOptions, open_cube
    from hsisr_cli.pipeline import simulate
    from hsisr_cli.pipeline.simulation.protocol import SimulationProtocol

    protocol = SimulationProtocol(
        **{key: value for key, value in choices.items() if value is not None}
    )
    catalog = load_catalog(*catalog_files)
    dataset = simulate.find_dataset(scene, catalog)
    simulate.check_outputs(folder, overwrite=overwrite, inputs=[scene])
    source: Source
    if dataset is None:
        source = open_cube(scene, **asdict(read_options))
    elif read_options != ReadOptions():
        raise click.UsageError(f"--variable, --axes and --nodata are for files, not for {scene}.")
    else:
        protocol = protocol.completed_by(dataset)
        with show_progress("Downloading") as progress:
            source = open_dataset(
                dataset,
                data_dir,
                catalog=catalog,
                allow_large_download=allow_large_download,
                progress=progress,
            )
    # Only now are all the files behind the scene known.
    simulate.check_outputs(folder, overwrite=overwrite, inputs=[getattr(source, "whole", source)])
    images = simulate.plan_simulation(source, protocol, catalog, wavelengths)
    with show_progress("Simulating") as progress:
        simulate.write_simulation(images, folder, progress)
    for image, path in zip(images, simulate.output_paths(folder), strict=True):
        logger.info("Wrote %s: %d × %d pixels, %d bands.", path, *image.clean.shape)
