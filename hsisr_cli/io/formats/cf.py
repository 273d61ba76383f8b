"""What labelled dimensions and coordinates say about an array, by the CF conventions.

xarray's arrays, netCDF files and Zarr stores all come here, so that they are read alike.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hsisr_cli.io.axes import Order
from hsisr_cli.io.formats.arrays import StoredArray, as_printed
from hsisr_cli.io.metadata import (
    acquisition_time,
    bad_bands,
    fill_in,
    iso_time,
    nanometres_per,
    numbers,
    record_from_json,
    spectral_metadata,
    with_grid,
)
from hsisr_cli.io.tags import tag_metadata
from hsisr_cli.raster import Cube, Grid, Metadata
from hsisr_cli.raster.coordinates import RECORD_ATTRIBUTE
from hsisr_cli.raster.grids import UnreadGridError, as_wkt
from hsisr_cli.raster.source import TEXT_LIST
from hsisr_cli.raster.swath import Swath

_LONGITUDE = {"lon", "long", "longitude", "degrees_east", "degree_east", "degrees_e", "degree_e"}
_LATITUDE = {"lat", "latitude", "degrees_north", "degree_north", "degrees_n", "degree_n"}
_WAVELENGTH = {"wavelength", "wavelengths", "wl", "wvl", "lambda", "radiation_wavelength"}
_WAVELENGTH |= {"wavelength_3d"}
_ROLES = (
    {"y", "row", "rows", "line", "lines", "downtrack", "height", "northing", "ydim"}
    | {"projection_y_coordinate", *_LATITUDE},
    {"x", "col", "cols", "column", "columns", "sample", "samples", "crosstrack", "width"}
    | {"easting", "xdim", "projection_x_coordinate", *_LONGITUDE},
    {"band", "bands", "channel", "channels", "spectral", "variable", *_WAVELENGTH},
)
_MAPPING_NAMES = ("spatial_ref", "crs")
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "crs", "epsg_code", "epsg", "proj4", "proj:code")
# In pixels: how far coordinates may stray from an even spacing.
_EVEN_ENOUGH = 0.05


class Labels(NamedTuple):
    """The axis order, or None if the dimensions do not tell, and metadata for the stored order."""

    order: Order | None
    metadata: Metadata


def read_labels(name: str, cube: StoredArray, others: Mapping[str, StoredArray]) -> Labels:
    """The axes and metadata of an array of 2 or 3 dimensions, from the variables around it."""
    order = _order(cube, others)
    metadata = Metadata()
    if order is not None:
        rows, cols, bands = ((*cube.dimensions, "")[axis] for axis in order)
        metadata = _describe_bands(name, bands, cube, others)
        metadata = _placed(metadata, name, (rows, cols), cube, others)
    scales, offsets, fill = (
        numbers(name, keys[0], np.ravel(found[0] if found else []))
        for keys in (["scale_factor"], ["add_offset"], ["_FillValue", "missing_value"])
        for found in [[cube.attributes[key] for key in keys if _is_set(cube.attributes.get(key))]]
    )
    return Labels(
        order,
        replace(
            metadata,
            units=cube.text("units") or None,
            scales=scales,
            offsets=offsets,
            nodata=fill[0] if fill else None,
            acquired=acquisition_time(cube.attributes) or _scalar_time(others),
            record=record_from_json(name, cube.text(RECORD_ATTRIBUTE)),
        ),
    )


def _scalar_time(others: Mapping[str, StoredArray]) -> str | None:
    """The time coordinate that xarray leaves on an array once one date is selected."""
    values = np.ravel(time.read()) if (time := others.get("time")) and not time.dimensions else ()
    return iso_time(*(value for value in values if isinstance(value, np.datetime64)))


def north_up(grid: Grid | None, rows: int, cols: int) -> tuple[range, range]:
    """The order in which to take the stored rows and columns: from the north-west."""
    a, b, _, d, e, _ = grid.transform if grid else (1, 0, 0, 0, -1, 0)
    is_turned = bool(b or d)
    down, across = (-1 if reverse and not is_turned else 1 for reverse in (e > 0, a < 0))
    return range(rows)[::down], range(cols)[::across]


def _is_set(value: Any) -> bool:
    return value is not None and str(np.ravel(value)[:1]).lower() != "[nan]"


def _tags(name: str, variable: StoredArray | None) -> set[str]:
    said = [variable.text(key) for key in ("axis", "standard_name", "units")] if variable else []
    return {word.lower() for word in (name, *said)}


def _order(cube: StoredArray, others: Mapping[str, StoredArray]) -> Order | None:
    """The axes of the rows, columns and bands. Unlabelled axes fill the gaps in that order."""
    tags = [_tags(dimension, others.get(dimension)) for dimension in cube.dimensions]
    # Whatever they are called, the two dimensions of the latitudes are the rows and the columns.
    planes = (found.dimensions for key, found in others.items() if _tags(key, found) & _LATITUDE)
    plane = next(
        (p for p in planes if len(set(p) & set(cube.dimensions) - {""}) == len(p) == 2), ()
    )
    if plane and len(tags) == 3:
        tags[next(a for a, name in enumerate(cube.dimensions) if name not in plane)].add("band")
    if len(tags) == 2:
        tags.append({"band"})
    axes = [next((axis for axis in range(3) if tags[axis] & role), None) for role in _ROLES]
    labelled = [axis for axis in axes if axis is not None]
    if len(set(labelled)) < len(labelled) or (axes[2] is None and None in axes[:2]):
        return None
    free = iter(axis for axis in range(3) if axis not in axes)
    rows, cols, bands = (next(free) if axis is None else axis for axis in axes)
    return rows, cols, bands


def _describe_bands(
    name: str, dimension: str, cube: StoredArray, others: Mapping[str, StoredArray]
) -> Metadata:
    along = {
        key.lower(): found for key, found in others.items() if found.dimensions == (dimension,)
    }

    def listed(*keys: str) -> tuple[float, ...] | None:
        found = next((along[key] for key in keys if key in along), None)
        return None if found is None else numbers(name, keys[0], as_printed(found.read()))

    centres = [key for key, found in along.items() if _tags(key, found) & _WAVELENGTH]
    if (own := along.get(dimension.lower())) and nanometres_per(own.text("units")):
        centres.append(dimension.lower())
    metadata = Metadata()
    if centres:
        unit = along[centres[0]].text("units") or cube.text("wavelength_units")
        metadata = spectral_metadata(name, listed(*centres), listed("fwhm"), unit)
    lists = {key: found.read() for key, found in others.items() if key.lower() in along}
    labels = (
        (key, found.tolist()) for key, found in lists.items() if not key.startswith(TEXT_LIST)
    )
    named, names = next(((k, v) for k, v in labels if v and isinstance(v[0], str)), ("", None))
    rest = {
        key.removeprefix(TEXT_LIST): as_printed(found)
        for key, found in lists.items()
        if key.lower() not in (named.lower(), dimension.lower(), *centres)
    }
    each = [dict(zip(rest, band, strict=True)) for band in zip(*rest.values(), strict=False)]
    metadata = fill_in(metadata, tag_metadata({}, each=each))
    if names is None and isinstance(long_names := cube.attributes.get("long_name"), tuple | list):
        names = long_names
    return replace(
        metadata, band_names=names, bad_bands=bad_bands(listed("good_wavelengths", "bbl"))
    )


def _placed(
    metadata: Metadata,
    name: str,
    plane: tuple[str, str],
    cube: StoredArray,
    others: Mapping[str, StoredArray],
) -> Metadata:
    metadata = with_grid(metadata, lambda: _grid(name, *plane, cube, others))
    flat = {key: found for key, found in others.items() if set(found.dimensions) == set(plane)}
    longitudes, latitudes = (
        next((found for key, found in flat.items() if _tags(key, found) & kind), None)
        for kind in (_LONGITUDE, _LATITUDE)
    )
    if (metadata.grid and metadata.grid.crs) or not (longitudes and latitudes):
        if not metadata.grid and any(_tags(key, flat[key]) & _ROLES[1] for key in flat):
            return replace(metadata, unread_grid="its coordinates are not degrees for each pixel")
        return metadata
    degrees = [
        (
            found.read() * found.attributes.get("scale_factor", 1)
            + found.attributes.get("add_offset", 0)
        ).transpose([found.dimensions.index(dimension) for dimension in plane])
        for found in (longitudes, latitudes)
    ]
    swath = Swath(Cube(np.dstack(degrees), name=name))
    return replace(metadata, grid=None, unread_grid=None, swath=swath)


def _grid(
    name: str, rows: str, cols: str, cube: StoredArray, others: Mapping[str, StoredArray]
) -> Grid | None:
    keys = (cube.text("grid_mapping").partition(":")[0], *_MAPPING_NAMES)
    mapping = next((others[key] for key in keys if key in others), cube)
    y, x = _axis(rows, _ROLES[0], others), _axis(cols, _ROLES[1], others)
    in_degrees = bool(x and y and _tags(*x) & _LONGITUDE and _tags(*y) & _LATITUDE)
    crs = _crs(mapping, cube, in_degrees)
    stated = numbers(name, "GeoTransform", mapping.text("GeoTransform").split()) or ()
    c, a, b, f, d, e = stated if len(stated) == 6 else (0, 0, 0, 0, 0, 0)
    if x and y and not (b or d):
        (a, c), (e, f) = _spacing(*x, crs, a, c), _spacing(*y, crs, e, f)
        c -= 360 * (in_degrees and c >= 180)
    elif crs and a * e == b * d:
        raise UnreadGridError(f"it has no coordinates for {rows} and {cols}")
    in_units = x and x[1].text("units")
    counts_pixels = crs is None and not in_units and (a, b, d, e) == (1, 0, 0, 1)
    return None if counts_pixels or a * e == b * d else Grid((a, b, c, d, e, f), crs)


def is_coordinate(key: str, variable: StoredArray) -> bool:
    """Whether a variable holds longitudes, latitudes or cell bounds, and so is no image."""
    return bool(_tags(key, variable) & (_LONGITUDE | _LATITUDE)) or key.endswith(("bnds", "bounds"))


def _axis(
    dimension: str, role: set[str], others: Mapping[str, StoredArray]
) -> tuple[str, StoredArray] | None:
    for key in (dimension, *others):
        found = others.get(key)
        if found and found.dimensions == (dimension,) and _tags(key, found) & role:
            return key, found
    return None


def _spacing(
    key: str, axis: StoredArray, crs: str | None, step: float, edge: float
) -> tuple[float, float]:
    """The pixel size and the outer edge: the stated ones, if the coordinates bear them out."""
    stored = axis.read()
    if stored.dtype.kind not in "iuf":
        raise UnreadGridError(f"the coordinates of {key} are not numbers")
    stored = stored * axis.attributes.get("scale_factor", 1) + axis.attributes.get("add_offset", 0)
    in_kilometres = crs and axis.text("units").lower().startswith(("km", "kilomet"))
    centres = stored.astype(float) * (1000 if in_kilometres else 1)
    places = np.arange(len(centres)) + 0.5
    rounding = float(np.spacing(np.abs(centres).max().astype(np.result_type(stored, np.float32))))
    candidates = [(step, edge), (step, centres[0] - step / 2)]
    if len(centres) > 1:
        slope = (centres[-1] - centres[0]) / (len(centres) - 1)
        candidates.append((slope, centres[0] - slope / 2))
    for slack in (1e-6, _EVEN_ENOUGH):
        for size, start in candidates:
            if (
                size
                and np.abs(start + size * places - centres).max() <= slack * abs(size) + rounding
            ):
                return float(size), float(start)
    raise UnreadGridError(f"the coordinates of {key} are not evenly spaced")


def _crs(mapping: StoredArray, cube: StoredArray, in_degrees: bool) -> str | None:
    stated = (found.attributes.get(key) for found in (mapping, cube) for key in _CRS_ATTRIBUTES)
    if said := next((str(value).strip() for value in stated if _is_set(value)), None):
        return as_wkt(said)
    if mapping.text("grid_mapping_name"):
        from pyproj import CRS
        from pyproj.exceptions import CRSError

        try:
            return CRS.from_cf(dict(mapping.attributes)).to_wkt()
        except (CRSError, KeyError) as error:
            raise UnreadGridError(f"its grid mapping is not understood ({error})") from error
    return as_wkt(4326) if in_degrees else None
