"""The results as data: the JSON record and the CSV table."""

from dataclasses import asdict
from typing import Any

from hsisr_cli.benchmarking.plan import PROTOCOL
from hsisr_cli.benchmarking.results import (
    LATER_METRICS,
    QUANTITIES,
    Comparison,
    ResultRow,
    Results,
    Run,
)
from hsisr_cli.benchmarking.store import FORMAT_VERSION
from hsisr_cli.io.tables.export import to_csv
from hsisr_cli.solvers.users_code import users_code_checksum
from hsisr_cli.wording import describe_value, describe_values

_PROTOCOL_COLUMNS = ("ratio", "srf", "psf", "snr_hsi", "snr_msi", "shift")
_FIGURE_COLUMNS = tuple(name for quantity in QUANTITIES for name in (quantity, f"{quantity}_std"))
# At the end of a line, so that the earlier columns keep their places.
_LATER_COLUMNS = tuple(name for metric in LATER_METRICS for name in (metric, f"{metric}_std"))


def as_record(results: Results) -> dict[str, Any]:
    rows = [(found, *entry) for found in results.comparisons for entry in found.all_rows()]
    return {
        "format_version": FORMAT_VERSION,
        "environment": results.environment,
        "seeds": results.seeds,
        "blind": results.blind,
        "psnr_peak": "band",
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


def as_csv(results: Results) -> str:
    """A line for each data set, protocol and method, with means and standard deviations."""
    used = {key for comparison in results.comparisons for key in comparison.protocol}
    header = (
        *("dataset", "method", "label", "reconstruction", "settings"),
        *(*_PROTOCOL_COLUMNS, "blind", "seeds", *_FIGURE_COLUMNS, "error"),
        *(key for key in PROTOCOL if key in used - {*_PROTOCOL_COLUMNS}),
        *_LATER_COLUMNS,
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
            }
            lines.append([record.get(column) for column in header])
    return to_csv(header, lines)


def _row_record(comparison: Comparison, row: ResultRow) -> dict[str, Any]:
    figures = [
        value
        for quantity in (*QUANTITIES, *LATER_METRICS)
        for value in (row.mean(quantity), row.spread(quantity))
    ]
    return {
        "dataset": comparison.scene.name,
        "method": row.variant.method,
        "label": row.variant.label,
        "reconstruction": row.variant.reconstruction,
        **dict(zip(_FIGURE_COLUMNS + _LATER_COLUMNS, figures, strict=True)),
        "error": row.error,
        "published": comparison.published_figures(row.variant) or None,
        "shape": comparison.shape,
        "protocol": comparison.protocol,
        "parameters": row.parameters,
        "method_source_sha256": users_code_checksum(row.variant.method),
        "runs": [_run_record(comparison, run) for run in row.runs],
    }


def _run_record(comparison: Comparison, run: Run) -> dict[str, Any]:
    record = {
        "seed": run.seed,
        "sha256": comparison.checksums.get(run.seed),
        "reused": run.reused,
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
