"""Data on stdout. Whatever came from a file or from the user is shown as plain text."""

import shutil
import sys
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from hsisr_cli.cli.messages import printable
from hsisr_cli.privacy import public

if TYPE_CHECKING:
    from rich.table import Table
    from rich.text import Text

    from hsisr_cli.plotting.tables import Tabulation

# Off a terminal nothing is wrapped, so that each row is one line for grep.
_UNLIMITED_WIDTH = 10_000
_NARROWEST_TEXT = 17
_GAP = 3


class Bold(str):
    """A table cell to emphasise."""


def print_text(text: str) -> None:
    """Print whole lines of text."""
    print_formatted(public(text))


def print_formatted(text: str) -> None:
    """Print JSON, CSV or markup, whose values were made public before they were escaped."""
    click.echo(printable(text.removesuffix("\n")))


def print_json(value: Any) -> None:
    from hsisr_cli.plotting.tables import to_json

    print_formatted(to_json(value))


def print_results(results: "Tabulation", output_format: str) -> None:
    """As a table, the best values are bold and each note stands below its first table."""
    from hsisr_cli.plotting.tables import Best

    if output_format != "table":
        print_formatted(results.to_text(output_format))
        return
    said: set[str] = set()
    for index, table in enumerate(results.tables):
        if index:
            print_text("")
        for number, part in enumerate(table.split(1)):
            title = "\n".join(["" if number else table.title, *part.groups])
            rows = [[Bold(c) if isinstance(c, Best) else c for c in row] for row in part.rows]
            print_table(part.header, rows, title=title, numeric=part.numeric)
        if notes := [note for note in table.notes if note not in said]:
            print_text("\n".join(("", *notes)))
        said |= {*notes}


def print_table(
    header: Sequence[str] | None,
    rows: Iterable[Sequence[str]],
    *,
    title: str | None = None,
    numeric: Collection[int] = (),
) -> None:
    """Print aligned columns. Those whose index is in ``numeric`` are set flush right.

    Numbers are never wrapped: what does not fit the terminal follows as a further table.
    """
    from rich.console import Console

    on_terminal = sys.stdout.isatty()
    width = shutil.get_terminal_size().columns if on_terminal else _UNLIMITED_WIDTH
    lines = list(rows)
    headings = header or [""] * max(map(len, lines), default=0)
    columns = [
        _Column(heading, [line[index] for line in lines], index in numeric)
        for index, heading in enumerate(headings)
    ]
    console = Console(force_terminal=on_terminal, width=width)
    with console.capture() as capture:
        if title:
            console.print(_as_text(Bold(title)))
        for index, part in enumerate(_split(columns, width) if numeric else [columns]):
            console.line(min(index, 1))
            console.print(_as_table(part, width))
    click.echo("\n".join(line.rstrip() for line in capture.get().splitlines()))


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]
    is_numeric: bool

    @property
    def full_width(self) -> int:
        return max(map(len, (self.heading, *self.cells)))

    @property
    def least_width(self) -> int:
        if self.is_numeric:
            return max(map(len, (*self.heading.split(), *self.cells)), default=0)
        return min(self.full_width, _NARROWEST_TEXT)


def _split(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Runs of columns that fit, each led by the first."""
    parts = [columns[:2]]
    for column in columns[2:]:
        if sum(one.least_width + _GAP for one in parts[-1]) + column.least_width > width:
            parts.append(columns[:1])
        parts[-1].append(column)
    return parts


def _as_table(columns: list[_Column], width: int) -> "Table":
    from rich import box
    from rich.table import Table

    is_tight = sum(column.full_width + _GAP for column in columns) - _GAP > width
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.show_header = any(column.heading for column in columns)
    for column in columns:
        table.add_column(
            _as_text(column.heading),
            justify="right" if column.is_numeric else "left",
            overflow="fold",
            width=column.least_width if column.is_numeric and is_tight else None,
        )
    for line in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(_as_text, line))
    return table


def _as_text(cell: str) -> "Text":
    from rich.text import Text

    return Text(printable(public(cell)), style="bold" if isinstance(cell, Bold) else "")
