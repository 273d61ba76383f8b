import csv
import io
import json
import math
import sys

import numpy as np

from hsisr_cli.cli.output import Bold, print_formatted, print_json, print_table
from hsisr_cli.plotting.tables import to_csv


def test_a_table_shows_markup_and_escapes_as_text(capsys):
    print_table(["[red]a"], [["[/bold] :smile: \x1b[2J"], [Bold("x" * 300)]])
    header, _, first, second = capsys.readouterr().out.splitlines()
    assert (header, first, second) == ("[red]a", r"[/bold] :smile: \x1b[2J", "x" * 300)


def test_bold_shows_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    print_table(None, [["plain", Bold("best")]])
    assert "plain   \x1b[1mbest\x1b[0m" in capsys.readouterr().out


def test_json_is_strict(capsys):
    print_json({"a": [math.inf, np.float32(0.5)], "b": np.array([math.nan, 1]), "c": "\x1b"})
    assert json.loads(capsys.readouterr().out) == {"a": [None, 0.5], "b": [None, 1], "c": "\x1b"}


def test_csv_holds_no_formula_and_keeps_its_numbers(capsys):
    print_formatted(to_csv(["=head"], [["=1+1", " @x", 'a,"b"', -0.1234567890123, math.nan, None]]))
    rows = list(csv.reader(io.StringIO(capsys.readouterr().out)))
    assert rows == [["'=head"], ["'=1+1", "' @x", 'a,"b"', "-0.1234567890123", "", ""]]


def test_a_narrow_terminal_splits_the_table_rather_than_a_number(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "40")
    monkeypatch.setenv("TERM", "xterm")
    cells = [f"{value}.125 ± 0.001" for value in range(4)]
    print_table(["Method", *"abcd"], [["cnmf", *cells]], numeric=range(1, 5))
    lines = [line.split("   ") for line in capsys.readouterr().out.splitlines() if "cnmf" in line]
    assert [[cell.strip() for cell in line] for line in lines] == [
        ["cnmf", *cells[:2]],
        ["cnmf", *cells[2:]],
    ]
