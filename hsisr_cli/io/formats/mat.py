"""MATLAB files up to v7. Those of v7.3 are HDF5."""

import math
import struct
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.encoding import STORED, PixelLayout
from hsisr_cli.io.formats.variables import Variable, bare_source, choose_variables, with_band_lists
from hsisr_cli.io.metadata import TIME_KEY, metadata_from_json, metadata_to_json, texts_beside
from hsisr_cli.io.source import BANDS_FIRST, Certainty, FileSource
from hsisr_cli.io.stores import LoadedStore, RawStore, Shape, as_three_axes
from hsisr_cli.io.tags import TAGS_KEY
from hsisr_cli.raster import Metadata
from hsisr_cli.wording import describe_bytes

OWN_TITLE = b"MATLAB 5.0 MAT-file, written by hsisr".ljust(116)
CUBE, METADATA = "cube", "hsisr_metadata"
COLUMN_MAJOR = (2, 1, 0)
LARGEST_VARIABLE_BYTES = 2**31
NUMERIC = {"double", "single"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
# The format's codes for the parts of an array.
_INT8, _INT32, _UINT32, _SINGLE, _MATRIX, _SINGLE_CLASS = 1, 5, 6, 7, 14, 7


def open_file(path: Path, name: str, variable: str | None = None) -> list[FileSource]:
    variables = _variables(path)
    with path.open("rb") as file:
        is_own = file.read(len(OWN_TITLE)) == OWN_TITLE
    if is_own and variable in (None, CUBE):
        return [_open_own(path, name, variables)]
    keys = choose_variables(name, variables, variable)
    return [with_band_lists(_open_variable(path, name, key, variables), variables) for key in keys]


def check_shape(name: str, shape: Shape) -> None:
    size = math.prod(shape) * STORED.itemsize
    if size >= LARGEST_VARIABLE_BYTES:
        raise HsisrError(
            f"{name}: the cube takes {describe_bytes(size)}, and a MAT variable holds "
            f"{describe_bytes(LARGEST_VARIABLE_BYTES)}. Write a TIFF or ENVI file."
        )


def create_file(path: Path, *, name: str, shape: Shape, metadata: Metadata) -> PixelLayout:
    """A v5 file, which everything reads. The cube comes last, to be filled in place."""
    size = math.prod(shape) * STORED.itemsize
    lists = {"wavelengths": metadata.wavelengths, "fwhm": metadata.fwhm}
    notes = lists | texts_beside(metadata)
    others = {key: values for key, values in notes.items() if values}
    with path.open("wb") as file:
        scipy.io.savemat(file, others | {METADATA: metadata_to_json(metadata)})
        file.write(_cube_header(shape, size))
        store = RawStore(path, file.tell(), shape[::-1], STORED)
        file.truncate(store.end + -size % 8)
        file.seek(0)
        file.write(OWN_TITLE)
    return PixelLayout(store, COLUMN_MAJOR, physical=True)


def _cube_header(shape: Shape, size: int) -> bytes:
    flags = struct.pack("<4I", _UINT32, 8, _SINGLE_CLASS, 0)
    dimensions = struct.pack("<5I4x", _INT32, 12, *shape)
    title = struct.pack("<2I8s", _INT8, len(CUBE), CUBE.encode())
    parts = flags + dimensions + title + struct.pack("<2I", _SINGLE, size)
    return struct.pack("<2I", _MATRIX, len(parts) + size + -size % 8) + parts


def _open_own(path: Path, name: str, variables: dict[str, Variable]) -> FileSource:
    shape = variables[CUBE].shape
    size = math.prod(shape) * STORED.itemsize
    header = _cube_header(shape, size)
    with path.open("rb") as file:
        offset = max(path.stat().st_size - size - -size % 8, len(header))
        file.seek(offset - len(header))
        if file.read(len(header)) != header:
            raise ValueError("its cube does not end where the file does")
    keys = [METADATA, TIME_KEY, TAGS_KEY]
    notes = scipy.io.loadmat(str(path), appendmat=False, variable_names=keys)
    metadata = metadata_from_json(name, *(notes[k].item() if k in notes else "" for k in keys))
    store = RawStore(path, offset, shape[::-1], STORED)
    source = FileSource(name, "MAT", (path,), store, COLUMN_MAJOR, metadata)
    return replace(source, variable=CUBE, physical=True)


def _variables(path: Path) -> dict[str, Variable]:
    """The numeric arrays, and those in structures as ``structure/field``."""
    variables = {}
    for key, shape, kind in scipy.io.whosmat(str(path), appendmat=False):
        if kind in NUMERIC:
            variables[key] = Variable(shape, np.dtype(kind), partial(_load, path, key))
        elif kind == "struct" and shape == (1, 1):
            structure = _load(path, key)
            for field in structure.dtype.names or ():
                value = structure[field].item()
                if isinstance(value, np.ndarray) and value.dtype.kind in "uif":
                    variables[f"{key}/{field}"] = Variable(value.shape, value.dtype, value.view)
    return variables


def _load(path: Path, key: str) -> NDArray[Any]:
    name, _, field = key.partition("/")
    values: NDArray[Any] = scipy.io.loadmat(str(path), appendmat=False, variable_names=[name])[name]
    return values[field].item() if field else values


def _open_variable(path: Path, name: str, key: str, variables: dict[str, Variable]) -> FileSource:
    shape, dtype, _ = variables[key]
    store = LoadedStore(_load, path, key, as_three_axes(shape), dtype, path.stat().st_mtime_ns)
    source = bare_source(name, "MAT", path, store, Certainty.CONVENTION, key)
    # Unmixing data sets hold bands × pixels, with the image's size beside them.
    if len(shape) == 2 and {"nRow", "nCol"} <= variables.keys():
        rows, cols = (int(variables[size].load().item()) for size in ("nRow", "nCol"))
        if rows * cols == shape[1]:
            store = replace(store, shape=(shape[0], rows, cols))
            return replace(source, store=store, order=BANDS_FIRST, certainty=Certainty.STATED)
    return source
