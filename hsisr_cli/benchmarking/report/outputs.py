"""The folder that a benchmark writes."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hsisr_cli.benchmarking.report.bibliography import as_bibtex
from hsisr_cli.benchmarking.report.records import tabulate
from hsisr_cli.benchmarking.report.tables import summary_table
from hsisr_cli.benchmarking.results import Results
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import atomic_path, check_output
from hsisr_cli.io.guards import claim, exclusive
from hsisr_cli.plotting.tables import to_latex

DEFAULT_FOLDER = "benchmark"
REPORT, FIGURES, RUNS = "report.html", "figures", "runs"
_SUMMARY, _BIBLIOGRAPHY = "table.tex", "references.bib"

FILES = {
    "json": "results.json",
    "csv": "results.csv",
    "markdown": "results.md",
    "latex": "results.tex",
}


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

    report, tabulation = make_report(results), tabulate(results)
    texts = {name: tabulation.to_text(kind) for kind, name in FILES.items()} | {REPORT: report.html}
    texts |= {_SUMMARY: to_latex(summary_table(results)), _BIBLIOGRAPHY: as_bibtex(results)}
    files = {folder / name: text.encode(errors="replace") for name, text in texts.items()}
    files |= {folder / FIGURES / name: content for name, content in report.figures.items()}
    for path, content in files.items():
        path.parent.mkdir(exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)


def _outputs(folder: Path) -> list[Path]:
    return [folder / name for name in (REPORT, *FILES.values(), _SUMMARY, _BIBLIOGRAPHY, FIGURES)]


def _taken(folder: Path) -> list[Path]:
    return [path for path in _outputs(folder) if path.exists()]
