from markdown_it import MarkdownIt

from hsisr_cli.benchmarking.report.tables import all_tables
from hsisr_cli.plotting.tables import Best, Table, to_latex, to_markdown


def table_of(name):
    return Table("Title", ["Method", "PSNR"], [[name, Best("3 ± 1")]], range(1, 2))


def test_the_best_is_the_highest_psnr_and_the_lowest_angle(run):
    (table,) = all_tables(run("bicubic", "glp", parameters={"tuning": "noise-aware"}))
    assert [[isinstance(cell, Best) for cell in row[2:4]] for row in table.rows] == [
        [False, False],
        [True, True],
    ]


def test_markdown_renders_a_name_as_it_was_typed():
    text = to_markdown(table_of("a|b *c* _d_ [e](f) <i>\n`g`"))
    page = MarkdownIt().enable("table").render(text)
    assert "<td>a|b *c* _d_ [e](f) &lt;i&gt; `g`</td>" in page
    assert "<strong>3 ± 1</strong>" in page


def test_latex_holds_no_command_from_a_name():
    expected = r"{[}\textbackslash{}input\{a\_b\} \& 5\% & \textbf{3 $\pm$ 1} \\"
    assert expected in to_latex(table_of(r"[\input{a_b} & 5%")).splitlines()


def test_latex_keeps_the_hyphens_of_a_flag():
    assert "Add -{}-download" in to_latex(table_of("Add --download"))
