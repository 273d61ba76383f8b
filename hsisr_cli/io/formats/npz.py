"""NumPy's .npz: a ZIP archive of .npy files."""

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.io.encoding import Packed
from hsisr_cli.io.formats.npy import read_header
from hsisr_cli.io.formats.variables import Variable, bare_source, choose_variables, with_band_lists
from hsisr_cli.io.metadata import TIME_KEY, metadata_from_json, metadata_to_json, texts_beside
from hsisr_cli.io.signatures import UnknownFormatError
from hsisr_cli.io.source import BANDS_LAST, Certainty, FileSource
from hsisr_cli.io.stores import LoadedStore, as_three_axes
from hsisr_cli.io.tags import TAGS_KEY

CUBE, METADATA = "cube", "hsisr_metadata"
_STRIP_VALUES = 2**22


def open_file(path: Path, name: str, variable: str | None = None) -> list[FileSource]:
    variables = _variables(path, name)
    if variable in (None, CUBE) and METADATA in _members(path):
        metadata = metadata_from_json(
            name, *(_text(path, k) for k in (METADATA, TIME_KEY, TAGS_KEY))
        )
        store = LoadedStore(_load, path, CUBE, *variables[CUBE][:2], path.stat().st_mtime_ns)
        return [
            FileSource(
                name, "NPZ", (path,), store, BANDS_LAST, metadata, variable=CUBE, physical=True
            )
        ]
    sources = []
    for key in choose_variables(name, variables, variable):
        shape, dtype, _ = variables[key]
        store = LoadedStore(_load, path, key, as_three_axes(shape), dtype, path.stat().st_mtime_ns)
        source = bare_source(name, "NPZ", path, store, Certainty.HABIT, key)
        sources.append(with_band_lists(source, variables))
    return sources


def write_file(path: Path, *, cube: Packed) -> None:
    lists = {"wavelengths": cube.metadata.wavelengths, "fwhm": cube.metadata.fwhm}
    notes = lists | texts_beside(cube.metadata)
    others = {key: values for key, values in notes.items() if values}
    rows, cols, bands = cube.shape
    strip = max(1, _STRIP_VALUES // (cols * bands))
    method = zipfile.ZIP_DEFLATED if cube.encoding.compression else zipfile.ZIP_STORED
    with zipfile.ZipFile(path, "w", method) as archive:
        with archive.open(f"{CUBE}.npy", "w", force_zip64=True) as file:
            header = {"descr": cube.dtype.str, "fortran_order": False, "shape": cube.shape}
            np.lib.format.write_array_header_1_0(file, header)
            for top in range(0, rows, strip):
                file.write(cube.read(slice(top, min(top + strip, rows)), slice(0, cols)).tobytes())
        for key, values in (others | {METADATA: metadata_to_json(cube.metadata)}).items():
            with archive.open(f"{key}.npy", "w") as file:
                np.save(file, values)


def _text(path: Path, key: str) -> str:
    return str(_load(path, key).item()) if key in _members(path) else ""


def _members(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [member.removesuffix(".npy") for member in archive.namelist()]


def _variables(path: Path, name: str) -> dict[str, Variable]:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise UnknownFormatError(
                f"{name} is an archive or a workbook, not an image. Unpack it, and give the image.",
                path,
                name,
            )
        for member in members:
            with archive.open(member) as file:
                shape, _, dtype = read_header(file)
            key = member.removesuffix(".npy")
            if dtype.kind in "uifc":
                variables[key] = Variable(shape, dtype, partial(_load, path, key))
    return variables


def _load(path: Path, key: str) -> NDArray[Any]:
    with np.load(path, allow_pickle=False) as arrays:
        return np.asarray(arrays[key])
