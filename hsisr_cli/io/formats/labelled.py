"""Finding the cube in a tree that is no mission's product, by its labels or else by its shape."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hsisr_cli.io.cf import CfVariable, is_coordinate, north_up, read_labels
from hsisr_cli.io.formats.band_files import natural_order, stack_bands
from hsisr_cli.io.formats.variables import Variable, bare_source, choose_variables, with_band_lists
from hsisr_cli.io.metadata import fill_in, fit_to_bands, metadata_from_json, spectral_metadata
from hsisr_cli.io.source import Certainty, FileSource
from hsisr_cli.io.stores import ReversedStore
from hsisr_cli.io.trees import Node, Tree
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata

OWN_METADATA = "hsisr_metadata"

# What rioxarray leaves on an image that never had a place.
_NO_TRANSFORM = "0.0 1.0 0.0 0.0 0.0 1.0"
_SWATH_AXES = (("y", "x", "band"), ("band", "y", "x"), ("y", "band", "x"), ("y", "x"))
_NO_BAND = re.compile(r"scl|.*(mask|flag|quality|cloud).*|qa.*|aot|wvp|elev.*", re.I)
_GEOREFERENCING = re.compile(
    r"geo_?transform|map[_ ]?info|crs(_wkt)?|spatial_ref|epsg([_ ]code)?|projection|lat(itude)?s?"
    r"|easting|structmetadata\.0",
    re.I,
)


def open_tree(tree: Tree, variable: str | None) -> list[FileSource]:
    images = {
        key: found
        for key, found in _numeric(tree).items()
        if variable or not is_coordinate(_leaf(key), tree.nodes[key])
    }
    keys = choose_variables(tree.name, images, variable)
    sources = [open_array(tree, key) for key in keys]
    if len(sources) > 1 and all(_is_labelled_band(each, sources[0]) for each in sources):
        bands = {_leaf(str(each.variable)): each for each in sources}
        names = [name for name in bands if not _NO_BAND.fullmatch(name)] or list(bands)
        if all(re.search(r"\d", name) for name in names):
            names.sort(key=natural_order)
        return [stack_bands(tree.name, {name: bands[name] for name in names}, "a variable")]
    return sources


def _numeric(tree: Tree) -> dict[str, Variable]:
    # Named axes say what they are, so one of length one among them makes no stack of scenes.
    return {
        key: Variable(
            node.store.shape if len(node.shape) > 3 and any(node.dimensions) else node.shape,
            node.store.dtype,
            node.load,
        )
        for key, node in tree.nodes.items()
        if node.store.dtype.kind in "uif" and node.shape
    }


def _leaf(key: str) -> str:
    return key.rpartition("/")[2]


def _is_labelled_band(source: FileSource, first: FileSource) -> bool:
    return source.certainty is Certainty.STATED and source.shape == (*first.shape[:2], 1)


def open_array(tree: Tree, key: str) -> FileSource:
    """One array as an image, with the axes and metadata that its labels and attributes give."""
    tree, is_in_doubt = _with_swath_axes(tree, key)
    node = tree.nodes[key]
    dimensions, shape = list(node.dimensions), list(node.shape)
    while len(shape) > 3:
        del dimensions[shape.index(1)], shape[shape.index(1)]
    inherited = {k: v for k, v in tree.groups[""].items() if k in ("crs", "spatial_ref", "epsg")}
    cube = CfVariable(tuple(dimensions), inherited | dict(node.attributes), node.load)
    # Coordinates may lie in any group, but those beside the array come first.
    nearest_last = sorted(
        tree.nodes,
        key=lambda other: other.removesuffix(_leaf(other)) == key.removesuffix(_leaf(key)),
    )
    others = {_leaf(other): tree.nodes[other] for other in nearest_last if other != key}
    order, metadata = read_labels(tree.name, cube, others if any(dimensions) else {})
    source = bare_source(tree.name, tree.format, tree.path, node.store, Certainty.UNKNOWN, key)
    if order and any(dimensions):
        source = replace(source, order=order, certainty=Certainty.STATED)
        if source.shape[2] > 1 and dimensions[order[2]].lower() == "time":
            warn("times-as-bands", f"{tree.name}: its {source.shape[2]} times are read as bands.")
    if is_in_doubt:
        source = replace(source, certainty=Certainty.CONVENTION)
    source = replace(source, metadata=fill_in(metadata, _from_attributes(tree, node, metadata)))
    if not source.metadata.wavelengths:
        source = with_band_lists(source, _numeric(tree))
    if not (metadata.place or metadata.unread_grid) and (sign := _sign_of_a_grid(tree)):
        unread = f"its {sign} is in a form that hsisr does not read"
        source = replace(source, metadata=replace(source.metadata, unread_grid=unread))
    return _as_it_was_written(_north_up(source), node)


def _with_swath_axes(tree: Tree, key: str) -> tuple[Tree, bool]:
    """Plain HDF5 names no axes. Those that the longitudes and latitudes have are the ground's.

    Also whether other axes would fit too, as when there are as many bands as columns.
    """
    node = tree.nodes[key]
    places = {k: n for k, n in tree.nodes.items() if k != key and is_coordinate(_leaf(k), n)}
    if any(node.dimensions) or len(node.shape) not in (2, 3):
        return tree, False
    found = [
        {key: replace(node, dimensions=names)}
        | {k: replace(n, dimensions=("y", "x")) for k, n in places.items() if n.shape == plane}
        for names in _SWATH_AXES
        if len(names) == len(node.shape)
        for plane in [tuple(node.shape[names.index(axis)] for axis in "yx")]
    ]
    found = [named for named in found if len(named) > 2]
    return replace(tree, nodes={**tree.nodes, **found[0]}) if found else tree, len(found) > 1


def _from_attributes(tree: Tree, node: Node, known: Metadata) -> Metadata:
    """What plain HDF5 files commonly say, on the array or on the file."""
    owners = (tree.groups[""], node.attributes)
    attributes = {key.lower(): value for owner in owners for key, value in owner.items()}

    def first(*keys: str) -> Any:
        return next((attributes[key] for key in keys if key in attributes), None)

    spectral = Metadata()
    if not known.wavelengths:
        centres = tree.numbers("wavelengths", first("wavelength", "wavelengths"))
        unit = str(first("wavelength_units", "wavelengths_units") or "")
        spectral = spectral_metadata(tree.name, centres, tree.numbers("fwhm", first("fwhm")), unit)
    scales = tree.numbers("scale_factor", first("scale_factor"))
    # NEON's Scale_Factor, which subsets of its files keep, is a divisor.
    if scales and all(scales) and "Scale_Factor" in node.attributes:
        scales = tuple(1 / scale for scale in scales)
    fill = first("_fillvalue", "data_ignore_value", "missing_value", "nodata")
    return replace(
        spectral,
        units=str(first("units") or "") or None,
        scales=scales,
        offsets=tree.numbers("add_offset", first("add_offset")),
        nodata=None if fill is None else float(np.ravel(fill)[0]),
    )


def _sign_of_a_grid(tree: Tree) -> str | None:
    owners = [*tree.groups.values(), *(node.attributes for node in tree.nodes.values())]
    # One latitude places a site, not its pixels.
    arrays = [
        key
        for key, node in tree.nodes.items()
        if np.prod(node.shape) > 1 or "lat" not in key.lower()
    ]
    attributes = [key for owner in owners for key in owner if not key.lower().startswith("lat")]
    if any(str(owner.get("GeoTransform")) == _NO_TRANSFORM for owner in owners):
        return None
    return next(filter(_GEOREFERENCING.fullmatch, map(_leaf, [*arrays, *attributes])), None)


def _north_up(source: FileSource) -> FileSource:
    grid = source.metadata.grid
    spans = north_up(grid, *source.shape[:2])
    axes = tuple(axis for axis, span in zip(source.order, spans, strict=False) if span.step < 0)
    if not (grid and axes):
        return source
    metadata = replace(source.metadata, grid=grid.sampled(*spans))
    return replace(source, store=ReversedStore(source.store, axes), metadata=metadata)


def _as_it_was_written(source: FileSource, node: Node) -> FileSource:
    """Add the metadata that hsisr stored beside CF's. CF's win, since a crop updates only those."""
    if not node.text(OWN_METADATA):
        return source
    own, read = metadata_from_json(source.name, node.text(OWN_METADATA)), source.metadata
    read = fit_to_bands(
        source.name, replace(read, wavelength_units=own.wavelength_units), source.shape[2]
    )
    is_same = (own.wavelengths, own.band_names) == (read.wavelengths, read.band_names)
    if not is_same or source.store.dtype.kind != "f" or read.scales or read.nodata is not None:
        return replace(source, metadata=read)
    read = replace(read, scales=own.scales, offsets=own.offsets, nodata=own.nodata)
    return replace(source, metadata=read, physical=True)
