"""What ``hsisr evaluate`` prints. Bands are counted from 1 here."""

import math
from dataclasses import asdict
from typing import Any
from unicodedata import normalize

from hsisr_cli.metrics.registry import find_metric
from hsisr_cli.metrics.scores import Scores, describe_peak
from hsisr_cli.pipeline.evaluation.scoring import Consistency
from hsisr_cli.plotting.tables import Table, Tabulation
from hsisr_cli.wording import count_of, describe_values, name_bands

_BAND_STYLES = {"band": "d", "wavelength": ".1f", "psnr": ".2f", "rmse": ".5g", "ssim": ".4f"}
_HEADER = ("Metric", "Value", "Convention")


def tabulate_scores(scores: Scores, chosen: tuple[str, ...], *, per_band: bool) -> Tabulation:
    summary: dict[str, Any] = {metric: scores.values[metric] for metric in chosen}
    summary |= {"psnr_peak": scores.peak, "ratio": scores.ratio}
    coverage = {
        key: [band + 1 for band in value] if isinstance(value, tuple) else value
        for key, value in asdict(scores.coverage).items()
    }
    document = summary | {"coverage": coverage, "notes": scores.notes, "read_as": scores.read_as}
    rows = [_score_row(scores, name) for name in chosen]
    table = Table("", _HEADER, rows, range(1, 2), [_describe_coverage(scores)])
    if not per_band:
        return Tabulation(document, [summary], [table])
    each, count = scores.per_band, len(scores.per_band.psnr)
    columns = each.wavelengths or [None] * count, each.psnr.tolist(), each.rmse.tolist()
    bands = list(zip(range(1, count + 1), *columns, each.ssim.tolist(), strict=True))
    listed = [dict(zip(_BAND_STYLES, row, strict=True)) for row in bands]
    records = [record | {"psnr_peak": scores.peak} for record in listed]
    shown = [list(map(_show, row, _BAND_STYLES.values())) for row in bands]
    by_band = Table("", ("Band", "nm", "PSNR", "RMSE", "SSIM"), shown, range(len(_BAND_STYLES)))
    return Tabulation(document | {"per_band": listed}, records, [by_band, table])


def tabulate_consistency(result: Consistency) -> Tabulation:
    summary = {**result.values, "psnr_peak": result.lr.peak, "ratio": result.ratio}
    table = Table("", _HEADER, _consistency_rows(result), range(1, 2))
    document = summary | {"notes": result.notes, "read_as": result.read_as}
    return Tabulation(document, [summary], [table])


def _score_row(scores: Scores, key: str) -> tuple[str, str, str]:
    metric, value = find_metric(key), scores.values[key]
    convention = metric.convention.format(
        peak=f"peak: {describe_peak(scores.peak)}",
        ratio=f"ratio {scores.ratio:g}" if scores.ratio else "needs --ratio",
    )
    # Four significant digits, or all of a value that is in large units.
    style = "#.4g" if abs(value or 0) < 1000 else ".0f"
    # Scripts look for these names, and old terminals lack the superscript.
    return normalize("NFKC", metric.name), _show(value, style), convention


def _consistency_rows(result: Consistency) -> list[tuple[str, str, str]]:
    rows = [
        ("D_lambda", result.d_lambda, ".4f", "change in Q between pairs of bands; 0 is best"),
        ("D_s", result.d_s, ".4f", "change in Q between bands and HR's; 0 is best"),
        ("QNR", result.qnr, ".4f", "(1 - D_lambda)(1 - D_s), Alparone et al. 2008"),
        ("HQNR", result.hqnr, ".4f", "with Khan's distortion, 1 - Q2n to LR, as D_lambda"),
    ]
    for image, scores, seen in (
        ("LR", result.lr, "blurred and decimated"),
        ("HR", result.hr, "seen through the response"),
    ):
        rows += [
            (f"PSNR to {image}", scores.psnr, ".2f", f"dB; peak: {describe_peak(scores.peak)}"),
            (f"SAM to {image}", scores.sam, ".3f", "degrees"),
            (f"RMSE to {image}", scores.rmse, ".5g", f"of the result, {seen}"),
        ]
    return [(name, _show(value, style), meaning) for name, value, style, meaning in rows]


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
    if scores.read_as:
        sentences.append(f"The result was read with {describe_values(scores.read_as)}.")
    return " ".join(sentences)


def _show(value: float | None, style: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, style)
