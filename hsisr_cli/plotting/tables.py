"""Results as Markdown, LaTeX, HTML, strict JSON and CSV. Whatever a cell holds stays text."""

import csv
import html
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hsisr_cli import values
from hsisr_cli.privacy import public
from hsisr_cli.wording import one_line

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as arguments of the line break before it.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "−": "$-$",
        "²": "$^2$",
        "°": r"$^\circ$",
        "ⁿ": "$^n$",
        "–": r"\textendash{}",
        "/": r"/\allowbreak{}",  # paths and addresses must wrap in their column
        "β": r"$\beta$",
        "λ": r"$\lambda$",
        "μ": r"$\mu$",
        "σ": r"$\sigma$",
    }
)
_MOST_COLUMNS = 12
FORMATS = ("json", "csv", "markdown", "latex")

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NUMBERS = re.compile(r"(-?(\d+(\.\d+)?(e[-+]?\d+)?|inf)(,|\Z))+")


class Best(str):
    """A cell that holds the best value of its column."""


@dataclass(frozen=True)
class Table:
    """Cells are text.

    Attributes:
        numeric: The indices of the columns to set flush right.
        groups: Headings that share out the numeric columns equally.
        citations: BibTeX keys, by the text of the first cell or the group that cites them.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: range = range(0)
    notes: Sequence[str] = ()
    groups: Sequence[str] = ()
    citations: Mapping[str, Sequence[str]] = field(default_factory=dict)
    label: str | None = None

    @property
    def span(self) -> int:
        """How many columns a group has."""
        return len(self.numeric) // max(1, len(self.groups))

    def split(self, most_columns: int = _MOST_COLUMNS) -> list["Table"]:
        """Parts that each have the names and some groups, less the rows that are blank there."""
        names, parts = range(self.numeric.start), []
        most_groups = max(1, most_columns // (self.span or 1))
        for first in range(0, len(self.groups), most_groups):
            kept = [*names, *self.numeric[first * self.span :][: most_groups * self.span]]
            header, *rows = ([row[index] for index in kept] for row in (self.header, *self.rows))
            rows = [row for row in rows if any(row[len(names) :])]
            groups, numeric = self.groups[first:][:most_groups], range(len(names), len(kept))
            parts.append(replace(self, header=header, rows=rows, numeric=numeric, groups=groups))
        return parts or [self]


def to_markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = ["---:" if index in table.numeric else "---" for index in range(len(table.header))]
    header, *body = _cells(table, _markdown, "**{}**")
    for place, index in enumerate(table.numeric if table.groups else ()):
        header[index] = f"{_markdown(table.groups[place // table.span])}: {header[index]}"
    grid = "\n".join(map(line, (header, rule, *body)))
    notes = " ".join(map(_markdown, table.notes))
    return "\n\n".join(filter(None, (f"### {_markdown(table.title)}", grid, notes))) + "\n"


def to_latex(table: Table) -> str:
    """A float that needs booktabs. Groups that do not fit side by side go on below."""
    label = table.label or re.sub(r"[^a-z0-9]+", "-", one_line(table.title).lower()).strip("-")
    notes = " ".join(map(as_latex_text, table.notes))
    lines = [
        r"\begin{table*}",
        r"\centering\scriptsize\setlength{\tabcolsep}{2pt}",
        rf"\caption{{{as_latex_text(table.title)}.}}",
        rf"\label{{tab:{label}}}",
        "\n\\par\\medskip\n".join(map(_tabular, table.split())),
        *([rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright {notes}}}"] if notes else []),
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _tabular(table: Table) -> str:
    def cited(text: str) -> str:
        keys = table.citations.get(text)
        return as_latex_text(text) + (rf"~\cite{{{','.join(keys)}}}" if keys else "")

    marked = _cells(table, as_latex_text, r"\textbf{{{}}}")
    span, start = table.span, table.numeric.start
    header, *body = (
        " & ".join([cited(plain[0]), *cells[1:]]) + r" \\"
        for plain, cells in zip((table.header, *table.rows), marked, strict=True)
    )
    # Names come before the numbers, and sentences, which must wrap, after them.
    alignment = "l" * start + "r" * len(table.numeric)
    alignment += "p{5cm}" * (len(table.header) - len(alignment))
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    if table.groups:
        spanning = (rf"\multicolumn{{{span}}}{{c}}{{{cited(group)}}}" for group in table.groups)
        rules = (rf"\cmidrule(lr){{{left + 1}-{left + span}}}" for left in table.numeric[::span])
        lines += ["& " * start + " & ".join(spanning) + r" \\", "".join(rules)]
    return "\n".join([*lines, header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])


def to_html(table: Table) -> str:
    """The grid and its notes, without the title."""
    notes = "".join(f"<li>{html.escape(note)}</li>" for note in table.notes)
    return "".join(map(_html_grid, table.split())) + f'<ul class="notes">{notes}</ul>'


def _html_grid(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        inner = (f'<{tag} class="{kinds.get(i, "text")}">{c}</{tag}>' for i, c in enumerate(cells))
        return f"<tr>{''.join(inner)}</tr>\n"

    kinds = dict.fromkeys(range(table.numeric.start), "name")
    kinds |= dict.fromkeys(table.numeric, "number")
    header, *body = _cells(table, html.escape, "<strong>{}</strong>")
    groups = "".join(
        f'<th class="group" colspan="{table.span}">{html.escape(group)}</th>'
        for group in table.groups
    )
    heading = f"<tr>{'<td></td>' * table.numeric.start}{groups}</tr>" if groups else ""
    return (
        f'<div class="scroll"><table><thead>{heading}{row(header, "th")}</thead>'
        f"<tbody>{''.join(row(cells, 'td') for cells in body)}</tbody></table></div>"
    )


def _cells(table: Table, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    return [
        [bold.format(escape(cell)) if isinstance(cell, Best) else escape(cell) for cell in row]
        for row in (table.header, *table.rows)
    ]


def _markdown(text: str) -> str:
    """An underscore inside a word means nothing, and is left readable."""
    escaped = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return html.escape(escaped, quote=False)


def as_latex_text(text: str) -> str:
    """A flag's two hyphens are kept apart, or they would be set as a dash."""
    escaped = re.sub("-(?=-)", "-{}", one_line(text).translate(_LATEX))
    # pdfLaTeX stops at a character that it has no glyph for.
    return re.sub(r"[^\x00-\xff“”‘’…]", lambda match: f"{{[}}U+{ord(match[0]):04X}{{]}}", escaped)


@dataclass(frozen=True)
class Tabulation:
    """Some results, ready for any format.

    Attributes:
        document: For JSON.
        records: For CSV: a line each, all with the same keys.
        tables: For people.
    """

    document: Mapping[str, Any]
    records: Sequence[Mapping[str, Any]]
    tables: Sequence[Table]

    def to_text(self, format: str) -> str:
        match values.checked("format", format, values.one_of(*FORMATS)):
            case "json":
                return to_json(self.document)
            case "csv":
                return to_csv(list(self.records[0]), [[*each.values()] for each in self.records])
            case "markdown":
                return "\n".join(map(to_markdown, self.tables))
        return "\n".join(map(to_latex, self.tables))


def to_json(value: Any) -> str:
    """JSON with null for NaN and the infinities, which JSON has no words for."""
    loose = json.dumps(public(value), default=lambda array: public(array.tolist()))
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=2) + "\n"


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV with numbers at full precision, and an empty cell for None and NaN."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_csv_cell(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        text = public(value).replace("\r", "\n")
        is_formula = text.lstrip(" ").startswith(_FORMULA_STARTS) and not _NUMBERS.fullmatch(text)
        return f"'{text}" if is_formula else text
    return None if isinstance(value, float) and math.isnan(value) else value
