"""EMIT: a swath in netCDF-4, with its masks in a file beside it, or an orthorectified copy."""

from dataclasses import replace

import numpy as np

from hsisr_cli.io.cf import as_wkt
from hsisr_cli.io.failures import parsing
from hsisr_cli.io.metadata import bad_bands, spectral_metadata
from hsisr_cli.io.source import BANDS_LAST, FileSource
from hsisr_cli.io.trees import Tree
from hsisr_cli.raster import Cube, Grid, Metadata, Product, Source
from hsisr_cli.raster.derived import SomeBands
from hsisr_cli.raster.swath import Swath

_CUBES = {"reflectance": "EMIT L2A", "radiance": "EMIT L1B"}
# Cloud and spacecraft. The cirrus flag also fires on dry high ground, and the others mark water.
_MASK_BANDS = (0, 3)


def open_tree(tree: Tree, variable: str | None) -> FileSource | None:
    key = next((key for key in _CUBES if key in tree.nodes and variable in (None, key)), None)
    is_emit = "geotransform" in tree.groups[""] or "sensor_band_parameters" in tree.groups
    if key is None or not (is_emit and tree.find("wavelengths")):
        return None
    node = tree.nodes[key]
    if "downtrack" not in node.dimensions and "location" not in tree.groups:
        return _orthorectified(tree, key)
    metadata = replace(
        spectral_metadata(tree.name, tree.listed("wavelengths"), tree.listed("fwhm"), "nm"),
        bad_bands=bad_bands(tree.listed("good_wavelengths")),
        units=node.text("units") or None,
        nodata=float(node.attributes.get("_FillValue", -9999)),
        product=Product(_CUBES[key], mask=_mask_beside(tree)),
    )
    return tree.source(key, BANDS_LAST, _placed(metadata, tree, node.shape[:2]))


def _orthorectified(tree: Tree, key: str) -> FileSource:
    """NASA's tools write CF coordinates, or else leave only the geotransform."""
    from hsisr_cli.io.formats.labelled import open_array

    source = open_array(tree, key)
    metadata = replace(source.metadata, product=Product(f"{_CUBES[key]}, orthorectified"))
    if not metadata.place and not tree.find("latitude") and "geotransform" in tree.groups[""]:
        c, a, b, f, d, e = tree.groups[""]["geotransform"]
        metadata = replace(metadata, grid=Grid((a, b, c, d, e, f), as_wkt(4326)), unread_grid=None)
    return replace(source, metadata=metadata)


def _placed(metadata: Metadata, tree: Tree, shape: tuple[int, ...]) -> Metadata:
    """The file's geotransform is that of its look-up table, never of the swath."""
    if "location/lon" in tree.nodes and (degrees := tree.layers("location/lon", "location/lat")):
        return replace(metadata, swath=Swath(degrees))
    if "location/glt_x" not in tree.nodes or "geotransform" not in tree.groups[""]:
        return replace(metadata, unread_grid="its longitudes and latitudes are missing")
    cols, rows = (tree.nodes[f"location/glt_{axis}"].load() for axis in "xy")
    x, step_x, _, y, _, step_y = tree.groups[""]["geotransform"]
    down, across = np.nonzero((rows > 0) & (cols > 0))
    sums = np.zeros((*shape, 3))
    degrees_there = np.column_stack([x + step_x * (across + 0.5), y + step_y * (down + 0.5)])
    at = rows[down, across] - 1, cols[down, across] - 1
    np.add.at(sums, at, np.column_stack([degrees_there, np.ones(len(down))]))
    centres = sums[..., :2] / np.where(sums[..., 2:], sums[..., 2:], np.nan)
    return replace(metadata, swath=Swath(Cube(centres, name=tree.name)))


def _mask_beside(tree: Tree) -> Source | None:
    from hsisr_cli.io.formats.hdf5 import read_tree

    path = tree.path.with_name(
        tree.path.name.replace("_RFL", "_MASK").replace("L1B_RAD", "L2A_MASK")
    )
    if path == tree.path or not path.is_file():
        return None
    with parsing(path, "EMIT's masks"), read_tree(path, path.name) as masks:
        return SomeBands(masks.source("mask", BANDS_LAST, Metadata()), _MASK_BANDS)
