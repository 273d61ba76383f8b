"""``hsisr benchmark``: methods × data sets, as tables, figures and a report."""

import logging
from pathlib import Path
from typing import Any

import click

from hsisr_cli.api.keywords import Option, options_of
from hsisr_cli.api.options import (
    BenchmarkKeywords,
    SimulationKeywords,
)
from hsisr_cli.cli import options
from hsisr_cli.cli.messages import show_progress
from hsisr_cli.cli.output import print_results
from hsisr_cli.errors import HsisrError

_METHODS = Option(
    "[LABEL=]NAME",
    "A method, or your own as module:function.",
    default="all",
    flags=("-m", "--method"),
    repeats=True,
    completion="methods",
    heading="What to run",
)

logger = logging.getLogger(__name__)


@click.command("benchmark", cls=options.GroupedCommand)
@options.argument("datasets", "datasets", nargs=-1, metavar="[DATASET]...")
@options.flag("methods", _METHODS)
@options.declared(BenchmarkKeywords, srf=options_of(SimulationKeywords)["srf"].for_each_image())
@options.output_format("table", "json", "csv", "markdown", "latex")
@options.quiet
def command(output: str | None, output_format: str, **given: Any) -> None:
    """Compare methods on simulated pairs or on your own, and write a report.

    DATASET is a name from `hsisr datasets` or the path of your own cube; the default is the
    bundled scene. A folder, a pattern with {scene} or a file of four axes is a collection of
    scenes. An interrupted benchmark resumes when you repeat the command. The exit status is 1 if
    any run failed.

    \b
    Examples:
      hsisr benchmark --paper
      hsisr benchmark --all
      hsisr benchmark cave --protocol noise-free --metrics psnr,sam,ergas,uiqi
      hsisr benchmark --lr enmap.tif --hr sentinel2.tif
      hsisr benchmark pavia-crop --method guided --method hysure --seeds 5
      hsisr benchmark --method guided --method glp --sweep ratio=2,4,8 --sweep snr=25,35
      hsisr benchmark test.h5 -m fctn -m Ours=net:fuse --result 'Rival=SR/{scene}.mat' --peak 2047
    """
    from hsisr_cli.api.benchmarking import benchmark
    from hsisr_cli.benchmarking.report.outputs import REPORT, default_folder, tabulate

    folder = Path(output or default_folder(overwrite=given["overwrite"]))
    with show_progress("Downloading") as downloading, show_progress("Benchmarking") as progress:
        given = options.keywords(given) | {"progress": progress, "status": progress.describe}
        found = benchmark(**given, output=folder, download_progress=downloading)
    print_results(tabulate(found.results, with_summary=output_format != "table"), output_format)
    logger.info("Wrote %s, with the tables and figures beside it.", folder / REPORT)
    if failed := sum(run.error is not None for run in found.results.runs):
        raise HsisrError(f"{failed} of {len(found.results.runs)} runs failed. Their rows say why.")
