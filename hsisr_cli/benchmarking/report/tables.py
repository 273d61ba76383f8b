"""The results as tables of text, ready for any markup."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from hsisr_cli.benchmarking.inputs import SENSOR_KEYS
from hsisr_cli.benchmarking.report.bibliography import dataset_keys, method_keys
from hsisr_cli.benchmarking.report.columns import (
    COST_COLUMNS,
    NO_VALUE,
    SCORE_COLUMNS,
    WITH_REFERENCE,
    WITH_VERDICT,
    WITHOUT_REFERENCE,
    Column,
    score_table,
    scoring_notes,
)
from hsisr_cli.benchmarking.results import Comparison, ResultRow, Results, by_collection, pooled
from hsisr_cli.benchmarking.studies import GRAPH, PAPER_METHOD
from hsisr_cli.pipeline.solve.job import RECONSTRUCTION_NOTICE
from hsisr_cli.plotting.fusion_report import WALD_CAVEAT
from hsisr_cli.plotting.tables import Table
from hsisr_cli.wording import describe_value, describe_values

RECONSTRUCTION_NOTE = (
    "A reconstruction was written from the published description alone, so its results are not "
    "the authors'."
)
_SPREAD_NOTE = "Mean ± standard deviation over the scenes."
_VERDICT_NOTES = (
    "Methods that pass the checks come first, in the order of their gain.",
    "Detail and strength are the correlation with the sharp image's fine detail, and its size "
    "against it. Speckle is fine detail that brightness does not explain. Angle and level "
    "compare the spectra with the coarse image's. Missed is the most that the result fails to "
    "reproduce of that image, in standard deviations.",
)
_PAPERS_METRICS = ("psnr", "sam", "ergas", "q2n")
_PAPERS_COLUMNS = [SCORE_COLUMNS[key] for key in _PAPERS_METRICS]


def all_tables(results: Results, *, in_full: bool = False) -> list[Table]:
    """Each data set's, and its graph ablation. In full: also a summary, and what was not run."""
    tables: list[Table | None] = []
    for comparisons in results.by_dataset().values():
        tables += [*dataset_tables(comparisons, results), *map(ablation_table, comparisons)]
    if in_full and len(results.summarised) > 1:
        # With no citations, so that these tables need no bibliography.
        tables.insert(0, replace(summary_table(results), citations={}, label="summary"))
    return [table for table in (*tables, in_full and skipped_table(results)) if table]


def dataset_tables(comparisons: Sequence[Comparison], results: Results) -> Iterator[Table]:
    """One for each protocol. A collection has two: its scenes, and their mean."""
    for scenes in by_collection(comparisons):
        if len(scenes) > 1:
            yield _scenes_table(scenes, results)
        yield comparison_table(pooled(scenes), results)
    alone = (found for found in comparisons if not found.scene.collection)
    yield from (comparison_table(found, results) for found in alone)


def summary_table(results: Results) -> Table:
    """Every data set and metric in one, like the paper's Table I. Only collections have spreads."""
    metrics, comparisons = _metric_columns(results, _PAPERS_METRICS), results.summarised
    variants = [row.variant for row in comparisons[0].rows]
    columns = [
        metric.cells(found.rows, spreads=found.scene_count > 1)
        for found in comparisons
        for metric in metrics
    ]
    notes = [
        f"{found.title}: {_describe_inputs(found.shape, found.protocol)}"
        for found in comparisons
        if found.protocol
    ]
    notes += [f"The mean over {len(results.seeds)} seeds."] * (len(results.seeds) > 1)
    notes += [_SPREAD_NOTE] * any(found.scene_count > 1 for found in comparisons)
    notes += _conventions(results, [row for found in comparisons for row in found.rows])
    notes += [
        f"{row.variant.label} failed on {found.title}."
        for found in comparisons
        for row in found.rows
        if row.error is not None
    ]
    return Table(
        "Quality of the fused images. The best value in each column is bold",
        ["Method", *(metric.heading for _ in comparisons for metric in metrics)],
        list(zip([variant.label for variant in variants], *columns, strict=True)),
        range(1, 1 + len(columns)),
        notes,
        groups=[found.title for found in comparisons],
        citations={variant.label: method_keys(variant) for variant in variants}
        | {found.title: dataset_keys(found.scene.dataset) for found in comparisons},
        label="fusion",
    )


def _conventions(results: Results, rows: Sequence[ResultRow]) -> list[str]:
    readings = [(row.variant.label, reading) for row in rows for reading in row.readings]
    notes = [
        "The methods were not told the response, blur or shift." * results.blind,
        *scoring_notes(results.peak, results.border, readings, results.has_references),
        RECONSTRUCTION_NOTE * any(row.variant.reconstruction for row in rows),
    ]
    return list(filter(None, notes))


def _metric_columns(results: Results, usual: Sequence[str]) -> list[Column]:
    keys = results.metrics or (usual if results.has_references else WITHOUT_REFERENCE)
    return [SCORE_COLUMNS[key] for key in keys]


def _detailed_columns(results: Results) -> list[Column]:
    if results.has_verdicts and not results.metrics:
        return [*(SCORE_COLUMNS[key] for key in WITH_VERDICT), *COST_COLUMNS]
    return [*_metric_columns(results, WITH_REFERENCE), *COST_COLUMNS]


def comparison_table(comparison: Comparison, results: Results) -> Table:
    """One data set, with spreads, costs and warnings."""
    rows = comparison.rows
    notes = [_describe_protocol(comparison, results), *_conventions(results, rows)]
    if results.has_verdicts:
        notes += [*_VERDICT_NOTES, WALD_CAVEAT]
    measured = _detailed_columns(results)
    published = [comparison.published_figures(row.variant) for row in rows]
    return _table(comparison.title, comparison, [rows], measured, published, notes)


def _scenes_table(scenes: Sequence[Comparison], results: Results) -> Table:
    """A row for each scene and method. The notes stand under the table of their mean."""
    names = [found.scene.key for found in scenes for _ in found.rows]
    measured = _detailed_columns(results)
    table = score_table("", [found.rows for found in scenes], measured)
    details = ", ".join(filter(None, ("by scene", describe_values(scenes[0].condition))))
    return Table(
        f"{scenes[0].scene.collection} ({details})",
        ["Scene", *table.header],
        [(name, *row) for name, row in zip(names, table.rows, strict=True)],
        range(2, 2 + len(measured)),
    )


def ablation_table(comparison: Comparison) -> Table | None:
    """The paper's Table II."""
    rows = comparison.studies.get(GRAPH)
    if not rows:
        return None
    published = [_published_ablation(comparison, row) for row in rows]
    title = f"{comparison.title}: the band graph's effect"
    notes = [
        f"Seed {rows[0].runs[0].seed}. The literal graph is the published one. It is the same as "
        "none when its weights underflow to zero. The relative graph is scaled to the data."
    ]
    by_method = [list(group) for _, group in groupby(rows, lambda row: row.variant.method)]
    return _table(title, comparison, by_method, _PAPERS_COLUMNS, published, notes)


def skipped_table(results: Results) -> Table | None:
    """The data sets that were not run, or None if all were."""
    rows = [(found.dataset, found.reason, found.remedy) for found in results.skipped]
    return (
        Table("Data sets that were not run", ("Data set", "Reason", "Remedy"), rows)
        if rows
        else None
    )


def _describe_protocol(comparison: Comparison, results: Results) -> str:
    seeds = describe_value(results.seeds)
    parts = [
        _describe_inputs(comparison.shape, comparison.protocol) if comparison.protocol else "",
        _SPREAD_NOTE if comparison.scene_count > 1 else "",
        f"Mean ± standard deviation over seeds {seeds}." if results.seeds[1:] else f"Seed {seeds}.",
    ]
    return " ".join(filter(None, parts))


def _describe_inputs(shape: Sequence[int] | None, protocol: Mapping[str, Any]) -> str:
    size = "×".join(map(str, shape)) if shape else "Several sizes"
    if "inputs" not in protocol:
        return f"{size}, {_describe_simulation(**protocol)}"
    keys = (*SENSOR_KEYS, "window")
    stated = (f", {key} {describe_value(protocol[key])}" for key in keys if key in protocol)
    return f"{size}, ratio {protocol['ratio']}, from the given inputs{''.join(stated)}."


def _describe_simulation(
    ratio: int,
    srf: str,
    psf: str,
    snr_hsi: float,
    snr_msi: float,
    shift: Sequence[float],
    **faults: float | str,
) -> str:
    moved = f", shift {describe_value(shift)}" if any(shift) else ""
    moved += "".join(f", {key} {describe_value(value)}" for key, value in faults.items())
    return (
        f"ratio {ratio}, response {srf}, blur {psf}{moved}, "
        f"SNR {snr_hsi:g} dB coarse and {snr_msi:g} dB sharp."
    )


def _table(
    title: str,
    comparison: Comparison,
    groups: Sequence[Sequence[ResultRow]],
    measured: Sequence[Column],
    published: Sequence[Mapping[str, float]],
    notes: list[str],
) -> Table:
    rows, further = [row for group in groups for row in group], {}
    if comparison.published and any(published):
        further["Published"] = list(map(_published_cell, published))
        notes.append(f"Published PSNR / SAM / ERGAS / Q2ⁿ: {comparison.published.source}")
    fixed = {row.variant.method: row.variant.fixed for row in rows if row.variant.fixed}
    notes += [f"{method} ran with {describe_values(values)}." for method, values in fixed.items()]
    notes += [
        f"{row.variant.label} warned: {text}"
        for row in rows
        for text in row.warnings
        if RECONSTRUCTION_NOTICE not in text  # the label says so already
    ]
    return score_table(title, groups, measured, notes, further)


def _published_cell(figures: Mapping[str, float]) -> str:
    values = (figures.get(column.quantity) for column in _PAPERS_COLUMNS)
    texts = (NO_VALUE if value is None else f"{value:.2f}" for value in values)
    return " / ".join(texts) if figures else ""


def _published_ablation(comparison: Comparison, row: ResultRow) -> Mapping[str, float]:
    published = comparison.published
    as_published = row.variant.method == PAPER_METHOD and not row.variant.fixed
    if not (published and published.without_graph and as_published):
        return {}
    by_graph = {"literal": published.results.get(PAPER_METHOD, {}), "none": published.without_graph}
    return by_graph.get(row.variant.varied["graph"], {})
