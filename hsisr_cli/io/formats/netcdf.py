"""netCDF: reading version 3, and writing version 4, which `hdf5` reads."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.encoding import Packed, cf_attributes, cf_version
from hsisr_cli.io.outputs import Hdf5Output
from hsisr_cli.io.stores import NamedStore
from hsisr_cli.io.trees import Node, Tree, plain
from hsisr_cli.raster.coordinates import DIMENSIONS, coordinates


@contextmanager
def read_tree(path: Path, name: str) -> Iterator[Tree]:
    from scipy.io import netcdf_file

    with path.open("rb") as start:
        if start.read(4) == b"CDF\5":
            raise HsisrError(f"{name} is CDF-5. Convert it with: nccopy -k netCDF-4 IN OUT.nc")
    with netcdf_file(path, mmap=True) as file:
        nodes = {key: _node(path, key, file.variables[key]) for key in file.variables}
        root = {key: plain(value) for key, value in file._attributes.items()}
    yield Tree(name, "netCDF-3", path, nodes, {"": root})


def _node(path: Path, key: str, variable: Any) -> Node:
    attributes = {name: plain(value) for name, value in variable._attributes.items()}
    dtype, shape = variable.data.dtype.newbyteorder("="), variable.shape
    # Version 3 has neither unsigned numbers nor texts: a text is a last axis of letters.
    if attributes.get("_Unsigned") == "true" and dtype.kind == "i":
        dtype = np.dtype(f"u{dtype.itemsize}")
        if "_FillValue" in attributes:
            attributes["_FillValue"] = np.asarray(attributes["_FillValue"]).astype(dtype)[()]
    if dtype.kind == "S":
        shape = shape[:-1]
    store = NamedStore(_fetch, path, key, shape, dtype)
    return Node(variable.dimensions[: len(shape)], attributes, partial(_load, path, key), store)


def _fetch(path: Path, key: str, index: Any) -> NDArray[Any]:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=True) as file:
        return np.array(file.variables[key].data[index])


def _load(path: Path, key: str) -> NDArray[Any]:
    values = _fetch(path, key, ...)
    if values.dtype.kind != "S":
        return values.astype(values.dtype.newbyteorder("="))
    return np.array([plain(b"".join(letters)) for letters in np.atleast_2d(values)], object)


def write_file(path: Path, *, cube: Packed) -> None:
    import h5netcdf
    import h5py

    rows, cols, bands = cube.shape
    with Hdf5Output(path) as output, h5netcdf.File(output, "w") as file:
        file.dimensions = dict(zip(DIMENSIONS, (bands, rows, cols), strict=True))
        _set(file.attrs, {"Conventions": cf_version(cube), **cube.metadata.tags})
        for key, (dimensions, values, attributes) in coordinates(cube.shape, cube.metadata).items():
            is_text = values.dtype.kind == "U"
            dtype = h5py.string_dtype() if is_text else values.dtype
            coordinate = file.create_variable(key, dimensions, dtype)
            coordinate[...] = values.astype(object) if is_text else values
            _set(coordinate.attrs, attributes)
        packing = {"compression": "gzip", "shuffle": True} if cube.encoding.compression else {}
        variable = file.create_variable(
            "cube", DIMENSIONS, cube.dtype, chunks=cube.chunks, fillvalue=cube.fill, **packing
        )
        _set(variable.attrs, cf_attributes(cube))
        for (down, across), block in cube.blocks():
            variable[:, down, across] = block.transpose(2, 0, 1)
            output.check()


def _set(attributes: Any, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        # As characters, since older programs cannot read netCDF-4's strings.
        is_ascii = isinstance(value, str) and value.isascii()
        attributes[key] = np.bytes_(value) if is_ascii else value
