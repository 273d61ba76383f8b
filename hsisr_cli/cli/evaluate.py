"""``hsisr evaluate``."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from hsisr_cli.cli import options
from hsisr_cli.cli.progress import show_progress

if TYPE_CHECKING:
    from hsisr_cli.io import ReadOptions
    from hsisr_cli.metrics.scores import Peak, Scores
    from hsisr_cli.pipeline.consistency import Consistency
    from hsisr_cli.pipeline.options import PairOptions

_WITH_REFERENCE_ONLY = ("--ratio", "--per-band", "--figures", "--reference-")
_WITHOUT_REFERENCE_ONLY = (
    "--srf",
    "--psf",
    "--shift",
    "--sensors",
    "--catalog",
    "--align",
    "--screen",
    "--lr-",
    "--hr-",
)


def _parse_peak(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.lower()


@click.command("evaluate", short_help="Score a fused image, with or without a reference.")
@click.argument("images", nargs=-1, metavar="[REFERENCE] FUSED")
@click.option(
    "--ratio",
    type=float,
    metavar="N",
    help="Coarse pixel size divided by fine pixel size, for ERGAS.  [default: the files' record]",
)
@click.option(
    "--peak",
    type=_parse_peak,
    default="band",
    show_default=True,
    metavar="band|global|VALUE",
    help="The peak in PSNR and SSIM: each reference band's maximum, the cube's, or a number.",
)
@options.output_format("table", "json", "csv")
@click.option("--per-band", is_flag=True, help="Give each band's PSNR, RMSE and SSIM.")
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Save previews, residuals, the SAM map and PSNR by band here.",
)
@click.option("--lr", metavar="FILE", help="With no reference: the coarse input.")
@click.option("--hr", metavar="FILE", help="With no reference: the sharp input.")
@options.preparing
@options.srf
@options.psf
@options.shift
@click.option("--sensors", metavar="FILE", help="With no reference: the sensors saved by `fuse`.")
@options.catalog
@options.reading("reference")
@options.reading("fused")
@options.reading("lr")
@options.reading("hr")
@options.overwrite
@options.quiet
def command(*, images: tuple[str, ...], output_format: str, per_band: bool, **given: Any) -> None:
    """Score FUSED against REFERENCE: PSNR, SAM, ERGAS, Q2n, RMSE and SSIM.

    With no reference, give --lr and --hr instead, for the consistency of FUSED with both, and for
    D_lambda, D_s and QNR. One of the images may be - for stdin.

    \b
    Examples:
      hsisr evaluate reference.tif out.tif
      hsisr evaluate truth.mat result.npy --ratio 4 --format json
      hsisr evaluate reference.tif out.tif --per-band --format csv
      hsisr evaluate out.tif --lr lr.tif --hr hr.tif
    """
    from hsisr_cli.cli.score_output import print_consistency, print_scores

    inputs = [given[name] is not None for name in ("lr", "hr")]
    if len(images) == 2 and not any(inputs):
        _refuse(_WITHOUT_REFERENCE_ONLY, "is for `evaluate FUSED --lr LR --hr HR`")
        print_scores(_against_reference(*images, **given), output_format, per_band=per_band)
    elif len(images) == 1 and all(inputs):
        _refuse(_WITH_REFERENCE_ONLY, "needs a reference: `evaluate REFERENCE FUSED`")
        print_consistency(_against_inputs(*images, **given), output_format)
    else:
        raise click.UsageError("Give either REFERENCE and FUSED, or FUSED with both --lr and --hr.")


def _refuse(flags: tuple[str, ...], reason: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        used = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if used and option.opts[-1].startswith(flags):
            raise click.UsageError(f"{option.opts[-1]} {reason}.")


def _against_reference(
    reference: str,
    fused: str,
    *,
    reference_options: "ReadOptions",
    fused_options: "ReadOptions",
    ratio: float | None,
    peak: "Peak",
    figures: Path | None,
    overwrite: bool,
    **unused: Any,
) -> "Scores":
    from hsisr_cli.io import open_alike
    from hsisr_cli.pipeline.evaluate import common_area, evaluate

    truth, result = open_alike(reference, fused, reference_options, fused_options)
    if figures:
        from hsisr_cli.benchmarking.report.figures import check_result_figures, save_result_figures

        check_result_figures(figures, [truth, result], overwrite=overwrite)
    with show_progress("Evaluating") as progress:
        scores = evaluate(truth, result, ratio=ratio, peak=peak, progress=progress)
    if figures:
        save_result_figures(figures, *common_area(truth, result, []), scores)
    return scores


def _against_inputs(
    fused: str,
    *,
    lr: str,
    hr: str,
    fused_options: "ReadOptions",
    lr_options: "ReadOptions",
    hr_options: "ReadOptions",
    srf: str | None,
    psf: str | None,
    shift: tuple[float, float] | None,
    sensors: str | None,
    catalog_files: tuple[Path, ...],
    pair_options: "PairOptions",
    peak: "Peak",
    **unused: Any,
) -> "Consistency":
    from hsisr_cli.catalog import load_catalog
    from hsisr_cli.io import ShapeHint, open_cube, open_pair
    from hsisr_cli.pipeline.consistency import measure_consistency
    from hsisr_cli.pipeline.options import SensorOptions

    if fused == "-" and fused in (lr, hr):
        raise click.UsageError("Only one image can come from standard input.")
    catalog = load_catalog(*catalog_files) if catalog_files else None
    known = SensorOptions(srf, psf, shift, sensors, catalog)
    coarse, sharp = open_pair(lr, hr, lr_options, hr_options)
    result = open_cube(fused, **asdict(fused_options), hint=ShapeHint(bands=coarse.shape[2]))
    with show_progress("Evaluating") as progress:
        return measure_consistency(
            result, coarse, sharp, known, pair_options, peak=peak, progress=progress
        )
