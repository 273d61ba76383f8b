"""``hsisr benchmark``: methods × data sets, as tables, figures and a report."""

import logging
from pathlib import Path
from typing import Any

import click

from hsisr_cli.api.options import PairKeywords, SimulationKeywords
from hsisr_cli.cli import completion, options
from hsisr_cli.cli.messages import show_progress
from hsisr_cli.cli.output import print_results, print_text
from hsisr_cli.errors import HsisrError

logger = logging.getLogger(__name__)


@click.command("benchmark", cls=options.GroupedCommand)
@click.argument("datasets", nargs=-1, metavar="[DATASET]...", shell_complete=completion.datasets)
@click.option("--all", "all_datasets", is_flag=True, help="Run every data set that is available.")
@click.option("--lr", metavar="FILE", help="With --hr: your own pair, or a pattern with {scene}.")
@click.option("--hr", metavar="FILE", help="The sharp image of your own pair.")
@click.option("--reference", metavar="FILE", help="The true image of your own pair.")
@click.option(
    "-m",
    "--method",
    "methods",
    multiple=True,
    metavar="[LABEL=]NAME",
    shell_complete=completion.methods,
    help="A method, or your own as module:function; repeat for more.  [default: all]",
)
@click.option(
    "--result",
    "results",
    multiple=True,
    metavar="LABEL=FILE",
    help="A row from another program's results, such as 'Rival=SR/{scene}.mat'.",
)
@options.stating_results
@click.option(
    "--command",
    "commands",
    multiple=True,
    metavar="LABEL=COMMAND",
    help="A row from a program, such as 'Rival=rival {lr} {hr} {out}'. No shell is used.",
)
@click.option(
    "--command-format",
    multiple=True,
    metavar="[LABEL=]FORMAT",
    help="The files that a command gets: tif, mat, npy, npz, h5 or img.  [default: tif]",
)
@click.option(
    "--command-timeout",
    multiple=True,
    metavar="[LABEL=]SECONDS",
    help="Stop a command after this time.  [default: 3600]",
)
@click.option("--allow-commands", is_flag=True, help="Run the commands that --config declares.")
@click.option(
    "--save-results",
    metavar="DIR|PATTERN",
    help="Keep the fused cubes, as DIR/{method}/{scene}.tif or by a pattern of your own.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Where the report, tables and figures go.  [default: benchmark, or benchmark-2, ...]",
)
@options.output_format("table", "json", "csv", "markdown", "latex")
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A YAML file that declares the benchmark. Flags beat it.",
)
@click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    metavar="COUNT",
    help="Repeat with this many seeds, and show the mean and spread.  [default: 1]",
)
@click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", help="The first seed.  [default: 0]"
)
@click.option(
    "--set",
    "parameters",
    multiple=True,
    callback=options.parse_assignments,
    metavar="[METHOD.]KEY=VALUE",
    help="Set a parameter of one method, or of all that have it.",
)
@click.option(
    "--sweep",
    multiple=True,
    callback=options.parse_assignments,
    metavar="KEY=A,B,...",
    help="Try several values of protocol, ratio, snr, any other flag of the simulation, or a "
    "parameter. Separate values that hold commas with semicolons.",
)
@options.metrics
@options.border
@options.peak
@options.wavelengths("the scene")
@options.declared(SimulationKeywords)
@click.option("--blind", is_flag=True, help="Make the methods estimate response, blur and shift.")
@click.option(
    "--studies/--no-studies",
    default=None,
    help="Add the FCTN paper's graph ablation, convergence and μ–λ grid.  "
    "[default: unless --method is given]",
)
@options.declared(PairKeywords)
@options.reading("reference")
@options.catalog
@options.data_dir
@click.option("--download", is_flag=True, help="With --all, fetch the data sets that are missing.")
@options.allow_large_download
@options.jobs
@options.scheduler
@options.overwrite
@options.quiet
def command(output: Path | None, output_format: str, **given: Any) -> None:
    """Compare methods on simulated pairs or on your own, and write a report.

    DATASET is a name from `hsisr datasets` or the path of your own cube; the default is the
    bundled scene. A folder, a pattern with {scene} or a file of four axes is a collection of
    scenes. An interrupted benchmark resumes when you repeat the command. The exit status is 1 if
    any run failed.

    \b
    Examples:
      hsisr benchmark --all
      hsisr benchmark cave --protocol noise-free --metrics psnr,sam,ergas,uiqi
      hsisr benchmark --lr enmap.tif --hr sentinel2.tif
      hsisr benchmark pavia-crop --method guided --method hysure --seeds 5
      hsisr benchmark --method guided --method glp --sweep ratio=2,4,8 --sweep snr=25,35
      hsisr benchmark test.h5 -m fctn -m Ours=net:fuse --result 'Rival=SR/{scene}.mat' --peak 2047
    """
    from hsisr_cli.api.benchmarking import benchmark
    from hsisr_cli.benchmarking.report import outputs
    from hsisr_cli.benchmarking.report.records import tabulate

    folder = output or outputs.default_folder(overwrite=given["overwrite"])
    with show_progress("Downloading") as downloading, show_progress("Benchmarking") as progress:
        found = benchmark(
            **options.keywords(given),
            output=folder,
            progress=progress,
            download_progress=downloading,
        )
    on_terminal = output_format == "table"
    print_results(tabulate(found.results, in_full=not on_terminal), output_format)
    for left in found.results.skipped:
        if on_terminal:
            print_text(f"\n{left.dataset} was not run: {left.reason}\n  {left.remedy}")
        else:
            logger.info("%s was not run. %s %s", left.dataset, left.reason, left.remedy)
    logger.info("Wrote %s, with the tables and figures beside it.", folder / outputs.REPORT)
    if failed := sum(run.error is not None for run in found.results.runs):
        raise HsisrError(f"{failed} of {len(found.results.runs)} runs failed. Their rows say why.")
