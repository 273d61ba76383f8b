"""Tables as Markdown, LaTeX and HTML. Whatever a cell holds stays text."""

import html
import re
from collections.abc import Callable, Sequence

from hsisr_cli.benchmarking.report.tables import Best, Table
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


def to_markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = ["---:" if index in table.numeric else "---" for index in range(len(table.header))]
    header, *body = _cells(table, _markdown, "**{}**")
    grid = "\n".join(map(line, (header, rule, *body)))
    notes = " ".join(map(_markdown, table.notes))
    return "\n\n".join(filter(None, (f"### {_markdown(table.title)}", grid, notes))) + "\n"


def to_latex(table: Table) -> str:
    """A float that needs no package."""
    alignment = "".join(
        "r" if index in table.numeric else "p{6cm}" if index else "l"
        for index in range(len(table.header))
    )
    header, *body = (" & ".join(row) + r" \\" for row in _cells(table, _latex, r"\textbf{{{}}}"))
    lines = [
        r"\begin{table*}",
        r"\centering\small",
        rf"\caption{{{_latex(' '.join((f'{table.title}.', *table.notes)))}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        *(r"\hline", header, r"\hline", *body, r"\hline"),
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def to_html(table: Table) -> str:
    """The grid and its notes, without the title."""

    def row(cells: Sequence[str], tag: str) -> str:
        kinds = ("number" if index in table.numeric else "text" for index in range(len(cells)))
        inner = (
            f'<{tag} class="{kind}">{cell}</{tag}>' for kind, cell in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>\n"

    header, *body = _cells(table, html.escape, "<strong>{}</strong>")
    notes = "".join(f"<li>{html.escape(note)}</li>" for note in table.notes)
    return (
        f'<div class="scroll"><table><thead>{row(header, "th")}</thead>'
        f"<tbody>{''.join(row(cells, 'td') for cells in body)}</tbody></table></div>"
        f'<ul class="notes">{notes}</ul>'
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


def _latex(text: str) -> str:
    """A flag's two hyphens are kept apart, or they would be set as a dash."""
    return re.sub("-(?=-)", "-{}", one_line(text).translate(_LATEX))
