"""NumPy's .npy. Our metadata follow the cube as further arrays, which ``numpy.load`` ignores."""

from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from hsisr_cli.io.encoding import STORED, PixelLayout
from hsisr_cli.io.failures import not_real
from hsisr_cli.io.formats.variables import bare_source, check_is_image
from hsisr_cli.io.metadata import metadata_from_json, metadata_to_json, texts_beside
from hsisr_cli.io.source import Certainty, FileSource
from hsisr_cli.io.stores import RawStore, Shape, Store, as_three_axes, column_major
from hsisr_cli.raster import Metadata


def open_file(path: Path, name: str, variable: str | None = None) -> list[FileSource]:
    with path.open("rb") as file:
        shape, fortran, dtype = read_header(file)
        if dtype.kind not in "buif":
            raise not_real(name, dtype)
        check_is_image(name, shape)
        raw = RawStore(path, file.tell(), as_three_axes(shape)[:: -1 if fortran else 1], dtype)
        raw.check_complete(name)
        file.seek(raw.end)
        metadata = _own_metadata(file, name)
    store: Store = column_major(raw) if fortran else raw
    source = bare_source(name, "NPY", path, store, Certainty.HABIT)
    if metadata is None:
        return [source]
    return [replace(source, metadata=metadata, certainty=Certainty.STATED, physical=True)]


def create_file(path: Path, *, name: str, shape: Shape, metadata: Metadata) -> PixelLayout:
    with path.open("wb") as file:
        header = {"descr": STORED.str, "fortran_order": False, "shape": tuple(map(int, shape))}
        npy_format.write_array_header_1_0(file, header)
        store = RawStore(path, file.tell(), shape, STORED)
        file.seek(store.end)
        for text in (metadata_to_json(metadata), *texts_beside(metadata).values()):
            np.save(file, np.bytes_(text.encode()))
    return PixelLayout(store, physical=True)


def read_header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type."""
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    return npy_format.read_array_header_2_0(file)


def _own_metadata(file: IO[bytes], name: str) -> Metadata | None:
    text = _next_text(file)
    is_own = text.startswith('{"format_version"')
    return metadata_from_json(name, text, _next_text(file), _next_text(file)) if is_own else None


def _next_text(file: IO[bytes]) -> str:
    try:
        _, _, dtype = read_header(file)
    except ValueError:
        return ""
    return file.read(dtype.itemsize).decode(errors="replace").rstrip("\0")
