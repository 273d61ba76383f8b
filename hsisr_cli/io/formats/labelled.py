"""Find the cube of a netCDF, HDF5 or Zarr file, by its labels or else by its shape."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hsisr_cli.io.formats.arrays import ArrayFile, StoredArray, in_order
from hsisr_cli.io.formats.band_files import natural_order, stack_bands
from hsisr_cli.io.formats.cf import is_coordinate, north_up, read_labels
from hsisr_cli.io.formats.variables import bare_source, choose_variables, with_band_lists
from hsisr_cli.io.metadata import (
    METADATA_KEY,
    fill_in,
    fit_to_bands,
    metadata_from_json,
    spectral_metadata,
)
from hsisr_cli.io.source import Certainty, FileSource
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata
from hsisr_cli.raster.derived import Reflection

# What rioxarray leaves on an image that never had a place.
_NO_TRANSFORM = "0.0 1.0 0.0 0.0 0.0 1.0"
_SWATH_AXES = (("y", "x", "band"), ("band", "y", "x"), ("y", "band", "x"), ("y", "x"))
_NO_BAND = re.compile(r"scl|.*(mask|flag|quality|cloud).*|qa.*|aot|wvp|elev.*", re.I)
_GEOREFERENCING = re.compile(
    r"geo_?transform|map[_ ]?info|crs(_wkt)?|spatial_ref|epsg([_ ]code)?|projection|lat(itude)?s?"
    r"|easting|structmetadata\.0",
    re.I,
)


def open_labelled(container: ArrayFile, variable: str | None) -> list[FileSource]:
    images = {
        key: found
        for key, found in container.arrays.items()
        if variable or not is_coordinate(_leaf(key), container.arrays[key])
    }
    keys = choose_variables(container.name, images, variable)
    sources = [open_array(container, key) for key in keys]
    if len(sources) > 1 and all(_is_labelled_band(each, sources[0]) for each in sources):
        bands = {_leaf(str(each.variable)): each for each in sources}
        names = [name for name in bands if not _NO_BAND.fullmatch(name)] or list(bands)
        if all(re.search(r"\d", name) for name in names):
            names.sort(key=natural_order)
        return [stack_bands(container.name, {name: bands[name] for name in names}, "a variable")]
    return sources


def _leaf(key: str) -> str:
    return key.rpartition("/")[2]


def _is_labelled_band(source: FileSource, first: FileSource) -> bool:
    return source.certainty is Certainty.STATED and source.shape == (*first.shape[:2], 1)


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
    source = bare_source(container, key, Certainty.UNKNOWN)
    if order and any(dimensions):
        source = replace(in_order(source, order), certainty=Certainty.STATED)
        if source.shape[2] > 1 and dimensions[order[2]].lower() == "time":
            warn(
                "times-as-bands",
                f"{container.name}: its {source.shape[2]} times are read as bands.",
            )
    if is_in_doubt and not metadata.grid:
        source = replace(source, certainty=Certainty.CONVENTION)
    source = replace(
        source, metadata=fill_in(metadata, _from_attributes(container, array, metadata))
    )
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
    return replace(container, arrays={**container.arrays, **found[0]}) if found else container, len(
        found
    ) > 1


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
    owners = [
        *container.groups.values(),
        *(array.attributes for array in container.arrays.values()),
    ]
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
