"""What a benchmark writes: its folder, and the records in its JSON and CSV files."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hsisr_cli.benchmarking.plan import PROTOCOL, UNREFERENCED_METRICS
from hsisr_cli.benchmarking.report.tables import COSTS, all_tables, as_bibtex, main_tables
from hsisr_cli.benchmarking.results import FORMAT_VERSION, Comparison, ResultRow, Results, Run
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import atomic_path, check_output
from hsisr_cli.io.guards import claim, exclusive
from hsisr_cli.metrics.registry import METRICS
from hsisr_cli.plotting.tables import Tabulation, to_latex
from hsisr_cli.solvers.registry import unlabelled, users_code_checksum
from hsisr_cli.wording import describe_value, describe_values

DEFAULT_FOLDER = "benchmark"
REPORT, FIGURES, RUNS = "report.html", "figures", "runs"
_SUMMARY, _BIBLIOGRAPHY = "table.tex", "references.bib"

_RESULTS = {
    "results.json": "json",
    "results.csv": "csv",
    "results.md": "markdown",
    "results.tex": "latex",
}
_OUTPUTS = (REPORT, *_RESULTS, _SUMMARY, _BIBLIOGRAPHY, FIGURES)
_PROTOCOL_COLUMNS = ("ratio", "srf", "psf", "snr_hsi", "snr_msi", "shift")


def default_folder(*, overwrite: bool) -> Path:
    """The first that holds no finished benchmark: a new one, or one to resume."""
    numbered = (Path(f"{DEFAULT_FOLDER}-{number}") for number in itertools.count(2))
    defaults = itertools.chain([Path(DEFAULT_FOLDER)], numbered)
    return next(f for f in defaults if not f.is_file() and (overwrite or not _taken(f)))


def check_folder(folder: Path, *, overwrite: bool) -> Path:
    """Refuse, before any run, a folder that holds a finished benchmark or an input."""
    for name in _OUTPUTS:
        claim(folder / name, folder / name)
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
        for name in (REPORT, *_RESULTS):
            check_output(folder / name, overwrite=True)
        yield


def write_outputs(results: Results, folder: Path) -> None:
    """Everything is made before anything is written, so that Ctrl-C leaves a run to resume."""
    from hsisr_cli.benchmarking.report.page import make_report

    (page, figures), tabulation = make_report(results), tabulate(results)
    texts = {name: tabulation.to_text(kind) for name, kind in _RESULTS.items()} | {REPORT: page}
    texts[_SUMMARY] = "\n".join(map(to_latex, main_tables(results)))
    texts[_BIBLIOGRAPHY] = as_bibtex(results)
    files = {folder / name: text.encode(errors="replace") for name, text in texts.items()}
    files |= {folder / FIGURES / name: content for name, content in figures.items()}
    for path, content in files.items():
        path.parent.mkdir(exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)


def _taken(folder: Path) -> list[Path]:
    return [folder / name for name in _OUTPUTS if (folder / name).exists()]


def as_record(results: Results) -> dict[str, Any]:
    """The content of results.json."""
    rows = [(found, *entry) for found in results.comparisons for entry in found.all_rows()]
    return {
        "format_version": FORMAT_VERSION,
        "environment": results.environment,
        "seeds": results.plan.seeds,
        "blind": results.plan.blind,
        "psnr_peak": results.plan.peak,
        "results": [_row_record(found, row) for found, study, row in rows if study is None],
        "studies": [
            {"study": study, **_row_record(found, row)} for found, study, row in rows if study
        ],
        "border": results.plan.border,
        "collections": [
            _row_record(found, row) | {"scenes": found.scene_count, "runs": []}
            for found in results.means
            for row in found.rows
        ],
        "skipped": list(map(asdict, results.skipped)),
    }


def tabulate(results: Results, *, with_summary: bool = True) -> Tabulation:
    tables = all_tables(results, with_summary=with_summary)
    return Tabulation(as_record(results), _lines(results), tables)


def _lines(results: Results) -> list[dict[str, Any]]:
    """A line for each data set, protocol and method, with means and standard deviations."""
    used = {*_PROTOCOL_COLUMNS, *(key for found in results.comparisons for key in found.protocol)}
    protocol = [key for key in (*PROTOCOL, "window") if key in used]
    return [
        {
            **_identity(comparison, row),
            "settings": describe_values(row.variant.settings),
            **{key: comparison.protocol.get(key) for key in protocol},
            "shift": describe_value(comparison.protocol.get("shift", "")),
            "blind": results.plan.blind,
            "seeds": len(results.plan.seeds),
            **_figures(comparison, row),
            "psnr_peak": results.plan.peak,
            "read_as": "; ".join(map(describe_values, row.readings)),
            "error": row.error,
        }
        for comparison in (*results.comparisons, *results.means)
        for row in comparison.rows
    ]


def _identity(comparison: Comparison, row: ResultRow) -> dict[str, Any]:
    return {
        "dataset": comparison.scene.name,
        "method": unlabelled(row.variant.method),
        "label": row.variant.label,
        "origin": row.variant.origin,
        "reconstruction": row.variant.origin == "reconstructed",
    }


def _figures(comparison: Comparison, row: ResultRow) -> dict[str, Any]:
    is_judged, figures = comparison.scene.images.reference is None, dict[str, Any]()
    for key in (*METRICS, *(UNREFERENCED_METRICS if is_judged else ()), *COSTS):
        figures |= {key: row.mean(key), f"{key}_std": row.spread(key)}
    return figures | ({"verdict": row.verdict} if is_judged else {})


def _row_record(comparison: Comparison, row: ResultRow) -> dict[str, Any]:
    outside = row.variant.outside
    return {
        **_identity(comparison, row),
        **_figures(comparison, row),
        "error": row.error,
        "published": comparison.published_figures(row.variant) or None,
        "shape": comparison.shape,
        "protocol": comparison.protocol,
        "parameters": row.parameters,
        "method_source_sha256": None if outside else users_code_checksum(row.variant.method),
        "source": outside and outside.record(),
        "read_as": row.readings,
        "runs": [_run_record(comparison, run) for run in row.runs],
    }


def _run_record(comparison: Comparison, run: Run) -> dict[str, Any]:
    record: dict[str, Any] = {
        "seed": run.seed,
        "sha256": comparison.checksums.get(run.seed),
        "reused": run.reused,
        "file": run.file,
        "error": run.error,
    }
    if found := run.measurement:
        details = ("threads", "warnings", "band_psnr", "convergence")
        record |= found.quantities | {key: getattr(found, key) for key in details}
    return record
