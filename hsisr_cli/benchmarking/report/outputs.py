"""The folder that a benchmark writes."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from hsisr_cli.benchmarking.report.bibliography import as_bibtex
from hsisr_cli.benchmarking.report.records import as_csv, as_record
from hsisr_cli.benchmarking.report.tables import all_tables, summary_table
from hsisr_cli.benchmarking.results import Results
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import atomic_path, check_output
from hsisr_cli.io.ledger import claim
from hsisr_cli.io.scratch import exclusive
from hsisr_cli.io.tables.export import to_json
from hsisr_cli.plotting.markup import Table, to_latex, to_markdown

DEFAULT_FOLDER = "benchmark"
REPORT, FIGURES, RUNS = "report.html", "figures", "runs"
_SUMMARY, _BIBLIOGRAPHY = "table.tex", "references.bib"

FORMATS: dict[str, Callable[[Results], str]] = {
    "json": lambda results: to_json(as_record(results)),
    "csv": as_csv,
    "markdown": lambda results: "\n".join(map(to_markdown, _with_summary(results))),
    "latex": lambda results: "\n".join(map(to_latex, _with_summary(results))),
}
FILES = {
    "json": "results.json",
    "csv": "results.csv",
    "markdown": "results.md",
    "latex": "results.tex",
}


def _with_summary(results: Results) -> list[Table]:
    """With no citations here, so that these tables need no bibliography."""
    summary = replace(summary_table(results), citations={}, label="summary")
    return [*[summary] * (len(results.summarised) > 1), *all_tables(results)]


def default_folder(*, overwrite: bool) -> Path:
    """The first that holds no finished benchmark: a new one, or one to resume."""
    numbered = (Path(f"{DEFAULT_FOLDER}-{number}") for number in itertools.count(2))
    defaults = itertools.chain([Path(DEFAULT_FOLDER)], numbered)
    return next(f for f in defaults if not f.is_file() and (overwrite or not _taken(f)))


def check_folder(folder: Path, *, overwrite: bool) -> Path:
    """Refuse, before any run, a folder that holds a finished benchmark or an input."""
    for path in _outputs(folder):
        claim(path, path)
    if (taken := _taken(folder)) and not overwrite:
        raise HsisrError(
            f"{taken[0]} exists. Name another folder with -o, or give --overwrite, which reuses "
            "the runs that are still valid."
        )
    return folder


@contextmanager
def own_folder(folder: Path, *, overwrite: bool) -> Iterator[None]:
    """Keep other benchmarks out. Find out now, not after the runs, if it cannot be written."""
    folder.mkdir(parents=True, exist_ok=True)
    busy = f"Another benchmark is writing to {folder}. Wait for it, or name another folder with -o."
    with exclusive(folder / REPORT, busy):
        # Another may have finished while the scenes were opened.
        check_folder(folder, overwrite=overwrite)
        for name in (REPORT, *FILES.values()):
            check_output(folder / name, overwrite=True)
        yield


def write_outputs(results: Results, folder: Path) -> None:
    """Everything is made before anything is written, so that Ctrl-C leaves a run to resume."""
    from hsisr_cli.benchmarking.report.page import make_report

    report = make_report(results)
    texts = {name: FORMATS[kind](results) for kind, name in FILES.items()} | {REPORT: report.html}
    texts |= {_SUMMARY: to_latex(summary_table(results)), _BIBLIOGRAPHY: as_bibtex(results)}
    write_files(folder, texts, report.figures)


def write_files(folder: Path, texts: Mapping[str, str], figures: Mapping[str, bytes]) -> None:
    """Write the texts to the folder and the figures to its subfolder, by their file names."""
    files = {folder / name: text.encode(errors="replace") for name, text in texts.items()}
    files |= {folder / FIGURES / name: content for name, content in figures.items()}
    for path, content in files.items():
        path.parent.mkdir(exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)


def _outputs(folder: Path) -> list[Path]:
    return [folder / name for name in (REPORT, *FILES.values(), _SUMMARY, _BIBLIOGRAPHY, FIGURES)]


def _taken(folder: Path) -> list[Path]:
    return [path for path in _outputs(folder) if path.exists()]
