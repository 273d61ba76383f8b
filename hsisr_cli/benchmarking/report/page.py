"""The report: one HTML file that needs no other, no network and no script."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape

from hsisr_cli.benchmarking.report import figures, tables
from hsisr_cli.benchmarking.results import Comparison, Results, summarised
from hsisr_cli.benchmarking.variants import Variant
from hsisr_cli.plotting.figures import CaptionedFigure
from hsisr_cli.plotting.pages import figure_html, make_page
from hsisr_cli.plotting.style import render
from hsisr_cli.plotting.tables import Table, to_html
from hsisr_cli.solvers.registry import find_method
from hsisr_cli.wording import count_of, describe_values


@dataclass(frozen=True)
class Report:
    """The page, and the figures in it as PNG and PDF files by name."""

    html: str
    figures: dict[str, bytes]


def make_report(results: Results) -> Report:
    """The page, with a section for each data set or collection."""
    images: dict[str, bytes] = {}
    sections = [
        (name, "".join(_dataset_parts(comparisons, results, number, images)))
        for number, (name, comparisons) in enumerate(results.by_dataset().items(), start=1)
    ]
    if len(results.summarised) > 1 or results.means:
        sections.insert(0, ("All data sets", to_html(tables.summary_table(results))))
    if skipped := tables.skipped_table(results):
        sections.append(("Not run", to_html(skipped)))
    sections += [("Methods", to_html(_methods_table(results))), ("Record", _record(results))]
    return Report(make_page("Fusion benchmark", _summary(results), sections), images)


def _summary(results: Results) -> str:
    failed = sum(run.error is not None for run in results.runs)
    version, date = results.environment["hsisr"], results.environment["date"][:10]
    runs = count_of(len(results.runs), "run")
    return f"hsisr {version} · {date} · {runs}, {failed or 'none'} failed"


def _dataset_parts(
    comparisons: Sequence[Comparison], results: Results, number: int, images: dict[str, bytes]
) -> Iterator[str]:
    def drawn(figures: Iterable[CaptionedFigure]) -> Iterator[str]:
        for figure in figures:
            stem = re.sub(
                r"[^\w-]+", "-", f"{number}-{comparisons[0].scene.name[:58]}-{figure.name}"
            )
            images[f"{stem}.png"], images[f"{stem}.pdf"] = render(figure.draw, "png", "pdf")
            yield figure_html(figure.title, figure.caption, images[f"{stem}.png"])

    first = comparisons[0]
    if dataset := first.scene.dataset:
        credit = dataset.credit and f"Data: {dataset.credit}"
        yield f"<p>{'<br>'.join(map(escape, filter(None, (dataset.description, credit))))}</p>"
    for table in tables.dataset_tables(comparisons, results):
        yield _titled(table) if len(comparisons) > 1 else to_html(table)
    if results.has_references:
        yield from drawn(figures.sweep_figures(summarised(comparisons)))
    if first.in_detail and (first.condition or results.seeds[1:] or first.scene.collection):
        scene = {"scene": first.scene.key} if first.scene.collection else {}
        shown = describe_values({**scene, **first.condition, "seed": results.seeds[0]})
        yield f"<h3>In detail</h3><p>The images and curves below are for {escape(shown)}.</p>"
    yield from drawn(figures.comparison_figures(first, results.peak))
    if ablation := tables.ablation_table(first):
        yield _titled(ablation)
    yield from drawn(figures.study_figures(first))


def _titled(table: Table) -> str:
    return f"<h3>{escape(table.title)}</h3>{to_html(table)}"


def _methods_table(results: Results) -> Table:
    variants = {row.variant.method: row.variant for row in results.comparisons[0].rows}
    rows = list(map(_method_row, variants.values()))
    notes = [
        "Every method that was run got the same two images, in a process that never held the "
        "reference. Time is by the wall clock, and memory is that process's peak. A command's "
        "time includes starting it, and reading and writing its files.",
        "Where a method has two settings, “authors” is the published one, and “noise-aware” "
        "follows the noise that is measured in the images.",
    ]
    return Table("Methods", ("Method", "Summary", "Source"), rows, notes=notes)


def _method_row(variant: Variant) -> tuple[str, str, str]:
    if variant.outside:
        return variant.method, variant.outside.summary, ""
    method = find_method(variant.method)
    return (
        variant.method + " (reconstruction)" * method.reconstruction,
        method.summary,
        method.citation,
    )


def _record(results: Results) -> str:
    software = [(key, str(value)) for key, value in results.environment.items()]
    parameters = [
        (found.title, row.variant.label, describe_values(row.parameters))
        for found in results.comparisons
        for row in found.rows
    ]
    checksums = [
        (f"{found.title}, seed {seed}, {image}", checksum)
        for found in results.comparisons
        for seed, by_image in found.checksums.items()
        for image, checksum in by_image.items()
    ]
    folded = (
        Table("Parameters", ("Data set", "Method", "Values"), parameters),
        Table("Checksums", ("Image", "SHA-256 of its float32 values"), checksums),
    )
    return to_html(Table("Software", ("Item", "Value"), software)) + "".join(
        f"<details><summary>{table.title}</summary>{to_html(table)}</details>" for table in folded
    )
