"""An image's grid and bands as labelled coordinates, by the CF conventions."""

import json
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.raster.grids import Grid
from hsisr_cli.raster.source import TEXT_LIST, Metadata, band_lists

DIMENSIONS = ("band", "y", "x")
GRID_MAPPING = "spatial_ref"
RECORD_ATTRIBUTE = "hsisr_record"


class Coordinate(NamedTuple):
    """In the order that xarray takes."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]
    attributes: dict[str, Any]


def cube_attributes(metadata: Metadata) -> dict[str, str]:
    attributes = {
        **metadata.tags,
        "units": metadata.units,
        "time_coverage_start": metadata.acquired,
        "grid_mapping": metadata.grid and GRID_MAPPING,
        RECORD_ATTRIBUTE: metadata.record and json.dumps(dict(metadata.record)),
    }
    return {key: value for key, value in attributes.items() if isinstance(value, str)}


def coordinates(shape: tuple[int, int, int], metadata: Metadata) -> dict[str, Coordinate]:
    rows, cols, bands = shape
    good = ~np.isin(np.arange(bands), metadata.bad_bands)
    lists = band_lists(metadata)
    along_bands: dict[str, tuple[Any, dict[str, Any]]] = {
        "band": (np.arange(1, bands + 1, dtype=np.int32), {}),
        "wavelength": (
            metadata.wavelengths,
            {"units": "nm", "standard_name": "radiation_wavelength"},
        ),
        "fwhm": (metadata.fwhm, {"units": "nm"}),
        "band_name": (metadata.band_names, {}),
        "good_wavelengths": (None if good.all() else good.astype(np.int8), {}),
    }
    for key, texts in lists.items():
        along_bands[key] = (texts if key.startswith(TEXT_LIST) else list(map(float, texts))), {}
    found = {
        name: Coordinate(("band",), np.array(values), attributes)
        for name, (values, attributes) in along_bands.items()
        if values is not None
    }
    return found | (_grid_coordinates(metadata.grid, rows, cols) if metadata.grid else {})


def _grid_coordinates(grid: Grid, rows: int, cols: int) -> dict[str, Coordinate]:
    a, b, c, d, e, f = grid.transform
    mapping: dict[str, Any] = {"GeoTransform": " ".join(map(repr, (c, a, b, f, d, e)))}
    labels: dict[str, dict[str, Any]] = {"X": {"axis": "X"}, "Y": {"axis": "Y"}}
    if grid.crs:
        from pyproj import CRS

        crs = CRS(grid.crs)
        mapping |= crs.to_cf() | {"crs_wkt": grid.crs, "spatial_ref": grid.crs}
        labels |= {axis["axis"]: axis for axis in crs.cs_to_cf()}
    found = {GRID_MAPPING: Coordinate((), np.array(0, np.int32), mapping)}
    # A turned grid has no coordinates along its axes, and lives in GeoTransform alone.
    if b == d == 0:
        found["x"] = Coordinate(("x",), c + a * (np.arange(cols) + 0.5), labels["X"])
        found["y"] = Coordinate(("y",), f + e * (np.arange(rows) + 0.5), labels["Y"])
    return found
