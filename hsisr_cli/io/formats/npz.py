"""NumPy's .npz: a ZIP archive of .npy files."""

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.io.formats.npy import read_header
from hsisr_cli.io.formats.signatures import UnknownFormatError
from hsisr_cli.io.formats.variables import Variable, bare_source, choose_variables, with_band_lists
from hsisr_cli.io.source import Certainty, FileSource
from hsisr_cli.io.stores import LoadedStore, as_three_axes


def open_file(path: Path, name: str, variable: str | None = None) -> list[FileSource]:
    variables = _variables(path, name)
    sources = []
    for key in choose_variables(name, variables, variable):
        shape, dtype, _ = variables[key]
        store = LoadedStore(_load, path, key, as_three_axes(shape), dtype, path.stat().st_mtime_ns)
        source = bare_source(name, "NPZ", path, store, Certainty.HABIT, key)
        sources.append(with_band_lists(source, variables))
    return sources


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
