"""A cube in a file: stored numbers, and what turns them into values."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.io.axes import BANDS_FIRST, Order
from hsisr_cli.io.failures import check_memory, parsing
from hsisr_cli.raster import WHOLE, Array, Mask, Metadata, Source
from hsisr_cli.raster.scanning import without_infinity


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file, where the file itself does not.

    Attributes:
        flags: How the flags for these begin in the running command, if it has any.
    """

    variable: str | None = None
    axes: str | None = None
    nodata: float | None = None
    flags: str | None = field(default=None, compare=False)


NO_OPTIONS = ReadOptions()


class Certainty(Enum):
    """How far a file's axis order can be trusted."""

    STATED = auto()
    """The file says what its axes are."""
    CONVENTION = auto()
    """The format has a firm convention, which holds unless something contradicts it."""
    HABIT = auto()
    """The order is the commoner of two that are both in use."""
    UNKNOWN = auto()


class StoredPixels:
    """The base of a source of a file's own numbers. It holds no open file, and each read gives a
    new array. The `FileSource` around it has the name and the metadata."""

    @property
    def name(self) -> str:
        return ""

    @property
    def metadata(self) -> Metadata:
        return Metadata()


@dataclass(frozen=True)
class FileSource:
    """One way to read a file as a cube. A file with several arrays or bare axes has several.

    Attributes:
        stored: Its numbers before scale, offset and nodata are applied, of the type ``dtype``.
        order: How the file holds them.
        physical: The file holds values and NaN, so its scale and nodata only pass on to outputs.
        flags: As in ReadOptions, so that a message advises only flags that exist.
    """

    name: str
    format: str
    files: tuple[Path, ...]
    stored: Source
    dtype: np.dtype[Any]
    metadata: Metadata = field(default_factory=Metadata)
    order: Order = BANDS_FIRST
    certainty: Certainty = Certainty.STATED
    variable: str | None = None
    physical: bool = False
    flags: str | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.stored.shape

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in np.argsort(self.order))

    @property
    def file_name(self) -> str:
        """Of its first file, or the last part of its address."""
        return self.files[0].name if self.files else self.name.rpartition("/")[2]

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        """Values as float32, or as float64 where float32 would lose stored digits."""
        height, width, bands = self.shape
        window = _span(rows, height), _span(cols, width)
        shape = (*(part.stop - part.start for part in window), bands)
        dtype = np.result_type(self.dtype, np.float32)
        if 0 in shape:
            return np.empty(shape, dtype)
        check_memory(self.name, shape, math.prod(shape) * dtype.itemsize)
        with parsing(self.name, self.format):
            stored = self.stored.read(*window)
        values = to_values(stored, Metadata() if self.physical else self.metadata)
        return without_infinity(values)[:: rows.step, :: cols.step]


def to_values(stored: NDArray[Any], metadata: Metadata) -> Array:
    """Apply nodata, scale and offset to a (rows, cols, bands) array, in place if possible."""
    values: Array = np.ascontiguousarray(stored, np.result_type(stored.dtype, np.float32))
    if metadata.nodata is not None:
        np.copyto(values, np.nan, where=_is_nodata(values, metadata.nodata))
    with np.errstate(over="ignore", invalid="ignore"):
        if metadata.scales:
            values *= metadata.scales
        if metadata.offsets:
            values += metadata.offsets
    return values


def _is_nodata(values: Array, nodata: float) -> Mask:
    # Headers print the largest float, a common fill, with too few digits to match it.
    if abs(nodata) > 1e38:
        return values > 1e38 if nodata > 0 else values < -1e38
    return np.asarray(values == values.dtype.type(nodata))


def _span(part: slice, length: int) -> slice:
    """The unbroken range from the first to the last index of a slice."""
    indices = range(length)[part]
    if not indices:
        return slice(0, 0)
    first, last = sorted((indices[0], indices[-1]))
    return slice(first, last + 1)
