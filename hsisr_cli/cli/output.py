"""Data on stdout. Whatever came from a file or from the user is shown as plain text."""

import math
import shutil
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from hsisr_cli.cli.messages import printable
from hsisr_cli.privacy import public

if TYPE_CHECKING:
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
    from rich import box
    from rich.console import Console
    from rich.table import Table

    on_terminal, lines = sys.stdout.isatty(), list(rows)
    width = shutil.get_terminal_size().columns if on_terminal else _UNLIMITED_WIDTH
    headings = header or [""] * max(map(len, lines), default=0)
    columns = list(zip(headings, *lines, strict=False))
    full = [max(map(len, column)) for column in columns]
    least = [
        max(map(len, (*heading.split(), *cells)), default=0)
        if index in numeric
        else min(full[index], _NARROWEST_TEXT)
        for index, (heading, *cells) in enumerate(columns)
    ]
    console = Console(force_terminal=on_terminal, width=width)
    with console.capture() as capture:
        if title:
            console.print(_as_text(Bold(title)))
        for number, part in enumerate(_split(least, width if numeric else math.inf)):
            is_tight = sum(full[index] + _GAP for index in part) - _GAP > width
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            table.show_header = any(headings)
            for index in part:
                table.add_column(
                    _as_text(headings[index]),
                    justify="right" if index in numeric else "left",
                    overflow="fold",
                    width=least[index] if index in numeric and is_tight else None,
                )
            for line in lines:
                table.add_row(*(_as_text(line[index]) for index in part))
            console.line(min(number, 1))
            console.print(table)
    click.echo("\n".join(line.rstrip() for line in capture.get().splitlines()))


def _split(widths: list[int], room: float) -> list[list[int]]:
    """Runs of columns that fit, each led by the first."""
    parts: list[list[int]] = [[]]
    for index, width in enumerate(widths):
        if index > 1 and sum(widths[other] + _GAP for other in parts[-1]) + width > room:
            parts.append([0])
        parts[-1].append(index)
    return parts


def _as_text(cell: str) -> "Text":
    from rich.text import Text

    return Text(printable(public(cell)), style="bold" if isinstance(cell, Bold) else "")
