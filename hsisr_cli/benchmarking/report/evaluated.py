"""The scores of several results of one scene, which `evaluate` gives as one table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from hsisr_cli.benchmarking.outside import ResultFiles
from hsisr_cli.benchmarking.report.tables import (
    WITH_REFERENCE,
    WITHOUT_REFERENCE,
    score_table,
    scoring_notes,
)
from hsisr_cli.benchmarking.results import Measurement, ResultRow, Run
from hsisr_cli.benchmarking.variants import Variant
from hsisr_cli.metrics.registry import USUAL_METRICS
from hsisr_cli.metrics.scores import Peak, Scores
from hsisr_cli.pipeline.evaluation.consistency import CONSISTENCY_KEYS, Consistency
from hsisr_cli.plotting.tables import Tabulation
from hsisr_cli.wording import describe_values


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
        notes = list(scoring_notes(self.peak, self.border, rows, self.has_reference))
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
