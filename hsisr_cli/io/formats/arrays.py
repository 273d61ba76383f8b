"""List the arrays of a MAT, NPY, NPZ, HDF5, netCDF or Zarr file, and find a bare cube in them."""

import io
import json
import math
import re
import threading
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError, import_extra
from hsisr_cli.io.guards import check_memory, not_real, note_read, parsing
from hsisr_cli.io.metadata import (
    METADATA_KEY,
    TIME_KEY,
    fill_in,
    iso_time,
    metadata_from_json,
    numbers,
    spectral_metadata,
)
from hsisr_cli.io.paths import UnknownFormatError, identify
from hsisr_cli.io.source import (
    BANDS_FIRST,
    BANDS_LAST,
    ArrayFile,
    AxisEvidence,
    FileSource,
    Shape,
    Slices,
    StoredArray,
    plain,
)
from hsisr_cli.wording import describe_shape

_MAT_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable"
_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST")
_TEXT = np.dtype(object)

_Listing = tuple[dict[str, StoredArray], dict[str, dict[str, Any]]]
"""The arrays, and the attributes of the groups."""


WAVELENGTHS = re.compile(r"(cent(er|re|ral)_?)?(wavelengths?|wvl?s?|wls?|waves?|bands)(_?[nu]m)?")
WIDTHS = re.compile(r"fwhms?(_?[nu]m)?")
MOST_LISTED = 12
CUBE = "cube"
BARE_FORMATS = dict.fromkeys(("MAT", "MAT v7.3", "Octave HDF5"), AxisEvidence.CONVENTION)
"""Those that name no axes, and how far (rows, cols, bands) can be trusted in each."""
BARE_FORMATS |= dict.fromkeys(("NPY", "NPZ"), AxisEvidence.HABIT)

OWN_METADATA = "hsisr_images"
"""The key of a JSON text with the metadata of each image, in the files that `simulate` writes."""


def read_array_file(path: Path, name: str, kind: str) -> ArrayFile:
    """``kind`` is the title of its format."""
    note_read(path)
    with parsing(name, kind):
        arrays, groups = _LISTERS[kind](path)
    if any("OCTAVE_NEW_FORMAT" in attributes for attributes in groups.values()):
        # A variable is a group, whose `value` is its numbers or the fields of a structure.
        kind, values = "Octave HDF5", [key for key in arrays if key.endswith("/value")]
        arrays = {"/".join(key.split("/")[::2]): arrays[key].transposed() for key in values}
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
    return StoredArray(shape, dtype, partial(_fetch_loaded, place, shape))


def _fetch_loaded(place: tuple[Any, ...], shape: Shape, index: Slices) -> Any:
    if all(len(range(n)[part]) == n for n, part in zip(shape, index, strict=True)):
        return _load(*place)
    with _loading:
        return _load_once(*place)[index].copy()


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
# Threads would each load a copy.
_loading = threading.Lock()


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
                arrays[key] = StoredArray((), text, np.array(file.read(text.itemsize)).__getitem__)
    return arrays, {}


def _npy_header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    return npy_format.read_array_header_2_0(file)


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
        arrays |= _list_labelled(path, group, skipped)[0]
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


def _list_labelled(path: Path, group: str = "", skipped: tuple[str, ...] = ()) -> _Listing:
    """A netCDF-3 file, or one group of a Zarr store."""
    with _open_labelled(path, group, skipped) as dataset:
        variables, arrays = dataset.variables, {}
    for key, variable in variables.items():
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
    return arrays, {group: dict(dataset.attrs)}


def _fetch_netcdf3(path: Path, key: str, index: Slices) -> Any:
    with _open_labelled(path, "") as dataset:
        return np.array(dataset.variables[key][index])


_LISTERS: dict[str, Callable[[Path], _Listing]] = {
    "HDF5": _list_hdf5,
    "MAT v7.3": _list_mat73,
    "MAT": _list_mat,
    "NPY": _list_npy,
    "NPZ": _list_npz,
    "netCDF-3": _list_labelled,
    "Zarr": _list_zarr,
}


def is_stack(shape: Shape) -> bool:
    """Whether an array holds several scenes. N × 1 × H × W is N images, not a cube of N bands."""
    return len(shape) == 4 and min(shape[0], *shape[2:]) > 1


def check_is_image(name: str, shape: Shape) -> None:
    """Refuse an array that is neither an image nor one cube."""
    if is_stack(shape):
        raise HsisrError(
            f"{name} ({describe_shape(shape)}) is a collection of scenes, and a cube has three "
            "axes. `hsisr benchmark` takes such a file. For anything else, save one scene as "
            "(rows, cols, bands)."
        )
    if len(shape) < 2 or sum(n != 1 for n in shape) > 3:
        raise HsisrError(
            f"{name} has the shape {shape}, and a cube has three axes. "
            "Save it as (rows, cols, bands)."
        )


def choose_variables(name: str, arrays: Mapping[str, StoredArray], wanted: str | None) -> list[str]:
    """The array that was asked for, or else every cube, or else every image."""
    shapes = {
        # Named axes say what they are, so one of length one among them makes no stack of scenes.
        key: array.squeezed().shape if any(array.dimensions) else array.shape
        for key, array in arrays.items()
        if array.is_numeric
    }
    if wanted is not None:
        key = wanted.strip("/")
        found = [key] if key in shapes else [k for k in shapes if k.endswith(f"/{key}")]
        if not found:
            raise HsisrError(f"{name} has no numeric array named {wanted!r}. {_contents(shapes)}")
        for key in found:
            check_is_image(f"{name}:{key}", shapes[key])
        return found
    stacks = [key for key, shape in shapes.items() if is_stack(shape)]
    # Beside a stack, every array of four axes is one too, and one of two axes is no image.
    others = {key: shape for key, shape in shapes.items() if not stacks or len(shape) == 3}
    for axes in (3,) if stacks else (3, 2):
        if found := [key for key, shape in others.items() if sum(n > 1 for n in shape) == axes]:
            return found
    for key in stacks:
        check_is_image(f"{name}:{key}", shapes[key])
    raise HsisrError(f"{name} holds no image: no numeric array of 2 or 3 axes. {_contents(shapes)}")


def with_band_lists(source: FileSource, arrays: Mapping[str, StoredArray]) -> FileSource:
    """Add the wavelengths and widths that the file's other variables hold."""

    def listed(pattern: re.Pattern[str]) -> tuple[float, ...] | None:
        for key, array in arrays.items():
            length = math.prod(array.shape)
            fits = array.is_numeric and length in array.shape and length in source.shape
            if fits and pattern.fullmatch(key.rpartition("/")[2].lower()):
                values = np.ravel(array.read())
                # A list called "bands" may be band numbers.
                if key.lower().endswith("bands") and values.min() < 200:
                    continue
                # Through text, float32 418.24 stays 418.24.
                return numbers(source.name, key, map(str, values))
        return None

    spectral = spectral_metadata(source.name, listed(WAVELENGTHS), listed(WIDTHS))
    return replace(source, metadata=fill_in(source.metadata, spectral))


def _contents(shapes: Mapping[str, Shape]) -> str:
    largest = sorted(shapes, key=lambda key: -math.prod(shapes[key]))[:MOST_LISTED]
    listed = ", ".join(f"{key} ({describe_shape(shapes[key]) or 'one number'})" for key in largest)
    return f"It has: {listed}." if shapes else "Save the cube as a plain array."


def bare_source(file: ArrayFile, key: str, trust: AxisEvidence) -> FileSource:
    """An array whose axes have no names. One with a single band is plainly an image."""
    source = file.source(key, BANDS_LAST)
    return replace(source, certainty=AxisEvidence.CONVENTION if source.shape[2] == 1 else trust)


def open_bare(file: ArrayFile, variable: str | None) -> list[FileSource]:
    """The cubes of a file of `BARE_FORMATS`."""
    if not file.arrays and file.format == "NPZ":
        raise UnknownFormatError(
            f"{file.name} is an archive or a workbook, not an image. "
            "Unpack it, and give the image.",
            file.path,
            file.name,
        )
    own = "" if file.format == "NPY" else CUBE
    if own == "":
        check_is_image(file.name, file.arrays[own].shape)
        variable = None
    is_own = own in file.arrays and variable in (None, own)
    if is_own and (text := file.text(METADATA_KEY)).startswith('{"format_version"'):
        metadata = metadata_from_json(file.name, text)
        # Release 0.3.0 kept the time outside the JSON.
        metadata = replace(metadata, acquired=metadata.acquired or iso_time(file.text(TIME_KEY)))
        return [replace(file.source(own, BANDS_LAST, metadata), physical=True)]
    keys = choose_variables(file.name, file.arrays, variable) if own else [own]
    sources = (
        _unmixed(file, key) or bare_source(file, key, BARE_FORMATS[file.format]) for key in keys
    )
    return [with_band_lists(source, file.arrays) for source in sources]


def _unmixed(file: ArrayFile, key: str) -> FileSource | None:
    """Unmixing data sets hold bands × pixels, by columns, with the image's size beside them."""
    array = file.arrays[key]
    if len(array.shape) != 2 or not {"nRow", "nCol"} <= file.arrays.keys():
        return None
    rows, cols = (int(file.arrays[size].read().item()) for size in ("nRow", "nCol"))
    if rows * cols != array.shape[1]:
        return None
    cube = replace(array, shape=(array.shape[0], rows, cols), fetch=partial(_fold, array, rows))
    return replace(file, arrays={key: cube}).source(key, BANDS_FIRST)


def _fold(array: StoredArray, height: int, index: Slices) -> NDArray[Any]:
    bands, rows, cols = index
    values = np.asarray(array.fetch((bands, slice(cols.start * height, cols.stop * height))))
    return values.reshape(len(values), -1, height).swapaxes(1, 2)[:, rows]


def stored_arrays(path: Path) -> dict[str, StoredArray]:
    """Those at the top of a MAT, HDF5, NPZ or NPY file. Any other path has none."""
    try:
        kind = identify(path, str(path)).title if path.is_file() else ""
    except UnknownFormatError:
        return {}
    if kind not in (*BARE_FORMATS, "HDF5"):
        return {}
    arrays = read_array_file(path.absolute(), str(path), kind).arrays
    # Axes that have names belong to a product or to netCDF, and are read by those names.
    return {key: a for key, a in arrays.items() if "/" not in key and not any(a.dimensions)}


def as_simulated(source: FileSource, role: str | None) -> FileSource | None:
    """The image with its own metadata, if `simulate` wrote it to one file with the other two."""
    if role not in ("lr", "hr", "reference") or len(source.files) != 1:
        return None
    if (text := stored_arrays(source.files[0]).get(OWN_METADATA)) is None:
        return None
    with parsing(source.name, "a simulation"):
        metadata = metadata_from_json(source.name, json.loads(text.as_text())[role])
    return replace(source, metadata=metadata, certainty=AxisEvidence.STATED, physical=True)
