"""The named arrays of a file, whatever its format, and one of them as an image."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsisr_cli.io.axes import BANDS_LAST, Order
from hsisr_cli.io.failures import parsing
from hsisr_cli.io.metadata import numbers
from hsisr_cli.io.source import FileSource, StoredPixels
from hsisr_cli.raster import WHOLE, Array, Metadata, PixelWindow
from hsisr_cli.raster.derived import Stack

Shape = tuple[int, ...]
Slices = tuple[slice, ...]
"""One slice for each axis, with no step."""

MAPPED_BYTES = 2**25
"""How much of a file is mapped at a time. Mapped pages count as the process's memory."""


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
    def in_memory(cls, values: ArrayLike) -> "StoredArray":
        array = np.asarray(values)
        return cls(array.shape, array.dtype, partial(_copy_of, array))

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


def _copy_of(array: NDArray[Any], index: Slices) -> NDArray[Any]:
    return np.array(array[index])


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
