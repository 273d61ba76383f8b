"""What was understood of a file, as JSON values."""

import math
from typing import Any

import numpy as np
from rasterio.crs import CRS

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs.reading import open_cube
from hsisr_cli.io.cells import looks_spectral
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.metadata import in_nanometres
from hsisr_cli.io.paths import UnknownFormatError
from hsisr_cli.io.source import FileSource, ReadOptions, describe_order
from hsisr_cli.io.spectral_tables import Curves, read_response_sheets
from hsisr_cli.raster import Array, Metadata

SURVEYED_VALUES = 2**26
"""A larger cube is described from windows spread over it."""
WINDOW_VALUES = 2**22
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".spc", ".xlsx", ".xls", ".ods")

Summary = dict[str, Any]


def summarize(path: PathLike, options: ReadOptions) -> Summary:
    """Describe a cube, or failing that a response table. Band numbers count from 1."""
    try:
        source = open_cube(path, options)
    except UnknownFormatError as error:
        try:
            sheets = read_response_sheets(error.path)
        except HsisrError as table_error:
            is_table = error.path.suffix.lower() in TABLE_SUFFIXES
            raise (table_error if is_table else error) from None
        tables = [
            {"sheet": title or None, **_describe_table(each)} for title, each in sheets.items()
        ]
        return {"file": error.name, "kind": "table", "tables": tables}
    return _describe_cube(source)


def _describe_cube(source: FileSource) -> Summary:
    metadata, (rows, cols, bands) = source.metadata, source.shape
    product, grid = metadata.product, metadata.grid
    return {
        "file": source.name,
        "kind": "cube",
        "format": source.format,
        "variable": source.variable,
        "rows": rows,
        "cols": cols,
        "bands": bands,
        "dtype": source.dtype.name,
        "axes": describe_order(source.order),
        "wavelengths_nm": metadata.wavelengths,
        "fwhm_nm": metadata.fwhm,
        "band_names": metadata.band_names,
        "bad_bands": [band + 1 for band in metadata.bad_bands],
        "units": metadata.units,
        "scales": metadata.scales,
        "offsets": metadata.offsets,
        "nodata": metadata.nodata,
        "crs": grid and grid.crs and CRS.from_wkt(grid.crs).to_string(),
        "transform": grid and grid.transform,
        "pixel_size": grid and grid.pixel_size[::-1],
        "placed_by": _placed_by(metadata),
        "product": product and product.name,
        "acquired": metadata.acquired,
        "sensor": product and product.sensor,
        "has_cloud_mask": bool(product and product.mask),
        **_survey(source),
        "tags": dict(metadata.tags),
        "band_tags": metadata.band_tags,
        "record": dict(metadata.record) or None,
    }


def _placed_by(metadata: Metadata) -> str | None:
    if metadata.unread_grid:
        return f"georeferencing that cannot be used: {metadata.unread_grid}"
    if metadata.swath:
        return "a longitude and a latitude for each pixel"
    return "a grid" if metadata.grid else None


def _survey(source: FileSource) -> Summary:
    rows, cols, bands = source.shape
    side = max(1, math.isqrt(WINDOW_VALUES // bands))
    most = math.isqrt(SURVEYED_VALUES // WINDOW_VALUES)
    sampled = rows * cols * bands > SURVEYED_VALUES

    def starts(length: int) -> list[int]:
        if sampled and length > most * side:
            return list(range(0, length - side + 1, (length - side) // (most - 1)))
        return list(range(0, length, side))

    low, high, pixels = math.nan, math.nan, 0
    missing = np.zeros(bands, int)
    for row in starts(rows):
        for col in starts(cols):
            values = source.read(slice(row, row + side), slice(col, col + side))
            low = np.fmin(low, np.fmin.reduce(values, axis=None))
            high = np.fmax(high, np.fmax.reduce(values, axis=None))
            missing += np.isnan(values).sum(axis=(0, 1))
            pixels += values.shape[0] * values.shape[1]
    return {
        "minimum": None if math.isnan(low) else float(low),
        "maximum": None if math.isnan(high) else float(high),
        "missing_fraction": float(missing.mean() / pixels),
        "empty_bands": (np.flatnonzero(missing == pixels) + 1).tolist(),
        "sampled": sampled,
    }


def _describe_table(response: Curves | Array) -> Summary:
    if not isinstance(response, Curves):
        rows, cols = response.shape
        if cols == 1 and looks_spectral(response):
            return {"kind": "wavelengths", "wavelengths_nm": in_nanometres(response.ravel())}
        sums = [float(f"{total:.9g}") for total in response.sum(axis=1)]
        return {"kind": "matrix", "rows": rows, "cols": cols, "row_sums": sums}
    curves = [
        {"name": name, **_describe_curve(response.wavelengths_nm, values.clip(min=0))}
        for name, values in zip(response.names, response.values, strict=True)
    ]
    return {"kind": "curves", "bands": curves}


def _describe_curve(wavelengths: Array, values: Array) -> Summary:
    """The centre of its area, and the first and last sample at half its peak or above."""
    area = np.trapezoid(values, wavelengths)
    if not area > 0:
        return dict.fromkeys(("centre_nm", "start_nm", "end_nm")) | {"peak": 0.0}
    centre = np.trapezoid(values * wavelengths, wavelengths) / area
    start, end = wavelengths[values >= values.max() / 2][[0, -1]]
    lengths = {"centre_nm": centre, "start_nm": start, "end_nm": end}
    return {key: round(float(nm), 3) for key, nm in lengths.items()} | {"peak": float(values.max())}
