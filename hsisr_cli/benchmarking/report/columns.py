"""Rows of scores as a table with the best values marked, for `benchmark` and for `evaluate`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hsisr_cli.benchmarking.results import ResultRow
from hsisr_cli.metrics.registry import METRICS, find_metric
from hsisr_cli.metrics.scores import Peak, describe_peak
from hsisr_cli.plotting.tables import Best, Table
from hsisr_cli.wording import describe_values, one_line

NO_VALUE = "–"
WITH_REFERENCE = ("psnr", "sam", "ergas", "q2n", "ssim")
WITHOUT_REFERENCE = ("d_lambda", "d_s", "qnr", "d_lambda_khan", "hqnr")
WITH_VERDICT = ("gain", "follows", "strength", "speckle", "angle", "level", "missed", "hqnr")


@dataclass(frozen=True)
class Column:
    """One quantity of a row. ``best`` is max or min, or None if no value is to be marked."""

    quantity: str
    heading: str
    decimals: int
    best: Callable[..., Any] | None
    unit: float = 1

    def cells(self, rows: Sequence[ResultRow], *, spreads: bool = True) -> list[str]:
        """Values that are the same as printed are equally best."""
        means = [row.mean(self.quantity) for row in rows]
        known = [mean for mean in means if mean is not None]
        best = self._text(self.best(known)) if self.best and len(known) > 1 else None
        cells = []
        for row, mean in zip(rows, means, strict=True):
            text, spread = self._text(mean), row.spread(self.quantity) if spreads else None
            cell = text if spread is None else f"{text} ± {self._text(spread)}"
            cells.append(Best(cell) if text == best else cell)
        return cells

    def _text(self, value: float | None) -> str:
        return NO_VALUE if value is None else f"{value / self.unit:z.{self.decimals}f}"


def _score_columns() -> Iterator[Column]:
    for key in METRICS:
        metric = find_metric(key)
        unit, best = (
            f" ({metric.unit})" * bool(metric.unit),
            max if metric.higher_is_better else min,
        )
        yield Column(key, metric.name + unit, metric.decimals, best)
        for image in ("lr", "hr"):
            heading = f"{metric.name} to {image.upper()}{unit}"
            yield Column(f"{image}_{key}", heading, metric.decimals, best)
    yield Column("d_lambda", "Dλ", 4, min)
    yield Column("d_s", "Ds", 4, min)
    yield Column("qnr", "QNR", 4, max)
    yield Column("d_lambda_khan", "Khan's Dλ", 4, min)
    yield Column("hqnr", "HQNR", 4, max)
    yield Column("gain", "Gain (dB)", 1, max)
    yield Column("follows", "Detail", 2, None)
    yield Column("strength", "Strength", 2, None)
    yield Column("speckle", "Speckle", 2, None)
    yield Column("angle", "Angle (°)", 2, None)
    yield Column("level", "Level (%)", 1, None, unit=0.01)
    yield Column("missed", "Missed", 1, None)


SCORE_COLUMNS = {column.quantity: column for column in _score_columns()}
COST_COLUMNS = (
    Column("seconds", "Time (s)", 2, None),
    Column("peak_memory_bytes", "Memory (MB)", 0, None, unit=1e6),
)


def score_table(
    title: str,
    groups: Sequence[Sequence[ResultRow]],
    measured: Sequence[Column],
    notes: Sequence[str] = (),
    further: Mapping[str, list[str]] | None = None,
) -> Table:
    """The best values are marked within each group of rows. ``further`` columns follow those."""
    rows = [row for group in groups for row in group]
    columns = {"Method": [row.variant.label for row in rows]}
    for column in measured:
        columns[column.heading] = [cell for group in groups for cell in column.cells(group)]
    columns |= further or {}
    numeric = range(1, len(columns))
    if any(row.verdict for row in rows):
        columns["Verdict"] = [row.verdict or NO_VALUE for row in rows]
    if any(row.error is not None for row in rows):
        columns["Error"] = [one_line(row.error or "") for row in rows]
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), numeric, notes)


def scoring_notes(
    peak: Peak, border: int, readings: Iterable[tuple[str, Mapping[str, str]]], has_reference: bool
) -> Iterator[str]:
    """How the scores were taken. ``readings`` has a row's label and what was stated about it."""
    if has_reference:
        yield f"PSNR takes {describe_peak(peak)} as its peak."
    else:
        yield "With no reference, scores such as QNR can show a failure, but not the best method."
    if border:
        yield f"A border of {border} pixels is not scored."
    yield from dict.fromkeys(
        f"{label} was read with {describe_values(stated)}." for label, stated in readings if stated
    )
