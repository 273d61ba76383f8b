"""The results of a benchmark, or of `evaluate`, as tables of text with the best values marked."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import resources
from itertools import groupby
from typing import Any

from hsisr_cli.benchmarking.layout import GRAPH
from hsisr_cli.benchmarking.outside import ResultFiles
from hsisr_cli.benchmarking.plan import NOISE_AWARE, PAPER_METHOD, TUNING, Variant
from hsisr_cli.benchmarking.results import (
    Comparison,
    Measurement,
    ResultRow,
    Results,
    Run,
    by_collection,
    pooled,
)
from hsisr_cli.catalog import Dataset
from hsisr_cli.metrics.registry import METRICS, USUAL_METRICS, find_metric
from hsisr_cli.metrics.scores import Peak, Scores, describe_peak
from hsisr_cli.pipeline.evaluation.scoring import CONSISTENCY_KEYS, Consistency
from hsisr_cli.pipeline.solve.job import RECONSTRUCTION_NOTICE
from hsisr_cli.plotting.fusion_report import WALD_CAVEAT
from hsisr_cli.plotting.tables import Best, Table, Tabulation, as_latex_text
from hsisr_cli.solvers.method import Origin
from hsisr_cli.solvers.registry import find_method
from hsisr_cli.wording import describe_value, describe_values, one_line

_SOFTWARE = "hsisr"
NO_VALUE = "–"
PAPERS_METRICS = ("psnr", "sam", "ergas", "q2n")
WITH_REFERENCE = (*PAPERS_METRICS, "ssim")
WITHOUT_REFERENCE = ("d_lambda", "d_s", "qnr", "d_lambda_khan", "hqnr")
_WITH_VERDICT = ("gain", "follows", "strength", "speckle", "angle", "level", "missed", "hqnr")
COSTS = ("seconds", "peak_memory_bytes")

# What the column of origins shows, and what that means.
ORIGINS: dict[Origin, tuple[str, str]] = {
    "published": ("published", "hsisr's implementation, by default at the authors' setting"),
    "reconstructed": ("reconstructed", "written from an abstract, so not the authors' results"),
    "ours": ("ours (hsisr)", "hsisr's own method, which is in no paper"),
    "supplied": ("supplied", "a function, program or result that was given to hsisr"),
}
_TUNING_NOTE = "“noise-aware” is hsisr's retuning of a method, from the noise in the images."
_VERDICT_NOTES = (
    "Methods that pass the checks come first, in the order of their gain.",
    "Detail and strength are the correlation with the sharp image's fine detail, and its size "
    "against it. Speckle is fine detail that brightness does not explain. Angle and level "
    "compare the spectra with the coarse image's. Missed is the most that the result fails to "
    "reproduce of that image, in standard deviations.",
    WALD_CAVEAT,
)
_GRAPH_NOTE = (
    "“literal” is the graph as published: two bands at a distance d are joined with the weight "
    "exp(−d²/2σ²), where σ is 10. “relative” is hsisr's variant, scaled to the data: "
    "σ is the median distance."
)
_UNDERFLOW_NOTE = (
    "The published graph does nothing: in raw counts, d is so much larger than 10 that every "
    "weight underflows to zero."
)


def method_keys(variant: Variant) -> tuple[str, ...]:
    """The BibTeX keys of a row's method. Only built-in methods have any."""
    return () if variant.outside else find_method(variant.method).cite


def dataset_keys(dataset: Dataset | None) -> tuple[str, ...]:
    """A data set with no entry of its own gets one that is made of its credit."""
    if dataset and dataset.cite and dataset.cite in _entries():
        return (dataset.cite,)
    if dataset and dataset.credit:
        return ("data-" + re.sub(r"[^a-zA-Z0-9]+", "-", dataset.name.partition("/")[0]),)
    return ()


def as_bibtex(results: Results) -> str:
    """The entries for hsisr itself, and for each method and data set that was used."""
    keys = [key for row in results.comparisons[0].rows for key in method_keys(row.variant)]
    entries = {key: _entries()[key] for key in (_SOFTWARE, *keys)}
    for dataset in filter(None, (found.scene.dataset for found in results.comparisons)):
        for key in dataset_keys(dataset):
            entries[key] = _entries().get(key) or _from_credit(key, dataset)
    return "\n".join(entries.values())


def _from_credit(key: str, dataset: Dataset) -> str:
    # BibTeX counts even escaped braces, so they must not be left unbalanced.
    title, credit = (
        as_latex_text(re.sub("[{}]", "", text))
        for text in (dataset.description or dataset.name, dataset.credit)
    )
    fields = {"key": key, "title": f"{{{title}}}", "note": credit}
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@misc{{{key},\n{lines}}}\n"


@cache
def _entries() -> dict[str, str]:
    text = resources.files(__package__).joinpath("references.bib").read_text("utf-8")
    return {match[1]: match[0] for match in re.finditer(r"@\w+\{(\w+),.*?\n\}\n", text, re.S)}


@dataclass(frozen=True)
class Column:
    """One quantity of a row. ``best`` is max or min, or None if no value is to be marked."""

    name: str
    decimals: int
    best: Callable[..., Any] | None = None
    unit: str = ""
    unit_size: float = 1

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def text(self, value: float | None) -> str:
        return NO_VALUE if value is None else f"{value / self.unit_size:z.{self.decimals}f}"


COLUMNS = {
    prefix + key: Column(m.name + against, m.decimals, max if m.higher_is_better else min, m.unit)
    for key, m in zip(METRICS, map(find_metric, METRICS), strict=True)
    for prefix, against in (("", ""), ("lr_", " to LR"), ("hr_", " to HR"))
} | {
    "d_lambda": Column("Dλ", 4, min),
    "d_s": Column("Ds", 4, min),
    "qnr": Column("QNR", 4, max),
    "d_lambda_khan": Column("Khan's Dλ", 4, min),
    "hqnr": Column("HQNR", 4, max),
    "gain": Column("Gain", 1, max, "dB"),
    "follows": Column("Detail", 2),
    "strength": Column("Strength", 2),
    "speckle": Column("Speckle", 2),
    "angle": Column("Angle", 2, None, "°"),
    "level": Column("Level", 1, None, "%", 0.01),
    "missed": Column("Missed", 1),
    "seconds": Column("Time", 2, None, "s"),
    "peak_memory_bytes": Column("Memory", 0, None, "MB", 1e6),
}


def all_tables(results: Results, *, with_summary: bool = False) -> list[Table]:
    """The paper's two, or else each data set's and its graph ablation."""
    # With no citations, so that these tables need no bibliography.
    tables = [replace(one, citations={}, label=f"all-{one.label}") for one in main_tables(results)]
    if results.plan.report == "paper":
        return tables
    tables = tables if with_summary and len(results.summarised) > 1 else []
    for comparisons in results.by_dataset().values():
        tables += [*dataset_tables(comparisons, results), *ablation_tables(comparisons, results)]
    return tables


def main_tables(results: Results) -> list[Table]:
    """Those for a paper: the summary, and in the FCTN paper's report its ablation."""
    studied = results.comparisons if results.plan.report == "paper" else []
    ablations = (replace(one, label="ablation") for one in ablation_tables(studied, results))
    return [summary_table(results), *ablations]


def summary_table(results: Results) -> Table:
    """Every data set and metric in one, like the paper's Table I. Only collections have spreads."""
    keys, comparisons = _shown(results, PAPERS_METRICS), results.summarised
    variants = [row.variant for row in comparisons[0].rows]
    names, is_paper = _names(variants), results.plan.report == "paper"
    columns = [_cells(key, c.rows, spreads=c.scene_count > 1) for c in comparisons for key in keys]
    notes = _notes(comparisons, results, in_full=is_paper)
    # In the headings, the units would make three data sets too wide for a page.
    if units := [COLUMNS[key].heading for key in keys if COLUMNS[key].unit]:
        notes.append(f"Units: {', '.join(units)}.")
    table = Table(
        "Quality of the fused images" + (", as in the FCTN paper's Table I" if is_paper else ""),
        [*names, *(COLUMNS[key].name for _ in comparisons for key in keys)],
        list(zip(*names.values(), *columns, strict=True)),
        range(len(names), len(names) + len(columns)),
        notes,
        groups=[found.title for found in comparisons],
        citations={variant.label: method_keys(variant) for variant in variants}
        | {found.title: dataset_keys(found.scene.dataset) for found in comparisons},
        label="fusion",
    )
    return _with_reported(table, comparisons, keys) if is_paper else table


def dataset_tables(comparisons: Sequence[Comparison], results: Results) -> Iterator[Table]:
    """One for each protocol. A collection has two: its scenes, and their mean with the notes."""
    is_judged = results.has_verdicts and not results.metrics
    keys = [*(_WITH_VERDICT if is_judged else _shown(results, WITH_REFERENCE)), *COSTS]
    for scenes in by_collection(comparisons) or [[found] for found in comparisons]:
        if len(scenes) > 1:
            details = ", ".join(filter(None, ("by scene", describe_values(scenes[0].condition))))
            names = {"Scene": [found.scene.key for found in scenes for _ in found.rows]}
            title = f"{scenes[0].scene.collection} ({details})"
            yield score_table(title, [found.rows for found in scenes], keys, first=names)
        mean = pooled(scenes)
        notes = [*_notes([mean], results), *(_VERDICT_NOTES if results.has_verdicts else ())]
        yield _with_reported(score_table(mean.title, [mean.rows], keys, notes), [mean], keys)


def ablation_tables(comparisons: Sequence[Comparison], results: Results) -> Iterator[Table]:
    """The paper's Table II, for each of these that has the study."""
    for found in (replace(one, rows=one.studies[GRAPH]) for one in comparisons if one.studies):
        groups = [list(rows) for _, rows in groupby(found.rows, lambda row: row.variant.method)]
        psnr = {row.variant.label: row.mean("psnr") for row in found.rows}
        literal, none = (psnr.get(f"{PAPER_METHOD} (graph={kind})") for kind in ("literal", "none"))
        notes = [_GRAPH_NOTE] if literal else []
        notes += [_UNDERFLOW_NOTE] if literal and literal == none else []
        title = f"The band graph's effect on {found.title}, as in the FCTN paper's Table II"
        table = score_table(title, groups, PAPERS_METRICS, [*notes, *_notes([found], results)])
        yield _with_reported(table, [found], PAPERS_METRICS)


def score_table(
    title: str,
    groups: Sequence[Sequence[ResultRow]],
    keys: Sequence[str],
    notes: Sequence[str] = (),
    first: Mapping[str, list[str]] | None = None,
) -> Table:
    """The best values are marked within each group of rows. ``first`` columns precede the names."""
    rows = [row for group in groups for row in group]
    columns = {**(first or {}), **_names([row.variant for row in rows])}
    numeric = range(len(columns), len(columns) + len(keys))
    for key in keys:
        columns[COLUMNS[key].heading] = [cell for group in groups for cell in _cells(key, group)]
    if any(row.verdict for row in rows):
        columns["Verdict"] = [row.verdict or NO_VALUE for row in rows]
    if any(row.error is not None for row in rows):
        columns["Error"] = [one_line(row.error or "") for row in rows]
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), numeric, notes)


def _scoring_notes(
    peak: Peak, border: int, rows: Iterable[ResultRow], has_reference: bool
) -> Iterator[str]:
    """How the scores were taken."""
    if has_reference:
        yield f"PSNR takes {describe_peak(peak)} as its peak."
    else:
        yield "With no reference, scores such as QNR can show a failure, but not the best method."
    if border:
        yield f"A border of {border} pixels is not scored."
    for row in rows:
        for reading in row.readings:
            yield f"{row.variant.label} was read with {describe_values(reading)}."


def _shown(results: Results, usual: Sequence[str]) -> Sequence[str]:
    return results.metrics or (usual if results.has_references else WITHOUT_REFERENCE)


def _names(variants: Sequence[Variant]) -> dict[str, list[str]]:
    """The columns that say what each row is, and whose, unless all are the user's."""
    names = {"Method": [variant.label for variant in variants]}
    if any(variant.origin != "supplied" for variant in variants):
        names["Origin"] = [ORIGINS[variant.origin][0] for variant in variants]
    return names


def _cells(key: str, rows: Sequence[ResultRow], *, spreads: bool = True) -> list[str]:
    """Values that are the same as printed are equally best."""
    column, means = COLUMNS[key], [row.mean(key) for row in rows]
    known = [mean for mean in means if mean is not None]
    best = column.text(column.best(known)) if column.best and len(known) > 1 else None
    cells = []
    for row, text in zip(rows, map(column.text, means), strict=True):
        spread = row.spread(key) if spreads else None
        cell = text if spread is None else f"{text} ± {column.text(spread)}"
        cells.append(Best(cell) if text == best else cell)
    return cells


def _with_reported(table: Table, comparisons: Sequence[Comparison], keys: Sequence[str]) -> Table:
    """Below each row that has published figures, a row of those."""
    rows = []
    for cells, row in zip(table.rows, comparisons[0].rows, strict=True):
        figures = [found.published_figures(row.variant) for found in comparisons]
        texts = [f"{each[key]:.2f}" if key in each else "" for each in figures for key in keys]
        padding = [""] * (len(cells) - table.numeric.stop)
        rows += [cells, ("", "as reported", *texts, *padding)] if any(texts) else [cells]
    if len(rows) == len(table.rows):
        return table
    sources = [
        f"As reported for {c.title}: {c.published.source}" for c in comparisons if c.published
    ]
    return replace(table, rows=rows, notes=[*table.notes, *sources])


def _notes(
    comparisons: Sequence[Comparison], results: Results, *, in_full: bool = True
) -> list[str]:
    """The inputs, the conventions, the settings and the failures. In full, also the warnings."""
    plan, rows = results.plan, [row for found in comparisons for row in found.rows]
    notes = [_describe_inputs(found) for found in comparisons if found.protocol]
    unlike = ", ".join(found.title for found in comparisons if not found.published)
    if plan.report == "paper" and unlike:
        notes.append(
            f"Not the paper's scene and protocol, so not comparable with its figures: {unlike}."
        )
    seeds = describe_value(plan.seeds)
    notes.append(f"The mean over seeds {seeds}." if plan.seeds[1:] else f"Seed {seeds}.")
    if any(found.scene_count > 1 for found in comparisons):
        notes.append("Mean ± standard deviation over the scenes.")
    if plan.blind:
        notes.append("The methods were not told the response, blur or shift.")
    notes += _scoring_notes(plan.peak, plan.border, rows, results.has_references)
    origins = {row.variant.origin for row in rows}
    if origins != {"supplied"}:
        notes += [f"{key.title()}: {text}." for key, (_, text) in ORIGINS.items() if key in origins]
    if any(row.variant.varied.get(TUNING) == NOISE_AWARE for row in rows):
        notes.append(_TUNING_NOTE)
    notes += _describe_settings([row.variant for row in rows])
    for found, row in ((one, row) for one in comparisons for row in one.rows):
        name, warnings = f"{row.variant.label} on {found.title}", row.warnings if in_full else ()
        if row.error is not None:
            notes.append(f"{name} failed.")
        notes += [f"{name}: {text}" for text in warnings if RECONSTRUCTION_NOTICE not in text]
    return list(dict.fromkeys(notes))


def _describe_settings(variants: Sequence[Variant]) -> list[str]:
    """Those that the user set, and that no label shows."""
    methods: dict[str, dict[str, None]] = {}
    for variant in variants:
        if fixed := {k: value for k, value in variant.fixed.items() if k not in variant.varied}:
            methods.setdefault(describe_values(fixed), {})[variant.method] = None
    return [f"{', '.join(names)} ran with {settings}." for settings, names in methods.items()]


def _describe_inputs(comparison: Comparison) -> str:
    protocol, shape = dict(comparison.protocol), comparison.shape
    parts = ["×".join(map(str, shape or ())) or "several sizes", f"ratio {protocol.pop('ratio')}"]
    if protocol.pop("inputs", None):
        parts.append("from the given inputs")
    else:
        parts += [f"response {protocol.pop('srf')}", f"blur {protocol.pop('psf')}"]
        coarse, sharp = protocol.pop("snr_hsi"), protocol.pop("snr_msi")
        parts.append(f"SNR {coarse:g} dB coarse and {sharp:g} dB sharp")
        protocol = {key: value for key, value in protocol.items() if key != "shift" or any(value)}
    parts += [f"{key} {describe_value(value)}" for key, value in protocol.items()]
    dataset = comparison.scene.dataset
    described = f"{dataset.description}. " if dataset and dataset.description else ""
    return f"{comparison.title}: {described}{', '.join(parts)}."


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """The scores of several results. `table[label]` gives one's, and printing gives them all.

    Attributes:
        outcomes: By label, a result's scores, or the reason why it has none.
        metrics: Those that were asked for, if any were.
    """

    title: str
    outcomes: Mapping[str, Scores | Consistency | str] = field(repr=False)
    has_reference: bool
    metrics: tuple[str, ...]
    peak: Peak
    border: int

    def __getitem__(self, label: str) -> Scores | Consistency:
        if isinstance(found := self.outcomes[label], str):
            raise KeyError(f"{label} has no scores: {found}")
        return found

    def __iter__(self) -> Iterator[str]:
        return (label for label in self.outcomes if label not in self.errors)

    def __str__(self) -> str:
        return self.to_text()

    @property
    def errors(self) -> dict[str, str]:
        """Why each result that could not be scored failed, by its label."""
        return {label: found for label, found in self.outcomes.items() if isinstance(found, str)}

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each result. `pandas.DataFrame` takes them as they are."""
        keys = self.metrics or (USUAL_METRICS if self.has_reference else CONSISTENCY_KEYS)
        return [
            {
                "label": row.variant.label,
                **{key: row.mean(key) for key in keys},
                "psnr_peak": self.peak,
                "read_as": next(iter(row.readings), {}),
                "notes": row.warnings,
                "error": row.error,
            }
            for row in self._result_rows()
        ]

    def to_text(self, format: str = "markdown") -> str:
        """The table as `"markdown"`, `"latex"`, `"csv"` or `"json"`."""
        return self.tabulation().to_text(format)

    def tabulation(self) -> Tabulation:
        document = {"results": self.rows, "psnr_peak": self.peak, "border": self.border}
        records = [
            row | {"read_as": describe_values(row["read_as"]), "notes": " ".join(row["notes"])}
            for row in self.rows
        ]
        rows = self._result_rows()
        keys = self.metrics or (WITH_REFERENCE if self.has_reference else WITHOUT_REFERENCE)
        notes = list(_scoring_notes(self.peak, self.border, rows, self.has_reference))
        notes += [f"{row.variant.label}: {text}" for row in rows for text in row.warnings]
        return Tabulation(document, records, [score_table(self.title, [rows], keys, notes)])

    def _result_rows(self) -> list[ResultRow]:
        files = ResultFiles.model_construct(file=None)
        return [
            ResultRow(Variant(label, outside=files), {}, [Run(0, _as_measurement(found))])
            for label, found in self.outcomes.items()
        ]


def _as_measurement(found: Scores | Consistency | str) -> Measurement | str:
    if isinstance(found, str):
        return found
    return Measurement(dict(found.values), warnings=list(found.notes), reading=dict(found.read_as))
