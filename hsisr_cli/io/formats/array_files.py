"""List the arrays of a MAT, NPY, NPZ, HDF5, netCDF or Zarr file. No pixels are read here."""

import io
import math
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from hsisr_cli.errors import import_extra
from hsisr_cli.io.failures import check_memory, not_real, parsing
from hsisr_cli.io.formats.arrays import ArrayFile, Shape, Slices, StoredArray, plain
from hsisr_cli.io.ledger import note_read
from hsisr_cli.io.metadata import METADATA_KEY, TIME_KEY

_MAT_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable"
_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST")
_TEXT = np.dtype(object)

_Listing = tuple[dict[str, StoredArray], dict[str, dict[str, Any]]]
"""The arrays, and the attributes of the groups."""


def read_array_file(path: Path, name: str, kind: str) -> ArrayFile:
    """``kind`` is the title of its format."""
    note_read(path)
    with parsing(name, kind):
        arrays, groups = _LISTERS[kind](path)
    if any("OCTAVE_NEW_FORMAT" in attributes for attributes in groups.values()):
        kind, arrays = "Octave HDF5", _as_octave_sees(arrays)
    arrays = {key: replace(array, path=path, key=key) for key, array in arrays.items()}
    return ArrayFile(name, kind, path, arrays, {"": {}} | groups)


def _list_hdf5(path: Path) -> _Listing:
    import h5py

    # Locks fail on many network disks, and nothing is written.
    with h5py.File(path, "r", locking=False) as file:
        arrays, groups = {}, {"": _attributes(file)}
        # Unlike `visit`, this keeps the order in which netCDF variables were made.
        pending = [file]
        for group in pending:
            for key in group:
                is_own = isinstance(group.get(key, getlink=True), h5py.HardLink)
                item = group[key] if is_own else None
                if isinstance(item, h5py.Group) and item not in pending:
                    groups[item.name[1:]] = _attributes(item)
                    pending += [] if key.startswith("#") else [item]
                elif isinstance(item, h5py.Dataset) and item.shape is not None:
                    array = _hdf5_array(path, item)
                    if not array.text("NAME").startswith(_NO_COORDINATE):
                        arrays[item.name[1:]] = array
    return arrays, groups


def _hdf5_array(path: Path, dataset: Any) -> StoredArray:
    names = [axis.label or (axis[0].name if len(axis) else "") for axis in dataset.dims]
    if dataset.is_scale and len(names) == 1:
        names = [dataset.name]
    dimensions = tuple(name.rpartition("/")[2] for name in names)
    fetch = partial(_fetch_hdf5, path, dataset.name)
    return StoredArray(dataset.shape, dataset.dtype, fetch, dimensions, _attributes(dataset))


def _fetch_hdf5(path: Path, key: str, index: Slices) -> Any:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        return file[key][index]


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        # HDF5 has types that NumPy lacks, and one such attribute must not block the pixels.
        with suppress(OSError, TypeError):
            if key not in _BOOKKEEPING:
                found[plain(key)] = plain(item.attrs[key])
    return found


def _list_mat73(path: Path) -> _Listing:
    arrays = _list_hdf5(path)[0]
    kept = (key for key in arrays if arrays[key].text("MATLAB_class") not in ("char", "logical"))
    return {key: replace(arrays[key], attributes={}).transposed() for key in kept}, {}


def _as_octave_sees(arrays: Mapping[str, StoredArray]) -> dict[str, StoredArray]:
    """A variable is a group, whose `value` is its numbers or the fields of a structure."""
    values = (key for key in arrays if key.endswith("/value"))
    return {"/".join(key.split("/")[::2]): arrays[key].transposed() for key in values}


def _list_mat(path: Path) -> _Listing:
    """The fields of a structure are listed as ``structure/field``."""
    from scipy.io import whosmat

    arrays = {}
    for key, shape, kind in whosmat(str(path), appendmat=False):
        if kind == "struct" and shape == (1, 1):
            structure = _load_mat(path, key)
            for name in structure.dtype.names or ():
                if isinstance(value := structure[name].item(), np.ndarray):
                    inner = f"{key}/{name}"
                    arrays[inner] = _loaded_whole(_load_mat, path, inner, value.shape, value.dtype)
        else:
            dtype = np.dtype(kind) if kind in _MAT_NUMBERS else _TEXT
            arrays[key] = _loaded_whole(_load_mat, path, key, shape, dtype)
    return arrays, {}


def _load_mat(path: Path, key: str) -> Any:
    from scipy.io import loadmat

    name, _, inner = key.partition("/")
    values = loadmat(str(path), appendmat=False, variable_names=[name])[name]
    return values[inner].item() if inner else values


def _list_npz(path: Path) -> _Listing:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for key in (name[:-4] for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(f"{key}.npy") as member:
                shape, _, dtype = _npy_header(member)
            arrays[key] = _loaded_whole(_load_npz, path, key, shape, dtype)
    return arrays, {}


def _load_npz(path: Path, key: str) -> Any:
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[key]


def _loaded_whole(
    load: Callable[[Path, str], Any], path: Path, key: str, shape: Shape, dtype: np.dtype[Any]
) -> StoredArray:
    # With its time, a rewritten file is not taken for the old one.
    place = load, path, key, shape, dtype, path.stat().st_mtime_ns
    return StoredArray(shape, dtype, partial(_fetch_loaded, place))


def _fetch_loaded(place: tuple[Any, ...], index: Slices) -> Any:
    _, _, _, shape, _, _ = place
    is_whole = all(len(range(n)[part]) == n for n, part in zip(shape, index, strict=True))
    return _load(*place) if is_whole else _load_once(*place)[index].copy()


def _load(
    load: Callable[[Path, str], Any], path: Path, key: str, shape: Shape, dtype: Any, _: int
) -> Any:
    check_memory(path, shape, math.prod(shape) * dtype.itemsize)
    values = load(path, key)
    if values.dtype.kind == "c":
        raise not_real(f"{path}:{key}", values.dtype)
    # MATLAB stores whole doubles in the smallest type that holds them.
    return values.astype(dtype, copy=False)


# Each process keeps as many as a test set has stacks.
_load_once = lru_cache(maxsize=3)(_load)


def _list_npy(path: Path) -> _Listing:
    """Our metadata follow the cube as further arrays, which ``numpy.load`` ignores."""
    with path.open("rb") as file:
        shape, is_fortran, dtype = _npy_header(file)
        if dtype.kind not in "buif":
            raise not_real(path.name, dtype)
        array = StoredArray.raw(path, file.tell(), shape[::-1] if is_fortran else shape, dtype)
        arrays = {"": array.transposed() if is_fortran else array}
        file.seek(math.prod(shape) * dtype.itemsize, io.SEEK_CUR)
        with suppress(ValueError):
            for key in (METADATA_KEY, TIME_KEY):
                if (text := _npy_header(file)[2]).kind != "S":
                    break
                arrays[key] = StoredArray.in_memory(file.read(text.itemsize))
    return arrays, {}


def _npy_header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    return npy_format.read_array_header_2_0(file)


def _list_netcdf3(path: Path) -> _Listing:
    with _open_labelled(path, "") as dataset:
        return _labelled_arrays(path, "", dataset), {"": dict(dataset.attrs)}


def _list_zarr(path: Path) -> _Listing:
    """xarray opens no array without names for its axes, so zarr itself opens those."""
    zarr = import_extra("zarr", "xarray", "A Zarr store")
    root = zarr.open(path, mode="r")
    members = dict(root.members(max_depth=None)) if isinstance(root, zarr.Group) else {"": root}
    found = {key: members[key] for key in sorted(members) if isinstance(members[key], zarr.Array)}
    bare = {
        key or path.stem: StoredArray(
            a.shape, a.dtype, a.__getitem__, ("",) * a.ndim, dict(a.attrs)
        )
        for key, a in found.items()
        if not (key and _names_its_axes(a))
    }
    arrays: dict[str, StoredArray] = {}
    for group in dict.fromkeys(key.rpartition("/")[0] for key in found if key and key not in bare):
        skipped = tuple(key.rpartition("/")[2] for key in bare if key.rpartition("/")[0] == group)
        with _open_labelled(path, group, skipped) as dataset:
            arrays |= _labelled_arrays(path, group, dataset)
    return dict(sorted((arrays | bare).items())), {"": dict(root.attrs)}


def _names_its_axes(array: Any) -> bool:
    if array.metadata.zarr_format == 2:
        return "_ARRAY_DIMENSIONS" in array.attrs
    return not array.ndim or all(array.metadata.dimension_names or [None])


def _open_labelled(path: Path, group: str, skipped: tuple[str, ...] = ()) -> Any:
    """With the numbers as they are stored."""
    import xarray

    store = {"engine": "zarr", "group": group or None, "consolidated": False}
    engine: dict[str, Any] = store if path.is_dir() else {"engine": "scipy"}
    return xarray.open_dataset(
        path,
        mask_and_scale=False,
        decode_times=False,
        decode_timedelta=False,
        decode_coords=False,
        drop_variables=skipped,
        cache=False,
        **engine,
    )


def _labelled_arrays(path: Path, group: str, dataset: Any) -> dict[str, StoredArray]:
    arrays = {}
    for key, variable in dataset.variables.items():
        attributes, dtype = dict(variable.attrs), variable.dtype.newbyteorder("=")
        # netCDF-3 has no unsigned numbers of its own.
        if attributes.get("_Unsigned") == "true" and dtype.kind == "i":
            dtype = np.dtype(f"u{dtype.itemsize}")
            if "_FillValue" in attributes:
                attributes["_FillValue"] = np.asarray(attributes["_FillValue"]).astype(dtype)[()]
        # A store keeps no file open, so its variables can be kept.
        fetch = variable.__getitem__ if path.is_dir() else partial(_fetch_netcdf3, path, key)
        array = StoredArray(variable.shape, dtype, fetch, variable.dims, attributes)
        arrays[f"{group}/{key}".lstrip("/")] = array
    return arrays


def _fetch_netcdf3(path: Path, key: str, index: Slices) -> Any:
    with _open_labelled(path, "") as dataset:
        return np.array(dataset.variables[key][index])


_LISTERS: dict[str, Callable[[Path], _Listing]] = {
    "HDF5": _list_hdf5,
    "MAT v7.3": _list_mat73,
    "MAT": _list_mat,
    "NPY": _list_npy,
    "NPZ": _list_npz,
    "netCDF-3": _list_netcdf3,
    "Zarr": _list_zarr,
}
