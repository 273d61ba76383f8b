"""Zarr stores, of version 2 or 3, as xarray lays them out. We write 2, which more programs read."""

import base64
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import import_extra
from hsisr_cli.io.encoding import Packed, cf_attributes, cf_version
from hsisr_cli.io.stores import NamedStore
from hsisr_cli.io.trees import Node, Tree
from hsisr_cli.raster.coordinates import DIMENSIONS, coordinates

_DIMENSIONS = "_ARRAY_DIMENSIONS"
_COMPRESSORS = {None: None, "deflate": {"id": "zlib", "level": 4}, "zstd": {"id": "zstd"}}

zarr = import_extra("zarr", "xarray", "A Zarr store")


@contextmanager
def read_tree(path: Path, name: str) -> Iterator[Tree]:
    root = zarr.open(path, mode="r")
    members = dict(root.members(max_depth=None)) if isinstance(root, zarr.Group) else {"": root}
    nodes = {
        key or path.stem: _node(path, key, members[key])
        for key in sorted(members)
        if isinstance(members[key], zarr.Array)
    }
    yield Tree(name, "Zarr", path, nodes, {"": dict(root.attrs)})


def _node(path: Path, key: str, array: Any) -> Node:
    attributes = dict(array.attrs)
    names = attributes.get(_DIMENSIONS) or getattr(array.metadata, "dimension_names", None)
    # xarray keeps its fill value as version 2's own, and in version 3 as an encoded attribute.
    if _DIMENSIONS in attributes and array.metadata.fill_value is not None:
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    if isinstance(fill := attributes.get("_FillValue"), str) and array.dtype.kind == "f":
        (attributes["_FillValue"],) = struct.unpack("<d", base64.b64decode(fill))
    dimensions = tuple(name or "" for name in names or [""] * array.ndim)
    store = NamedStore(_fetch, path, key, array.shape, array.dtype)
    return Node(dimensions, attributes, partial(_fetch, path, key, ...), store)


def _fetch(path: Path, key: str, index: Any) -> NDArray[Any]:
    return np.asarray(zarr.open_array(path / key, mode="r")[index])


def write_file(path: Path, *, cube: Packed) -> None:
    rows, cols, bands = cube.shape
    root = zarr.open_group(
        path,
        mode="w",
        zarr_format=2,
        attributes={"Conventions": cf_version(cube), **cube.metadata.tags},
    )
    for key, (dimensions, values, attributes) in coordinates(cube.shape, cube.metadata).items():
        labels = {**attributes, _DIMENSIONS: dimensions}
        root.create_array(key, data=values, fill_value=None, attributes=labels)
    array = root.create_array(
        "cube",
        shape=(bands, rows, cols),
        dtype=cube.dtype,
        chunks=cube.chunks,
        fill_value=cube.fill,
        compressors=_COMPRESSORS[cube.encoding.compression],
        attributes={**cf_attributes(cube), _DIMENSIONS: DIMENSIONS},
    )
    for (down, across), block in cube.blocks():
        array[:, down, across] = block.transpose(2, 0, 1)
    zarr.consolidate_metadata(path, zarr_format=2)
