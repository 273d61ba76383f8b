"""Files of several plain arrays, of any shape, as the field's programs exchange them.

The readers in `formats` give one cube. These give every array, for the files that hold a whole
test set, or a cube that has been flattened.
"""

import json
import math
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.failures import check_memory, parsing
from hsisr_cli.io.ledger import note_read
from hsisr_cli.io.metadata import metadata_from_json
from hsisr_cli.io.outputs import Hdf5Output, atomic_path
from hsisr_cli.io.signatures import UnknownFormatError, identify
from hsisr_cli.io.source import Certainty, FileSource
from hsisr_cli.io.stores import Shape, Slices, window_shape
from hsisr_cli.wording import describe_bytes

BUNDLE_FORMATS = ("mat", "h5", "npz")
OWN_METADATA = "hsisr_images"
"""The key of a JSON text with the metadata of each image, in the files that `simulate` writes."""

Index = tuple[int | slice, ...]
_Listing = dict[str, tuple[Shape, np.dtype[Any]]]


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, with the axes that its writer saw. It holds no open file."""

    path: Path
    kind: str
    key: str
    shape: Shape
    dtype: np.dtype[Any]

    def read(self, index: Index | None = None) -> NDArray[Any]:
        """A copy of that part, or of the whole."""
        index = index or (slice(None),) * len(self.shape)
        with parsing(self.path, self.kind):
            return np.array(_READERS[self.kind][1](self, index))

    def as_text(self) -> str:
        """For an array that holds one text."""
        with parsing(self.path, self.kind):
            value = np.ravel(self.read())[0]
            return value.decode() if isinstance(value, bytes) else str(value)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "uif"


@dataclass(frozen=True)
class SceneStore:
    """One scene of an array, as a Store of (rows, cols, bands).

    ``axes`` has a letter for each of the array's: n for the scenes, then h, w and c.
    """

    array: StoredArray
    axes: str
    scene: int

    @property
    def shape(self) -> Shape:
        lengths = dict(zip(self.axes, self.array.shape, strict=True))
        return tuple(lengths.get(axis, 1) for axis in "hwc")

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def read(self, window: Slices) -> NDArray[Any]:
        parts: dict[str, int | slice] = {"n": self.scene, **dict(zip("hwc", window, strict=True))}
        values, kept = self.array.read(tuple(map(parts.__getitem__, self.axes))), self.axes
        order = [kept.replace("n", "").index(axis) for axis in "hwc" if axis in kept]
        return values.transpose(order).reshape(window_shape(window))


def stored_arrays(path: Path) -> dict[str, StoredArray]:
    """Those at the top of a MAT, HDF5, NPZ or NPY file. Any other path has none."""
    try:
        kind = identify(path, str(path)).title if path.is_file() else None
    except UnknownFormatError:
        return {}
    if kind not in _READERS:
        return {}
    with parsing(path, kind):
        listing = _READERS[kind][0](path)
    note_read(path)
    return {key: StoredArray(path.absolute(), kind, key, *found) for key, found in listing.items()}


def as_simulated(source: FileSource, role: str | None) -> FileSource | None:
    """The image with its own metadata, if `simulate` wrote it to one file with the other two."""
    if role not in ("lr", "hr", "reference") or len(source.files) != 1:
        return None
    if (text := stored_arrays(source.files[0]).get(OWN_METADATA)) is None:
        return None
    with parsing(source.name, "a simulation"):
        own = json.loads(text.as_text())
        metadata = metadata_from_json(source.name, own[role], *own.get(f"beside_{role}", ()))
    return replace(source, metadata=metadata, certainty=Certainty.STATED, physical=True)


def write_bundle(path: Path, arrays: Mapping[str, Any]) -> None:
    """Arrays, numbers and texts, in the format of `BUNDLE_FORMATS` that the extension names."""
    kind = path.suffix.lower()
    with (
        atomic_path(path) as temporary,
        temporary.open("wb") if kind in (".npz", ".mat") else Hdf5Output(temporary) as file,
    ):
        if kind == ".npz":
            np.savez(file, **arrays)
        elif kind == ".mat":
            import scipy.io

            # MATLAB would round all arithmetic with a number of an integer type.
            doubles = {key: float(v) for key, v in arrays.items() if isinstance(v, int)}
            scipy.io.savemat(file, {**arrays, **doubles})
        else:
            import h5py

            with h5py.File(file, "w") as tree:
                tree.update(arrays)


def check_fits(path: Path, largest_bytes: int) -> None:
    """Refuse, before any work, an array that the format cannot hold."""
    from hsisr_cli.io.formats.mat import LARGEST_VARIABLE_BYTES

    if path.suffix.lower() == ".mat" and largest_bytes >= LARGEST_VARIABLE_BYTES:
        raise HsisrError(
            f"{path}: an image takes {describe_bytes(largest_bytes)}, and a MAT variable holds "
            f"{describe_bytes(LARGEST_VARIABLE_BYTES)}. Use --format h5."
        )


def _list_hdf5(path: Path) -> _Listing:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        own = (key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink))
        return {
            key: (file[key].shape, file[key].dtype)
            for key in own
            # Axes that have names belong to a product or to netCDF, and are read by those names.
            if isinstance(file[key], h5py.Dataset)
            and file[key].shape is not None
            and "DIMENSION_LIST" not in file[key].attrs
        }


def _read_hdf5(array: StoredArray, index: Index) -> Any:
    import h5py

    with h5py.File(array.path, "r", locking=False) as file:
        return file[array.key][index]


def _list_mat73(path: Path) -> _Listing:
    """MATLAB's axes are HDF5's, reversed."""
    return {key: (shape[::-1], dtype) for key, (shape, dtype) in _list_hdf5(path).items()}


def _read_mat73(array: StoredArray, index: Index) -> Any:
    return np.transpose(_read_hdf5(array, index[::-1]))


def _list_mat(path: Path) -> _Listing:
    import scipy.io

    from hsisr_cli.io.formats.mat import NUMERIC

    return {
        key: (shape, np.dtype(kind if kind in NUMERIC else object))
        for key, shape, kind in scipy.io.whosmat(str(path), appendmat=False)
    }


def _list_npz(path: Path) -> _Listing:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        return {member[:-4]: _npy_header(archive.open(member)) for member in members}


def _read_whole(array: StoredArray, index: Index) -> Any:
    return _decoded(array, array.path.stat().st_mtime_ns)[index]


@lru_cache(maxsize=3)
def _decoded(array: StoredArray, modified: int) -> Any:
    """These formats can only be decoded whole. Three are kept: a test set's three stacks."""
    check_memory(array.path, array.shape, math.prod(array.shape) * array.dtype.itemsize)
    if array.kind == "NPZ":
        with np.load(array.path, allow_pickle=False) as arrays:
            return arrays[array.key]
    import scipy.io

    values = scipy.io.loadmat(str(array.path), appendmat=False, variable_names=[array.key])
    # MATLAB stores whole doubles in the smallest type that holds them.
    return values[array.key].astype(array.dtype, copy=False)


def _npy_header(stream: Any) -> tuple[Shape, np.dtype[Any]]:
    from hsisr_cli.io.formats.npy import read_header

    with stream:
        shape, _, dtype = read_header(stream)
    return shape, dtype


_READERS: dict[str, tuple[Callable[[Path], _Listing], Callable[[StoredArray, Index], Any]]] = {
    "HDF5": (_list_hdf5, _read_hdf5),
    "MAT v7.3": (_list_mat73, _read_mat73),
    "MAT": (_list_mat, _read_whole),
    "NPZ": (_list_npz, _read_whole),
    "NPY": (
        lambda path: {"": _npy_header(path.open("rb"))},
        lambda array, index: np.load(array.path, mmap_mode="r")[index],
    ),
}
