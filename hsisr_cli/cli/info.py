"""``hsisr info``: what was understood of a file."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import click

from hsisr_cli.api.options import (
    SimulateKeywords,
)
from hsisr_cli.cli import options
from hsisr_cli.cli.output import print_json, print_table
from hsisr_cli.privacy import public
from hsisr_cli.wording import describe_runs

Summary = dict[str, Any]
MOST_NAMES = 13
LONGEST_RECORD_VALUE = 70


@click.command("info")
@options.argument("file")
@options.declared(SimulateKeywords, "variable", "axes", "nodata")
@options.output_format("table", "json")
def command(file: str, output_format: str, **reading: Any) -> None:
    """Show what is understood of an image or a response table.

    \b
    Examples:
      hsisr info enmap.tif
      hsisr info scene.mat:paviaU --format json
      hsisr info 'R10m/*_B0[2348]_10m.jp2'
      hsisr info responses.xlsx
    """
    from hsisr_cli.inputs.summary import summarize
    from hsisr_cli.io import ReadOptions

    summary = summarize(file, ReadOptions(**reading, flags="--"))
    if output_format == "json":
        print_json(summary)
    elif summary["kind"] == "cube":
        rows = [(label, text) for label, text in _cube_rows(summary) if text]
        print_table(None, rows, title=summary["file"])
    else:
        for table in summary["tables"]:
            _print_response(table, ", ".join(filter(None, (summary["file"], table["sheet"]))))


def _cube_rows(cube: Summary) -> Iterator[tuple[str, str | None]]:
    """Rows with no text are left out, but for the three whose absence matters to a fusion."""
    yield "Product", cube["product"]
    yield "Acquired", cube["acquired"]
    yield "Format", cube["format"]
    yield "Variable", cube["variable"]
    yield "Size", f"{cube['rows']} rows × {cube['cols']} columns × {cube['bands']} bands"
    yield "Stored as", cube["dtype"]
    yield "Wavelengths", _wavelengths(cube["wavelengths_nm"]) if cube["wavelengths_nm"] else "none"
    yield "FWHM", cube["fwhm_nm"] and f"{_span(cube['fwhm_nm'])} nm"
    yield "Band names", cube["band_names"] and _names(cube["band_names"])
    yield "Bad bands", describe_runs(cube["bad_bands"])
    yield "Units", cube["units"]
    yield "Scale", cube["scales"] and _span(cube["scales"])
    yield "Offset", cube["offsets"] and _span(cube["offsets"])
    yield "Nodata", "none" if cube["nodata"] is None else f"{cube['nodata']:.9g}"
    yield "CRS", cube["crs"]
    yield "Grid", _grid(cube) if cube["transform"] else cube["placed_by"] or "none"
    yield "Response", cube["sensor"]
    yield "Cloud mask", "the product's own" if cube["has_cloud_mask"] else None
    note = " (in a sample)" if cube["sampled"] else ""
    values = "none" if cube["minimum"] is None else _span([cube["minimum"], cube["maximum"]])
    yield "Values", values + note
    yield "Missing", cube["missing_fraction"] and f"{100 * cube['missing_fraction']:.3g}%{note}"
    yield "Empty bands", cube["empty_bands"] and describe_runs(cube["empty_bands"]) + note
    yield from ((f"Tag: {key}", _brief(text)) for key, text in cube["tags"].items())
    yield "Band tags", ", ".join(dict.fromkeys(k for band in cube["band_tags"] or () for k in band))
    yield from _record_rows(cube["record"] or {})


def _print_response(table: Summary, title: str) -> None:
    if table["kind"] == "wavelengths":
        centres = table["wavelengths_nm"]
        print_table(None, [(f"{len(centres)} wavelengths", _wavelengths(centres))], title=title)
        return
    if table["kind"] == "matrix":
        size = f"{table['rows']} rows × {table['cols']} columns, with no wavelengths"
        print_table(None, [("Matrix", size), ("Row sums", _span(table["row_sums"]))], title=title)
        return
    keys = ("centre_nm", "start_nm", "end_nm")
    rows = [
        [band["name"], *(f"{band[k]:.1f}" if band[k] else "" for k in keys), f"{band['peak']:.3g}"]
        for band in table["bands"]
    ]
    header = ("Band", "Centre (nm)", "Half peak from", "to", "Peak")
    print_table(header, rows, title=title, numeric=range(1, len(header)))


def _span(values: Sequence[float]) -> str:
    low, high = min(values), max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _wavelengths(centres: Sequence[float]) -> str:
    falls = [band for band, (a, b) in enumerate(pairwise(centres), start=1) if b < a]
    if not falls:
        return f"{_span(centres)} nm"
    if len(falls) == len(centres) - 1:
        return f"{_span(centres)} nm, descending"
    return f"{_span(centres)} nm, falling after band {describe_runs(falls)}"


def _names(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= MOST_NAMES else [names[0], "…", names[-1]])


def _grid(cube: Summary) -> str:
    a, _, x, d, _, y = cube["transform"]
    width, height = cube["pixel_size"]
    rotation = f", rotated by {math.degrees(math.atan2(d, a)):.4g}°" if d else ""
    return f"pixels of {width:.7g} × {height:.7g}, first corner at ({x:.10g}, {y:.10g}){rotation}"


def _record_rows(record: Summary) -> Iterator[tuple[str, str]]:
    """One short line for each recorded value. JSON output has them in full."""
    for key, value in record.items():
        for label, item in value.items() if isinstance(value, dict) else [("", value)]:
            if item is not None and key != "format_version":
                yield f"Record: {key} {label}".strip(), _brief(item)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        value = value.get("name") or ", ".join(f"{key}={item}" for key, item in value.items())
    elif isinstance(value, list) and value and isinstance(value[0], list):
        value = f"{len(value)} × {len(value[0])} matrix"
    text = public(str(value))
    return text if len(text) <= LONGEST_RECORD_VALUE else f"{text[:LONGEST_RECORD_VALUE]}…"
