"""The results as data: the JSON record and the CSV table."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from hsisr_cli.benchmarking.plan import PROTOCOL
from hsisr_cli.benchmarking.report.tables import all_tables
from hsisr_cli.benchmarking.results import (
    UNREFERENCED_METRICS,
    Comparison,
    ResultRow,
    Results,
    Run,
)
from hsisr_cli.benchmarking.store import FORMAT_VERSION
from hsisr_cli.metrics.registry import METRICS
from hsisr_cli.plotting.tables import Tabulation
from hsisr_cli.solvers.registry import unlabelled
from hsisr_cli.solvers.users_code import users_code_checksum
from hsisr_cli.wording import describe_value, describe_values

_PROTOCOL_COLUMNS = ("ratio", "srf", "psf", "snr_hsi", "snr_msi", "shift")


def as_record(results: Results) -> dict[str, Any]:
    """The content of results.json."""
    rows = [(found, *entry) for found in results.comparisons for entry in found.all_rows()]
    return {
        "format_version": FORMAT_VERSION,
        "environment": results.environment,
        "seeds": results.seeds,
        "blind": results.blind,
        "psnr_peak": results.peak,
        "results": [_row_record(found, row) for found, study, row in rows if study is None],
        "studies": [
            {"study": study, **_row_record(found, row)} for found, study, row in rows if study
        ],
        "border": results.border,
        "collections": [
            _row_record(found, row) | {"scenes": found.scene_count, "runs": []}
            for found in results.means
            for row in found.rows
        ],
        "skipped": list(map(asdict, results.skipped)),
    }


def tabulate(results: Results, *, in_full: bool = True) -> Tabulation:
    return Tabulation(as_record(results), _lines(results), all_tables(results, in_full=in_full))


def _lines(results: Results) -> list[dict[str, Any]]:
    """A line for each data set, protocol and method, with means and standard deviations."""
    used = {key for comparison in results.comparisons for key in comparison.protocol}
    header = (
        *("dataset", "method", "label", "reconstruction", "settings"),
        *(key for key in (*PROTOCOL, "window") if key in {*used, *_PROTOCOL_COLUMNS}),
        *("blind", "seeds", *_with_spreads(_quantities(results.comparisons[0]))),
        *(() if results.has_references else ("verdict",)),
        *("psnr_peak", "read_as", "error"),
    )
    lines = []
    for comparison in (*results.comparisons, *results.means):
        for row in comparison.rows:
            record = _row_record(comparison, row) | comparison.protocol
            record |= {
                "settings": describe_values(row.variant.settings),
                "shift": describe_value(record.get("shift", "")),
                "blind": results.blind,
                "seeds": len(results.seeds),
                "psnr_peak": results.peak,
                "read_as": "; ".join(map(describe_values, row.readings)),
            }
            lines.append({column: record.get(column) for column in header})
    return lines


def _with_spreads(quantities: Iterable[str]) -> list[str]:
    return [name for quantity in quantities for name in (quantity, f"{quantity}_std")]


def _quantities(comparison: Comparison) -> tuple[str, ...]:
    without_reference = () if comparison.scene.images.reference else UNREFERENCED_METRICS
    return (*METRICS, *without_reference, "seconds", "peak_memory_bytes")


def _row_record(comparison: Comparison, row: ResultRow) -> dict[str, Any]:
    quantities, outside = _quantities(comparison), row.variant.outside
    figures = [value for key in quantities for value in (row.mean(key), row.spread(key))]
    return {
        "dataset": comparison.scene.name,
        "method": unlabelled(row.variant.method),
        "label": row.variant.label,
        "reconstruction": row.variant.reconstruction,
        **dict(zip(_with_spreads(quantities), figures, strict=True)),
        **({} if comparison.scene.images.reference else {"verdict": row.verdict}),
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
    record = {
        "seed": run.seed,
        "sha256": comparison.checksums.get(run.seed),
        "reused": run.reused,
        "file": run.file,
        "error": run.error,
    }
    if not (found := run.measurement):
        return record
    return (
        record
        | found.quantities
        | {
            "threads": found.threads,
            "warnings": found.warnings,
            "band_psnr": found.band_psnr,
            "convergence": found.convergence,
        }
    )
