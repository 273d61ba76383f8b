"""``hsisr benchmark``: methods × data sets, as tables, figures and a report."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hsisr_cli.cli import options
from hsisr_cli.cli.output import Bold, print_table, print_text
from hsisr_cli.cli.progress import show_progress
from hsisr_cli.errors import HsisrError

if TYPE_CHECKING:
    from hsisr_cli.benchmarking.plan import Plan
    from hsisr_cli.benchmarking.results import Results

logger = logging.getLogger(__name__)


@click.command("benchmark")
@click.argument("datasets", nargs=-1, metavar="[DATASET]...")
@click.option("--all", "all_datasets", is_flag=True, help="Run every data set that is available.")
@click.option(
    "-m",
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="A method, or your own as module:function; repeat for more.  [default: all]",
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
    "settings",
    multiple=True,
    callback=options.parse_assignments,
    metavar="[METHOD.]KEY=VALUE",
    help="Set a parameter of one method, or of all that have it.",
)
@click.option(
    "--sweep",
    "sweeps",
    multiple=True,
    callback=options.parse_assignments,
    metavar="KEY=A,B,...",
    help="Try several values of ratio, snr, snr-hsi, snr-msi, psf, srf, shift, turn, drift, "
    "clouds, lr-clouds, edges or a parameter. Part values that hold commas with semicolons.",
)
@options.ratio
@options.simulated_srf
@options.simulated_psf
@options.snr_hsi
@options.snr_msi
@options.shift
@options.faults
@click.option("--blind", is_flag=True, help="Make the methods estimate response, blur and shift.")
@click.option(
    "--studies/--no-studies",
    default=None,
    help="Add the FCTN paper's graph ablation, convergence and μ–λ grid.  "
    "[default: unless --method is given]",
)
@options.catalog
@options.data_dir
@click.option("--download", is_flag=True, help="With --all, fetch the data sets that are missing.")
@options.allow_large_download
@options.jobs
@options.scheduler
@options.overwrite
@options.quiet
def command(
    output: Path | None,
    output_format: str,
    data_dir: Path | None,
    download: bool,
    allow_large_download: bool,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
    **declared: Any,
) -> None:
    """Compare methods on simulated pairs, and write a report.

    DATASET is a name from `hsisr datasets` or the path of your own cube; the default is the
    bundled scene. An interrupted benchmark resumes when you repeat the command. The exit status
    is 1 if any run failed.

    \b
    Examples:
      hsisr benchmark --all
      hsisr benchmark pavia-crop --method guided --method hysure --seeds 5
      hsisr benchmark --method guided --method glp --sweep ratio=2,4,8 --sweep snr=25,35
      hsisr benchmark --method fctn --method mymodule:fuse --format latex
    """
    from hsisr_cli.benchmarking.layout import lay_out
    from hsisr_cli.benchmarking.report import outputs
    from hsisr_cli.benchmarking.runner import run_benchmark
    from hsisr_cli.benchmarking.scenes import Library
    from hsisr_cli.benchmarking.store import RunStore
    from hsisr_cli.catalog import load_catalog
    from hsisr_cli.catalog.files import data_folder

    # The tables state each protocol, so there is no need to announce it too.
    logging.getLogger("hsisr_cli.pipeline.simulation.protocol").setLevel(logging.WARNING)
    plan = _make_plan(**declared)
    catalog = load_catalog(*plan.catalog_files)
    folder = outputs.choose_folder(output, overwrite=overwrite)
    with show_progress("Downloading") as progress:
        library = Library(catalog, data_folder(data_dir), download, allow_large_download, progress)
        results = lay_out(plan, *library.gather(plan))
    outputs.create_folder(folder)
    with show_progress("Benchmarking") as progress:
        store = RunStore(folder / outputs.RUNS)
        run_benchmark(results, catalog, store, jobs=jobs, scheduler=scheduler, progress=progress)
    outputs.write_outputs(results, folder)
    if output_format == "table":
        _print_tables(results)
    else:
        for found in results.skipped:
            logger.info("%s was not run. %s %s", found.dataset, found.reason, found.remedy)
        print_text(outputs.FORMATS[output_format](results))
    logger.info("Wrote %s, with the tables and figures beside it.", folder / outputs.REPORT)
    if failed := sum(run.error is not None for run in results.runs):
        raise HsisrError(f"{failed} of {len(results.runs)} runs failed. Their rows say why.")


def _make_plan(
    config: Path | None,
    catalog_files: tuple[Path, ...],
    datasets: tuple[str, ...],
    all_datasets: bool,
    methods: tuple[str, ...],
    seed: int | None,
    seeds: int | None,
    settings: dict[str, str],
    sweeps: dict[str, str],
    blind: bool,
    studies: bool | None,
    **protocol: Any,
) -> "Plan":
    from hsisr_cli.benchmarking.plan import Plan, parse_sweeps, read_plan

    base = read_plan(config, catalog_files) if config else Plan(catalog_files=catalog_files)
    protocol = {key: value for key, value in protocol.items() if value is not None}
    first_seed = base.seeds[0] if seed is None else seed
    keeps_seeds = seed is None and seeds is None
    return replace(
        base,
        datasets=datasets or base.datasets,
        all_datasets=all_datasets or (base.all_datasets and not datasets),
        methods=methods or base.methods,
        seeds=base.seeds if keeps_seeds else tuple(range(first_seed, first_seed + (seeds or 1))),
        protocol={**base.protocol, **protocol},
        settings={**base.settings, **settings},
        sweeps={
            key: values for key, values in base.sweeps.items() if key not in protocol | settings
        }
        | parse_sweeps(sweeps),
        blind=blind or base.blind,
        studies=base.studies if studies is None else studies,
    )


def _print_tables(results: "Results") -> None:
    from hsisr_cli.benchmarking.report.tables import Best, all_tables, skipped_table

    for table in all_tables(results):
        if table == skipped_table(results):
            print_text(f"{table.title}:")
            for name, reason, remedy in table.rows:
                print_text(f"  {name}: {reason}\n    {remedy}")
            continue
        rows = [
            [Bold(cell) if isinstance(cell, Best) else cell for cell in row] for row in table.rows
        ]
        print_table(table.header, rows, title=table.title, numeric=table.numeric)
        print_text("\n".join(("", *table.notes, "\n")))
