"""Data on stdout. Whatever came from a file or from the user is shown as plain text."""

import shutil
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import click

from hsisr_cli.benchmark.formats import to_csv, to_json
from hsisr_cli.cli.messages import printable

# Off a terminal nothing is wrapped, so that each row is one line for grep.
_UNLIMITED_WIDTH = 10_000


class Bold(str):
    """A table cell to emphasise."""


def print_text(text: str) -> None:
    """Print whole lines of text."""
    click.echo(printable(text.removesuffix("\n")))


def print_json(value: Any) -> None:
    print_text(to_json(value))


def print_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print_text(to_csv(header, rows))


def print_table(
    header: Sequence[str] | None,
    rows: Iterable[Sequence[str]],
    *,
    title: str | None = None,
    numeric: Collection[int] = (),
) -> None:
    """Print aligned columns. Those whose index is in ``numeric`` are set flush right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def as_text(cell: str) -> Text:
        return Text(printable(cell), style="bold" if isinstance(cell, Bold) else "")

    table = Table(box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False, pad_edge=False)
    for name in header or ():
        table.add_column(as_text(name))
    for row in rows:
        table.add_row(*map(as_text, row))
    for index, column in enumerate(table.columns):
        column.overflow = "fold"
        if index in numeric:
            column.justify = "right"

    on_terminal = sys.stdout.isatty()
    width = shutil.get_terminal_size().columns if on_terminal else _UNLIMITED_WIDTH
    console = Console(force_terminal=on_terminal, width=width)
    with console.capture() as capture:
        if title:
            console.print(as_text(Bold(title)))
        console.print(table)
    click.echo("\n".join(line.rstrip() for line in capture.get().splitlines()))
