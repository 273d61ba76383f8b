"""HDF5, and the formats built on it: MAT v7.3, netCDF-4 and PRISMA."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hsisr_cli.io.formats.signatures import identify
from hsisr_cli.io.formats.variables import Variable, bare_source, choose_variables, with_band_lists
from hsisr_cli.io.metadata import fill_in, numbers, spectral_metadata
from hsisr_cli.io.products import prisma
from hsisr_cli.io.source import BANDS_BETWEEN, BANDS_FIRST, BANDS_LAST, Certainty, FileSource
from hsisr_cli.io.stores import Shape, Slices, Store, as_three_axes, column_major, window_shape
from hsisr_cli.raster import Metadata

_BAND_AXIS = re.compile(r"band|wave|wvl|spectr|channel", re.I)


@dataclass(frozen=True)
class Hdf5Store:
    """A data set. ``shape`` may have more or fewer axes of length one than the data set has."""

    path: Path
    key: str
    shape: Shape
    dtype: np.dtype[Any]

    def read(self, window: Slices) -> NDArray[Any]:
        parts = (part for part, length in zip(window, self.shape, strict=True) if length > 1)
        with _open(self.path) as file:
            dataset = file[self.key]
            index = tuple(next(parts) if length > 1 else 0 for length in dataset.shape)
            return np.reshape(dataset[index], window_shape(window))


def open_file(path: Path, name: str, variable: str | None = None) -> list[FileSource]:
    kind = identify(path, name).title
    with _open(path) as file:
        variables = _variables(file, reverse=kind != "HDF5")

        def open_variable(key: str) -> FileSource:
            if kind != "HDF5":
                shape = as_three_axes(variables[key].shape)[::-1]
                store = column_major(Hdf5Store(path, key, shape, file[key].dtype))
                return bare_source(name, kind, path, store, Certainty.CONVENTION, key)
            source = bare_source(name, kind, path, _store(file[key]), Certainty.UNKNOWN, key)
            return _with_attributes(_with_named_axes(source, file[key]), file[key])

        if variable is None and (cubes := prisma.find_cubes(variables)):
            return [prisma.join(name, path, {key: _store(file[key]) for key in cubes}, file.attrs)]
        return [
            prisma.join(name, path, {key: _store(file[key])}, file.attrs)
            if prisma.is_image(key)
            else with_band_lists(open_variable(key), variables)
            for key in choose_variables(name, variables, variable)
        ]


def _open(path: Path) -> h5py.File:
    # Locks fail on many network disks, and nothing is written.
    return h5py.File(path, "r", locking=False)


def _store(dataset: h5py.Dataset) -> Store:
    path = Path(dataset.file.filename)
    return Hdf5Store(path, dataset.name, as_three_axes(dataset.shape), dataset.dtype)


def _variables(file: h5py.File, *, reverse: bool) -> dict[str, Variable]:
    variables = {}

    def note(key: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "uif" or not item.shape:
            return
        if item.attrs.get("MATLAB_class") not in (b"char", b"logical") and key[0] != "#":
            shape = item.shape[::-1] if reverse else item.shape
            variables[key] = Variable(shape, item.dtype, lambda: np.asarray(item))

    file.visititems(note)
    return variables


def _with_named_axes(source: FileSource, dataset: h5py.Dataset) -> FileSource:
    """netCDF names its dimensions, and HDF5 can."""
    names = [axis.label or (axis[0].name if len(axis) else "") for axis in dataset.dims]
    found = [bool(_BAND_AXIS.search(name.rpartition("/")[2])) for name in names]
    if len(found) != 3 or sum(found) != 1:
        return source
    order = (BANDS_FIRST, BANDS_BETWEEN, BANDS_LAST)[found.index(True)]
    return replace(source, order=order, certainty=Certainty.STATED)


def _with_attributes(source: FileSource, dataset: h5py.Dataset) -> FileSource:
    """The attributes of the CF conventions, and wavelengths on the data set or the file."""
    attributes = {
        key.lower(): (owner, key) for owner in (dataset.file, dataset) for key in owner.attrs
    }

    def texts(*keys: str) -> list[str]:
        owner, key = next((attributes[key] for key in keys if key in attributes), (None, ""))
        return [] if owner is None else np.ravel(owner.attrs[key]).astype(str).tolist()

    def listed(*keys: str) -> tuple[float, ...] | None:
        return numbers(source.name, keys[0], texts(*keys))

    unit = "".join(texts("wavelength_units"))
    spectral = spectral_metadata(
        source.name, listed("wavelength", "wavelengths"), listed("fwhm"), unit
    )
    fill = texts("_fillvalue", "data_ignore_value", "missing_value", "nodata")
    scales = listed("scale_factor")
    # NEON's Scale_Factor is a divisor, where the conventions' scale_factor multiplies.
    if scales and all(scales) and "Scale_Factor" in dataset.attrs:
        scales = tuple(1 / scale for scale in scales)
    stored = Metadata(
        units="".join(texts("units")) or None,
        scales=scales,
        offsets=listed("add_offset"),
        nodata=float(fill[0]) if fill else None,
    )
    return replace(source, metadata=fill_in(spectral, stored))
