"""A cube in a file: its stored numbers, the order of their axes, and what makes them values."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import UsageError
from hsisr_cli.io.guards import check_memory, parsing
from hsisr_cli.io.metadata import numbers
from hsisr_cli.raster import WHOLE, Array, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Stack
from hsisr_cli.raster.scanning import without_infinity

Order = tuple[int, int, int]
"""The stored axes that hold the rows, the columns and the bands."""

BANDS_LAST: Order = (0, 1, 2)
BANDS_BETWEEN: Order = (0, 2, 1)
BANDS_FIRST: Order = (1, 2, 0)
INTERLEAVES = {"bip": BANDS_LAST, "bil": BANDS_BETWEEN, "bsq": BANDS_FIRST}
AXIS_NAMES = ("rows", "cols", "bands")
SPELLINGS = (AXIS_NAMES, ("rows", "columns", "bands"), "hwc", "hwb", "yxb", "yxc", "yxs", "rcb")


Shape = tuple[int, ...]
Slices = tuple[slice, ...]
"""One slice for each axis, with no step."""

MAPPED_BYTES = 2**25
"""How much of a file is mapped at a time. Mapped pages count as the process's memory."""


def parse_axes(axes: str) -> Order:
    """Understand ``bands,rows,cols``, ``chw`` or ``bsq``: the axes in their stored order."""
    text = axes.strip().lower()
    if text in INTERLEAVES:
        return INTERLEAVES[text]
    names = list(text) if len(text) == 3 else re.split(r"[\s,]+", text)
    for spelling in SPELLINGS:
        if sorted(names) == sorted(spelling):
            rows, cols, bands = (names.index(name) for name in spelling)
            return rows, cols, bands
    raise UsageError(
        f"{axes!r} is not an axis order. Name the stored axes in turn, "
        "as in rows,cols,bands or bands,rows,cols."
    )


def describe_order(order: Order) -> str:
    """An axis order as `--axes` spells it."""
    return ",".join(AXIS_NAMES[order.index(axis)] for axis in range(3))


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


class AxisEvidence(Enum):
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

    name, metadata = "", Metadata()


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
    certainty: AxisEvidence = AxisEvidence.STATED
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
    if (nodata := metadata.nodata) is not None and abs(nodata) > 1e38:
        # Headers print the largest float, a common fill, with too few digits to match it.
        np.copyto(values, np.nan, where=values > 1e38 if nodata > 0 else values < -1e38)
    elif nodata is not None:
        np.copyto(values, np.nan, where=values == values.dtype.type(nodata))
    with np.errstate(over="ignore", invalid="ignore"):
        if metadata.scales:
            values *= metadata.scales
        if metadata.offsets:
            values += metadata.offsets
    return values


def _span(part: slice, length: int) -> slice:
    """The unbroken range from the first to the last index of a slice."""
    indices = range(length)[part]
    if not indices:
        return slice(0, 0)
    first, last = sorted((indices[0], indices[-1]))
    return slice(first, last + 1)


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array with the axes that its writer saw. It holds no open file.

    Attributes:
        fetch: Gives a new array with a part of it.
        dimensions: The names of its axes. One that has no name is "".
    """

    shape: Shape
    dtype: np.dtype[Any]
    fetch: Callable[[Slices], Any]
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    path: Path = Path()
    key: str = ""

    @classmethod
    def raw(cls, path: Path, offset: int, shape: Shape, dtype: np.dtype[Any]) -> "StoredArray":
        """Uncompressed numbers in C order, from byte ``offset`` of a file."""
        end, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
        if size < end:
            raise ValueError(f"its header needs {end:,} bytes, but the file has {size:,}")
        return cls(shape, dtype.newbyteorder("="), partial(_mapped, path, offset, shape, dtype))

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "uif" and bool(self.shape)

    def read(self) -> NDArray[Any]:
        """All of it, with bytes decoded as text."""
        with parsing(self.path, "an array"):
            values = np.asarray(self.fetch((slice(None),) * len(self.shape)))
            return np.reshape(plain(values), values.shape) if values.dtype.kind in "SO" else values

    def as_text(self) -> str:
        return "".join(map(str, np.ravel(self.read())))

    def text(self, attribute: str) -> str:
        value = self.attributes.get(attribute, "")
        return value.strip() if isinstance(value, str) else ""

    def transposed(self) -> "StoredArray":
        """As a program that counts columns first, such as MATLAB, sees it."""
        return replace(self, shape=self.shape[::-1], fetch=partial(_transposed, self.fetch))

    def at(self, axis: int, index: int) -> "StoredArray":
        """One entry of an axis, without that axis."""
        return replace(
            self,
            shape=self.shape[:axis] + self.shape[axis + 1 :],
            dimensions=self.dimensions[:axis] + self.dimensions[axis + 1 :],
            fetch=partial(_at, self.fetch, axis, index),
        )

    def squeezed(self) -> "StoredArray":
        """A batch of one cube loses that axis."""
        is_spare = len(self.shape) > 3 and 1 in self.shape
        return self.at(self.shape.index(1), 0).squeezed() if is_spare else self


@dataclass(frozen=True, eq=False)
class ArrayPixels(StoredPixels):
    """An array of three axes as an image. An array of two has a third, of one entry."""

    array: StoredArray
    order: Order

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, cols, bands = ((*self.array.shape, 1)[axis] for axis in self.order)
        return rows, cols, bands

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        window = (*PixelWindow.sliced(self, rows, cols).slices, slice(0, self.shape[2]))
        index = tuple(window[axis] for axis in np.argsort(self.order))
        values = np.asarray(self.array.fetch(index[: len(self.array.shape)]), self.array.dtype)
        return np.atleast_3d(values).transpose(self.order)


def array_image(
    name: str, kind: str, path: Path, array: StoredArray, order: Order, **fields: Any
) -> FileSource:
    """``fields`` are further ones of the source, such as its metadata."""
    # Attributes can hold what cannot be pickled.
    pixels = ArrayPixels(replace(array.squeezed(), attributes={}), order)
    return FileSource(name, kind, (path,), pixels, array.dtype, order=order, **fields)


def in_order(source: FileSource, order: Order) -> FileSource:
    """An array whose axes are in doubt, read another way."""
    assert isinstance(source.stored, ArrayPixels)
    return replace(source, stored=replace(source.stored, order=order), order=order)


@dataclass(frozen=True)
class ArrayFile:
    """A file's arrays and its groups' attributes, by paths with no leading slash ("" is root)."""

    name: str
    format: str
    path: Path
    arrays: Mapping[str, StoredArray]
    groups: Mapping[str, Mapping[str, Any]]

    def find(self, ending: str) -> str | None:
        """The first key that is, or ends in, this path."""
        return next((key for key in self.arrays if f"/{key}".endswith(f"/{ending}")), None)

    def text(self, ending: str) -> str:
        key = self.find(ending)
        return "" if key is None else self.arrays[key].as_text()

    def listed(self, ending: str) -> tuple[float, ...] | None:
        key = self.find(ending)
        return None if key is None else self.numbers(ending, self.arrays[key].read())

    def numbers(self, what: str, values: Any) -> tuple[float, ...] | None:
        return None if values is None else numbers(self.name, what, as_printed(np.ravel(values)))

    def source(self, key: str, order: Order, metadata: Metadata | None = None) -> FileSource:
        source = array_image(self.name, self.format, self.path, self.arrays[key], order)
        return replace(source, metadata=metadata or Metadata(), variable=key or None)

    def layers(self, *keys: str) -> FileSource | None:
        """Those of these (rows, cols) arrays that are there, as the bands of one image."""
        found = [self.source(key, BANDS_LAST) for key in keys if key in self.arrays]
        if not found:
            return None
        return replace(found[0], stored=Stack.of([each.stored for each in found]), variable=None)


def plain(value: Any) -> Any:
    """An attribute's value, with bytes decoded as text and an array of one value unwrapped."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    if isinstance(value, np.ndarray) and value.size == 1:
        return plain(value.ravel()[0])
    if isinstance(value, np.ndarray) and value.dtype.kind in "SO":
        return np.array([plain(item) for item in value.ravel()], object)
    return value


def as_printed(values: NDArray[Any]) -> list[Any]:
    """The values as a list, in which a float32 of 400.1 does not become 400.1000061035156."""
    return list(values.astype(str) if values.dtype == np.float32 else values.tolist())


def _transposed(fetch: Callable[[Slices], Any], index: Slices) -> Any:
    return np.transpose(fetch(index[::-1]))


def _at(fetch: Callable[[Slices], Any], axis: int, at: int, index: Slices) -> Any:
    return np.asarray(fetch((*index[:axis], slice(at, at + 1), *index[axis:]))).squeeze(axis)


def _mapped(
    path: Path, offset: int, shape: Shape, dtype: np.dtype[Any], index: Slices
) -> NDArray[Any]:
    mapping = partial(np.memmap, path, dtype, "r", offset, shape)
    values = np.empty(mapping()[index].shape, dtype.newbyteorder("="))
    step = max(1, MAPPED_BYTES // (math.prod(shape[1:]) * dtype.itemsize))
    for start in range(0, len(values), step):
        values[start : start + step] = mapping()[index][start : start + step]
    return values
