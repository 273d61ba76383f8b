"""``hsisr evaluate``."""

from pathlib import Path
from typing import Any

import click

from hsisr_cli.api.keywords import Option
from hsisr_cli.api.options import (
    WAVELENGTHS,
    EvaluateKeywords,
)
from hsisr_cli.cli import options
from hsisr_cli.cli.messages import show_progress
from hsisr_cli.cli.output import print_results
from hsisr_cli.errors import HsisrError
from hsisr_cli.parallel.machine import keep_freed_memory
from hsisr_cli.privacy import public_names


@click.command(
    "evaluate",
    cls=options.GroupedCommand,
    short_help="Score a fused image, with or without a reference.",
)
@options.argument("images", nargs=-1, metavar="[REFERENCE] [LABEL=]FUSED...")
@options.output_format("table", "json", "csv", "markdown", "latex")
@click.option("--per-band", is_flag=True, help="Give each band's PSNR, RMSE and SSIM.")
@click.option("--lr", metavar="FILE", help="With no reference: the coarse input.")
@options.flag("hr", Option("FILE", "With no reference: the sharp input.", for_each=True))
@options.declared(EvaluateKeywords, wavelengths=WAVELENGTHS.of("REFERENCE or LR"))
@options.quiet
def command(*, images: tuple[str, ...], output_format: str, per_band: bool, **given: Any) -> None:
    """Score FUSED against REFERENCE: PSNR, SAM, ERGAS, Q2n, RMSE and SSIM.

    With no reference, give --lr and --hr instead, for the consistency of FUSED with both, and for
    D_lambda, D_s, QNR and HQNR. One of the images may be - for stdin. Several results give one
    table, with a row for each.

    \b
    Examples:
      hsisr evaluate reference.tif out.tif
      hsisr evaluate truth.mat result.npy --ratio 4 --format json
      hsisr evaluate reference.tif out.tif --per-band --format csv
      hsisr evaluate reference.tif Ours=out.tif Rival=rival.mat --format latex
      hsisr evaluate out.tif --lr lr.tif --hr hr.tif
    """
    from hsisr_cli.api.evaluating import evaluate
    from hsisr_cli.cli.score_output import tabulate_consistency, tabulate_scores
    from hsisr_cli.metrics.registry import USUAL_METRICS, metric_names
    from hsisr_cli.metrics.scores import Scores
    from hsisr_cli.pipeline.evaluation.scoring import Consistency

    keep_freed_memory()
    references = () if given["lr"] or given["hr"] else images[:1]
    files = images[len(references) :]
    labels, results = list(map(_label, files)), dict[str, str]()
    # A result with no label is called by its file.
    names = public_names(file for file in files if not _label(file))
    for file, label in zip(files, labels, strict=True):
        if (name := label or names[file]) in results:
            raise click.UsageError(f"Two results are called {name}. Give each its own label.")
        results[name] = file.partition("=")[2] if label else file
    is_table = len(files) > 1 or output_format in ("markdown", "latex") or any(labels)
    if not files or (not references and len(files) == 2 and not any(labels)):
        raise click.UsageError(
            "Give either REFERENCE and FUSED, or FUSED with both --lr and --hr. For two results "
            "with no reference, label them, as in Ours=out.tif."
        )
    if per_band and (is_table or not references):
        raise click.UsageError(
            "--per-band needs a reference and one result: `evaluate REFERENCE FUSED`."
        )
    with show_progress("Evaluating") as progress:
        arguments: list[Any] = [*references, results if is_table else files[0]]
        found = evaluate(*arguments, **options.keywords(given), progress=progress)
    if isinstance(found, Scores):
        chosen = metric_names(given["metrics"]) if given["metrics"] else USUAL_METRICS
        print_results(tabulate_scores(found, chosen, per_band=per_band), output_format)
    elif isinstance(found, Consistency):
        print_results(tabulate_consistency(found), output_format)
    else:
        print_results(found.tabulation(), output_format)
        if found.errors:
            raise HsisrError(
                f"{len(found.errors)} of {len(results)} results failed. Their rows say why."
            )


def _label(argument: str) -> str:
    """What comes before the = in LABEL=FILE, unless the whole is the name of a file."""
    from hsisr_cli.inputs.collections import split_key

    label, sign, _ = argument.partition("=")
    is_file = Path(split_key(argument)[0]).exists() or "://" in label
    return label.strip() if sign and not is_file else ""
