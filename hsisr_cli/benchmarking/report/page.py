"""The report: one HTML file that needs no other, no network and no script, and its figures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from functools import partial
from html import escape
from typing import Any

import numpy as np

from hsisr_cli.benchmarking.layout import WEIGHTS
from hsisr_cli.benchmarking.plan import TUNING, Variant
from hsisr_cli.benchmarking.report.tables import (
    ORIGINS,
    ablation_tables,
    all_tables,
    dataset_tables,
    summary_table,
)
from hsisr_cli.benchmarking.results import Comparison, Results, summarised
from hsisr_cli.metrics.scores import Peak
from hsisr_cli.plotting import figures
from hsisr_cli.plotting.figures import CaptionedFigure, Series, band_figure, image_figures
from hsisr_cli.plotting.style import figure_html, make_page, render
from hsisr_cli.plotting.tables import Table, to_html
from hsisr_cli.solvers.registry import find_method
from hsisr_cli.wording import count_of, describe_value, describe_values

_NEEDING_NO_REFERENCE = ("false-colour", "band")
_IN_THE_PAPER = ("psnr-by-band", "band", "residual")
_TIMING_NOTE = (
    "Every method that was run got the same two images, in a process that never held the "
    "reference. Time is by the wall clock, and memory is that process's peak. A command's time "
    "includes starting it, and reading and writing its files."
)


def make_report(results: Results) -> tuple[str, dict[str, bytes]]:
    """The page, with a section for each data set or collection, and its figures' files by name."""
    files: dict[str, bytes] = {}
    sections = []
    if results.plan.report == "paper":
        sections.append(("Tables", "".join(map(_titled, all_tables(results)))))
    elif len(results.summarised) > 1 or results.means:
        sections.append(("All data sets", to_html(summary_table(results))))
    for number, (name, comparisons) in enumerate(results.by_dataset().items(), start=1):
        body = ""
        for part in _dataset_parts(comparisons, results):
            if isinstance(part, CaptionedFigure):
                scene = comparisons[0].scene.name[:58]
                stem = re.sub(r"[^\w-]+", "-", f"{number}-{scene}-{part.name}")
                files[f"{stem}.png"], files[f"{stem}.pdf"] = render(part.draw, ("png", "pdf"))
                part = figure_html(part.title, part.caption, files[f"{stem}.png"])
            body += part
        sections.append((name, body))
    sections += [("Methods", to_html(_methods_table(results))), ("Record", _record(results))]
    failed = sum(run.error is not None for run in results.runs)
    version, date = results.environment["hsisr"], results.environment["date"][:10]
    runs = f"{count_of(len(results.runs), 'run')}, {failed or 'none'} failed"
    return make_page("Fusion benchmark", f"hsisr {version} · {date} · {runs}", sections), files


def _dataset_parts(
    comparisons: Sequence[Comparison], results: Results
) -> Iterator[str | CaptionedFigure]:
    first, plan, is_paper = comparisons[0], results.plan, results.plan.report == "paper"
    if dataset := first.scene.dataset:
        credit = dataset.credit and f"Data: {dataset.credit}"
        yield f"<p>{'<br>'.join(map(escape, filter(None, (dataset.description, credit))))}</p>"
    if not is_paper:
        show = _titled if comparisons[1:] else to_html
        yield from map(show, dataset_tables(comparisons, results))
        yield from map(_titled, ablation_tables(comparisons, results))
    if results.has_references:
        yield from _sweep_figures(summarised(comparisons))
    if first.in_detail and (first.condition or plan.seeds[1:] or first.scene.collection):
        scene = {"scene": first.scene.key} if first.scene.collection else {}
        shown = describe_values({**scene, **first.condition, "seed": plan.seeds[0]})
        yield f"<h3>In detail</h3><p>The images and curves below are for {escape(shown)}.</p>"
    for figure in _comparison_figures(first, plan.peak):
        is_possible = results.has_references or figure.name in _NEEDING_NO_REFERENCE
        if figure.name in _IN_THE_PAPER if is_paper else is_possible:
            yield figure
    yield from _study_figures(first)


def _comparison_figures(comparison: Comparison, peak: Peak) -> Iterator[CaptionedFigure]:
    """Images and curves are of the first seed."""
    measured = [(row, found) for row in comparison.rows for found in row.measurements[:1]]
    if not (comparison.pictures and measured):
        return
    timed = [row for row, found in measured if found.seconds]
    if points := [_series(row.variant, [row.mean("seconds")], [row.mean("psnr")]) for row in timed]:
        yield CaptionedFigure(
            "quality-against-time",
            "Quality against time",
            "Higher and further left is better. Times include estimating the noise.",
            partial(figures.psnr_against_time, points),
        )
    curves = [_series(row.variant, (), found.band_psnr) for row, found in measured]
    yield band_figure(curves, comparison.pictures.wavelengths, peak)
    previews = {_caption(row.variant): found.preview for row, found in measured if found.preview}
    yield from image_figures(comparison.pictures, previews)


def _study_figures(comparison: Comparison) -> Iterator[CaptionedFigure]:
    traces = [
        _series(row.variant, *np.transpose(first.convergence))
        for row in comparison.rows
        if comparison.studies and (first := row.runs[0].measurement) and first.convergence
    ]
    if traces:
        yield CaptionedFigure(
            "psnr-by-iteration",
            "PSNR against iteration",
            "Taken during the runs in the table. The scoring is not counted in their time.",
            partial(figures.psnr_lines, traces, "Iteration", "log"),
        )
    rows = comparison.studies.get(WEIGHTS, [])
    if any(row.error is None for row in rows):
        psnr = {(r.variant.varied["lambda"], r.variant.varied["mu"]): r.mean("psnr") for r in rows}
        yield CaptionedFigure(
            "psnr-by-weights",
            "PSNR over μ and λ",
            f"{rows[0].variant.method} with {describe_values(rows[0].variant.fixed)}. "
            "The paper uses 480, with μ = 120 and λ = 0.1; a shorter run may not converge.",
            partial(figures.psnr_over_weights, psnr),
        )


def _sweep_figures(comparisons: Sequence[Comparison]) -> Iterator[CaptionedFigure]:
    """One for each swept key, with a line for each combination of everything else."""
    rows = [
        ({**one.condition, **row.variant.varied}, row) for one in comparisons for row in one.rows
    ]
    for key in dict.fromkeys(key for values, _ in rows for key in values if key != TUNING):
        lines: dict[str, Series] = {}
        for values, row in ((values, row) for values, row in rows if key in values):
            others = replace(row.variant, varied={k: v for k, v in values.items() if k != key})
            line = lines.get(others.label) or _series(others, [], [])
            x, y = [*line.x, describe_value(values[key])], [*line.y, row.mean("psnr")]
            lines[others.label] = replace(line, x=x, y=y)
        # As texts the values are spaced evenly, since they need not be numbers.
        draw = partial(figures.psnr_lines, list(lines.values()), key)
        yield CaptionedFigure(f"psnr-over-{key}", f"PSNR over {key}", "The mean over seeds.", draw)


def _series(variant: Variant, x: Sequence[Any], y: Sequence[float | None]) -> Series:
    return Series(variant.method, _caption(variant), x, y, is_pinned=variant.origin == "supplied")


def _caption(variant: Variant) -> str:
    """A figure has no column of origins."""
    is_marked = variant.origin in ("ours", "reconstructed")
    return variant.named(variant.origin) if is_marked else variant.label


def _titled(table: Table) -> str:
    return f"<h3>{escape(table.title)}</h3>{to_html(table)}"


def _methods_table(results: Results) -> Table:
    rows = {}
    for variant in (row.variant for row in results.comparisons[0].rows):
        method = variant.outside or find_method(variant.method)
        about = ORIGINS[variant.origin][0], method.summary, getattr(method, "citation", "")
        rows[variant.method] = variant.method, *about
    header = ("Method", "Origin", "Summary", "Source")
    return Table("Methods", header, list(rows.values()), notes=[_TIMING_NOTE])


def _record(results: Results) -> str:
    software = [(key, str(value)) for key, value in results.environment.items()]
    parameters = [
        (found.title, row.variant.label, describe_values(row.parameters))
        for found in results.comparisons
        for row in found.rows
    ]
    checksums = [
        (f"{found.title}, seed {seed}, {image}", checksum)
        for found in results.comparisons
        for seed, by_image in found.checksums.items()
        for image, checksum in by_image.items()
    ]
    folded = (
        Table("Not available", ("Data set", "Reason", "Remedy"), [*map(astuple, results.skipped)]),
        Table("Parameters", ("Data set", "Method", "Values"), parameters),
        Table("Checksums", ("Image", "SHA-256 of its float32 values"), checksums),
    )
    return to_html(Table("Software", ("Item", "Value"), software)) + "".join(
        f"<details><summary>{table.title}</summary>{to_html(table)}</details>"
        for table in folded
        if table.rows
    )
