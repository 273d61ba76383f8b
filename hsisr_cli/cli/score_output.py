"""What ``hsisr evaluate`` prints. Bands are counted from 1 here."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from hsisr_cli.cli.output import print_csv, print_json, print_table, print_text
from hsisr_cli.metrics.scores import METRICS, Coverage, Peak, Scores
from hsisr_cli.wording import count_of, name_bands

if TYPE_CHECKING:
    from hsisr_cli.pipeline.consistency import Consistency

_CONSISTENCY_METRICS = ("psnr", "sam", "rmse")
_BAND_COLUMNS = ("band", "wavelength", "psnr", "rmse", "ssim")
_HEADER = ("Metric", "Value", "Convention")


def print_scores(
    scores: Scores, output_format: str, *, per_band: bool, chosen: tuple[str, ...]
) -> None:
    summary = _values(scores, chosen) | {"psnr_peak": scores.peak, "ratio": scores.ratio}
    bands = _band_rows(scores) if per_band else []
    if output_format == "json":
        details = {"coverage": _coverage_json(scores.coverage), "notes": scores.notes}
        listed = [dict(zip(_BAND_COLUMNS, row, strict=True)) for row in bands]
        print_json(summary | details | ({"per_band": listed} if per_band else {}))
    elif output_format == "csv" and per_band:
        print_csv((*_BAND_COLUMNS, "psnr_peak"), [(*row, scores.peak) for row in bands])
    elif output_format == "csv":
        print_csv(list(summary), [list(summary.values())])
    else:
        if per_band:
            _print_band_table(bands)
        print_table(_HEADER, [_score_rows(scores)[name] for name in chosen], numeric=[1])
        print_text(f"\n{_describe_coverage(scores)}")


def print_consistency(result: "Consistency", output_format: str) -> None:
    summary: dict[str, Any] = {"d_lambda": result.d_lambda, "d_s": result.d_s, "qnr": result.qnr}
    for image, scores in (("lr", result.lr), ("hr", result.hr)):
        values = _values(scores, _CONSISTENCY_METRICS)
        summary |= {f"{image}_{metric}": value for metric, value in values.items()}
    summary |= {"psnr_peak": result.lr.peak, "ratio": result.ratio}
    summary |= {"d_lambda_khan": result.d_lambda_khan, "hqnr": result.hqnr}
    if output_format == "json":
        print_json(summary | {"notes": result.notes})
    elif output_format == "csv":
        print_csv(list(summary), [list(summary.values())])
    else:
        print_table(_HEADER, _consistency_rows(result), numeric=[1])


def _values(scores: Scores, metrics: tuple[str, ...]) -> dict[str, Any]:
    return {metric: getattr(scores, metric) for metric in metrics}


def _coverage_json(coverage: Coverage) -> dict[str, Any]:
    return {
        key: [band + 1 for band in value] if isinstance(value, tuple) else value
        for key, value in asdict(coverage).items()
    }


def _band_rows(scores: Scores) -> list[tuple[Any, ...]]:
    bands, count = scores.per_band, len(scores.per_band.psnr)
    columns = (bands.psnr.tolist(), bands.rmse.tolist(), bands.ssim.tolist())
    return list(
        zip(range(1, count + 1), bands.wavelengths or [None] * count, *columns, strict=True)
    )


def _print_band_table(bands: list[tuple[Any, ...]]) -> None:
    styles = ("d", ".1f", ".2f", ".5g", ".4f")
    rows = [list(map(_show, row, styles)) for row in bands]
    print_table(("Band", "nm", "PSNR", "RMSE", "SSIM"), rows, numeric=range(len(styles)))
    print_text("")


def _score_rows(scores: Scores) -> dict[str, tuple[str, str, str]]:
    ratio = f"ratio {scores.ratio:g}" if scores.ratio else "needs --ratio"
    rows = [
        ("PSNR", _show(scores.psnr, ".2f"), f"dB, mean over bands; {_name_peak(scores.peak)}"),
        ("SAM", _show(scores.sam, ".3f"), "degrees, mean over pixels"),
        ("ERGAS", _show(scores.ergas, ".3f"), ratio),
        ("Q2n", _show(scores.q2n, ".4f"), "32 × 32 blocks"),
        ("RMSE", _show(scores.rmse, ".5g"), "in the reference's units"),
        ("SSIM", _show(scores.ssim, ".4f"), "11 × 11 Gaussian window; the peak of PSNR"),
        ("UIQI", _show(scores.uiqi, ".4f"), "8 × 8 sliding window, mean over bands"),
        ("CC", _show(scores.cc, ".4f"), "Pearson's correlation, mean over bands"),
        ("SCC", _show(scores.scc, ".4f"), "CC after a 3 × 3 Laplacian"),
        (
            "Cube PSNR",
            _show(scores.cube_psnr, ".2f"),
            "dB, from one mean squared error and one peak",
        ),
    ]
    return dict(zip(METRICS, rows, strict=True))


def _consistency_rows(result: "Consistency") -> list[tuple[str, str, str]]:
    rows = [
        (
            "D_lambda",
            _show(result.d_lambda, ".4f"),
            "change in Q between pairs of bands; 0 is best",
        ),
        ("D_s", _show(result.d_s, ".4f"), "change in Q between bands and HR's; 0 is best"),
        ("QNR", _show(result.qnr, ".4f"), "(1 - D_lambda)(1 - D_s), Alparone et al. 2008"),
        ("HQNR", _show(result.hqnr, ".4f"), "with Khan's distortion, 1 - Q2n to LR, as D_lambda"),
    ]
    for image, scores, seen in (
        ("LR", result.lr, "blurred and decimated"),
        ("HR", result.hr, "seen through the response"),
    ):
        rows += [
            (f"PSNR to {image}", _show(scores.psnr, ".2f"), f"dB; {_name_peak(scores.peak)}"),
            (f"SAM to {image}", _show(scores.sam, ".3f"), "degrees"),
            (f"RMSE to {image}", _show(scores.rmse, ".5g"), f"of the result, {seen}"),
        ]
    return rows


def _describe_coverage(scores: Scores) -> str:
    coverage = scores.coverage
    skipped = sorted(coverage.dead_bands + coverage.unfilled_bands)
    bands = count_of(len(scores.per_band.psnr) - len(skipped), "band")
    sentences = [f"Compared {count_of(coverage.pixels, 'pixel')} in {bands}."]
    if missing := coverage.missing_pixels + coverage.unfilled_pixels:
        sentences.append(f"Left out {count_of(missing, 'missing pixel')}.")
    if skipped:
        sentences.append(f"Left out dead {name_bands(skipped)}.")
    if zeros := coverage.zero_reference_pixels:
        sentences.append(f"SAM skips {count_of(zeros, 'pixel')} where the reference is zero.")
    return " ".join(sentences)


def _name_peak(peak: Peak) -> str:
    if isinstance(peak, str):
        return "peak: each band's maximum" if peak == "band" else "peak: the global maximum"
    return f"peak: {peak:g}"


def _show(value: float | None, style: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, style)
