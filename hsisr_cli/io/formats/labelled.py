"""Arrays with labelled axes, by the CF conventions: netCDF, HDF5, Zarr and xarray's, all alike."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hsisr_cli.io.formats.arrays import bare_source, choose_variables, with_band_lists
from hsisr_cli.io.formats.band_files import natural_order, stack_bands
from hsisr_cli.io.metadata import (
    METADATA_KEY,
    acquisition_time,
    bad_bands,
    fill_in,
    fit_to_bands,
    iso_time,
    metadata_from_json,
    nanometres_per,
    numbers,
    record_from_json,
    spectral_metadata,
    tag_metadata,
    with_grid,
)
from hsisr_cli.io.source import (
    ArrayFile,
    AxisEvidence,
    FileSource,
    Order,
    StoredArray,
    as_printed,
    in_order,
)
from hsisr_cli.notices import warn
from hsisr_cli.raster import Cube, Grid, Metadata
from hsisr_cli.raster.cube import RECORD_ATTRIBUTE
from hsisr_cli.raster.derived import Reflection
from hsisr_cli.raster.grids import UnreadGridError, as_wkt
from hsisr_cli.raster.source import TEXT_LIST
from hsisr_cli.raster.swath import Swath

# What rioxarray leaves on an image that never had a place.
_NO_TRANSFORM = "0.0 1.0 0.0 0.0 0.0 1.0"
_SWATH_AXES = (("y", "x", "band"), ("band", "y", "x"), ("y", "band", "x"), ("y", "x"))
_NO_BAND = re.compile(r"scl|.*(mask|flag|quality|cloud).*|qa.*|aot|wvp|elev.*", re.I)
_GEOREFERENCING = re.compile(
    r"geo_?transform|map[_ ]?info|crs(_wkt)?|spatial_ref|epsg([_ ]code)?|projection|lat(itude)?s?"
    r"|easting|structmetadata\.0",
    re.I,
)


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


def open_labelled(container: ArrayFile, variable: str | None) -> list[FileSource]:
    images = {
        key: found
        for key, found in container.arrays.items()
        if variable or not is_coordinate(_leaf(key), container.arrays[key])
    }
    keys = choose_variables(container.name, images, variable)
    sources = [open_array(container, key) for key in keys]
    one_labelled_band = AxisEvidence.STATED, (*sources[0].shape[:2], 1)
    if len(sources) > 1 and all((s.certainty, s.shape) == one_labelled_band for s in sources):
        bands = {_leaf(str(each.variable)): each for each in sources}
        names = [name for name in bands if not _NO_BAND.fullmatch(name)] or list(bands)
        if all(re.search(r"\d", name) for name in names):
            names.sort(key=natural_order)
        return [stack_bands(container.name, {name: bands[name] for name in names}, "a variable")]
    return sources


def _leaf(key: str) -> str:
    return key.rpartition("/")[2]


def open_array(container: ArrayFile, key: str) -> FileSource:
    """One array as an image, with the axes and metadata that its labels and attributes give."""
    container, is_in_doubt = _with_swath_axes(container, key)
    array = container.arrays[key].squeezed()
    dimensions = array.dimensions
    inherited = {
        k: v for k, v in container.groups[""].items() if k in ("crs", "spatial_ref", "epsg")
    }
    cube = replace(array, attributes=inherited | dict(array.attributes))
    # Coordinates may lie in any group, but those beside the array come first.
    nearest_last = sorted(
        container.arrays,
        key=lambda other: other.removesuffix(_leaf(other)) == key.removesuffix(_leaf(key)),
    )
    others = {_leaf(other): container.arrays[other] for other in nearest_last if other != key}
    order, metadata = read_labels(container.name, cube, others if any(dimensions) else {})
    source = bare_source(container, key, AxisEvidence.UNKNOWN)
    if order and any(dimensions):
        source = replace(in_order(source, order), certainty=AxisEvidence.STATED)
        if source.shape[2] > 1 and dimensions[order[2]].lower() == "time":
            warn("times-as-bands", f"{source.name}: its {source.shape[2]} times are read as bands.")
    if is_in_doubt and not metadata.grid:
        source = replace(source, certainty=AxisEvidence.CONVENTION)
    attributed = _from_attributes(container, array, metadata)
    source = replace(source, metadata=fill_in(metadata, attributed))
    if not source.metadata.wavelengths:
        source = with_band_lists(source, container.arrays)
    if not (metadata.place or metadata.unread_grid) and (sign := _sign_of_a_grid(container)):
        unread = f"its {sign} is in a form that hsisr does not read"
        source = replace(source, metadata=replace(source.metadata, unread_grid=unread))
    return _as_it_was_written(_north_up(source), array)


def _with_swath_axes(container: ArrayFile, key: str) -> tuple[ArrayFile, bool]:
    """Plain HDF5 names no axes. Those that the longitudes and latitudes have are the ground's.

    Also whether other axes would fit too, as when there are as many bands as columns.
    """
    array = container.arrays[key]
    places = {k: n for k, n in container.arrays.items() if k != key and is_coordinate(_leaf(k), n)}
    if any(array.dimensions) or len(array.shape) not in (2, 3):
        return container, False
    found = [
        {key: replace(array, dimensions=names)}
        | {k: replace(n, dimensions=("y", "x")) for k, n in places.items() if n.shape == plane}
        for names in _SWATH_AXES
        if len(names) == len(array.shape)
        for plane in [tuple(array.shape[names.index(axis)] for axis in "yx")]
    ]
    found = [named for named in found if len(named) > 2]
    if found:
        container = replace(container, arrays={**container.arrays, **found[0]})
    return container, len(found) > 1


def _from_attributes(container: ArrayFile, array: StoredArray, known: Metadata) -> Metadata:
    """What plain HDF5 files commonly say, on the array or on the file."""
    owners = (container.groups[""], array.attributes)
    attributes = {key.lower(): value for owner in owners for key, value in owner.items()}

    def first(*keys: str) -> Any:
        return next((attributes[key] for key in keys if key in attributes), None)

    spectral = Metadata()
    if not known.wavelengths:
        centres = container.numbers("wavelengths", first("wavelength", "wavelengths"))
        unit = str(first("wavelength_units", "wavelengths_units") or "")
        spectral = spectral_metadata(
            container.name, centres, container.numbers("fwhm", first("fwhm")), unit
        )
    scales = container.numbers("scale_factor", first("scale_factor"))
    # NEON's Scale_Factor, which subsets of its files keep, is a divisor.
    if scales and all(scales) and "Scale_Factor" in array.attributes:
        scales = tuple(1 / scale for scale in scales)
    fill = first("_fillvalue", "data_ignore_value", "missing_value", "nodata")
    return replace(
        spectral,
        units=str(first("units") or "") or None,
        scales=scales,
        offsets=container.numbers("add_offset", first("add_offset")),
        nodata=None if fill is None else float(np.ravel(fill)[0]),
    )


def _sign_of_a_grid(container: ArrayFile) -> str | None:
    owners = [*container.groups.values(), *(each.attributes for each in container.arrays.values())]
    # One latitude places a site, not its pixels.
    arrays = [
        key
        for key, array in container.arrays.items()
        if np.prod(array.shape) > 1 or "lat" not in key.lower()
    ]
    attributes = [key for owner in owners for key in owner if not key.lower().startswith("lat")]
    if any(str(owner.get("GeoTransform")) == _NO_TRANSFORM for owner in owners):
        return None
    return next(filter(_GEOREFERENCING.fullmatch, map(_leaf, [*arrays, *attributes])), None)


def _north_up(source: FileSource) -> FileSource:
    grid = source.metadata.grid
    spans = north_up(grid, *source.shape[:2])
    axes = tuple(axis for axis, span in enumerate(spans) if span.step < 0)
    if not (grid and axes):
        return source
    metadata = replace(source.metadata, grid=grid.sampled(*spans))
    return replace(source, stored=Reflection(source.stored, axes), metadata=metadata)


def _as_it_was_written(source: FileSource, array: StoredArray) -> FileSource:
    """Add the metadata that hsisr stored beside CF's. CF's win, since a crop updates only those."""
    if not array.text(METADATA_KEY):
        return source
    own, read = metadata_from_json(source.name, array.text(METADATA_KEY)), source.metadata
    read = fit_to_bands(
        source.name, replace(read, wavelength_units=own.wavelength_units), source.shape[2]
    )
    is_same = (own.wavelengths, own.band_names) == (read.wavelengths, read.band_names)
    if not is_same or source.dtype.kind != "f" or read.scales or read.nodata is not None:
        return replace(source, metadata=read)
    read = replace(read, scales=own.scales, offsets=own.offsets, nodata=own.nodata)
    return replace(source, metadata=read, physical=True)


def read_labels(
    name: str, cube: StoredArray, others: Mapping[str, StoredArray]
) -> tuple[Order | None, Metadata]:
    """The axes of an array of 2 or 3 dimensions, if the variables around it tell them, and its
    metadata for the stored order."""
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
    # xarray leaves a time coordinate on an array once one date is selected.
    times = np.ravel(time.read()) if (time := others.get("time")) and not time.dimensions else ()
    selected = iso_time(*(value for value in times if isinstance(value, np.datetime64)))
    return order, replace(
        metadata,
        units=cube.text("units") or None,
        scales=scales,
        offsets=offsets,
        nodata=fill[0] if fill else None,
        acquired=acquisition_time(cube.attributes) or selected,
        record=record_from_json(name, cube.text(RECORD_ATTRIBUTE)),
    )


def north_up(grid: Grid | None, rows: int, cols: int) -> tuple[range, range]:
    """The order in which to take the stored rows and columns: from the north-west."""
    a, b, _, d, e, _ = grid.transform if grid else (1, 0, 0, 0, -1, 0)
    is_turned = bool(b or d)
    down, across = (-1 if reverse and not is_turned else 1 for reverse in (e > 0, a < 0))
    return range(rows)[::down], range(cols)[::across]


def _unpacked(coordinate: StoredArray) -> Any:
    packing = coordinate.attributes
    return coordinate.read() * packing.get("scale_factor", 1) + packing.get("add_offset", 0)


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
        _unpacked(found).transpose([found.dimensions.index(dimension) for dimension in plane])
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
    if axis.dtype.kind not in "iuf":
        raise UnreadGridError(f"the coordinates of {key} are not numbers")
    stored = _unpacked(axis)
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
            error = np.abs(start + size * places - centres).max()
            if size and error <= slack * abs(size) + rounding:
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
