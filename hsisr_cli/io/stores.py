"""Three-dimensional arrays as files hold them, read and written by window."""

import math
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.failures import check_memory, not_real
from hsisr_cli.wording import describe_shape

Shape = tuple[int, ...]
Slices = tuple[slice, ...]
"""One slice per axis, each with a start and a stop inside the array, and no step."""

MAPPED_BYTES = 2**25
"""How much of a file is mapped at a time. Mapped pages count as the process's memory."""


class Store(Protocol):
    """Stored numbers, with no meaning given to their axes. It holds no open file."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self, window: Slices) -> NDArray[Any]:
        """A new array, which the caller may change."""


class WritableStore(Protocol):
    """The caller opens ``path``, and hands it to each write."""

    @property
    def path(self) -> Path: ...

    @property
    def shape(self) -> Shape: ...

    def write(self, file: BinaryIO, window: Slices, values: NDArray[Any]) -> None: ...


def window_shape(window: Slices) -> Shape:
    """The length of each of the window's slices."""
    return tuple(part.stop - part.start for part in window)


def as_three_axes(shape: Shape) -> Shape:
    """The shape as a cube's: an image gains a band, and a batch of one cube loses that axis."""
    while len(shape) > 3 and 1 in shape:
        spare = shape.index(1)
        shape = shape[:spare] + shape[spare + 1 :]
    return (*shape, 1) if len(shape) == 2 else shape


def overlaps(window: Slices, side: int) -> Iterator[tuple[tuple[int, int], Slices, Slices]]:
    """Each square cell that a window meets, and their overlap within the cell and the window."""

    def along(span: slice) -> Iterator[tuple[int, slice, slice]]:
        for cell in range(span.start // side, math.ceil(span.stop / side)):
            edge = cell * side
            start, stop = max(span.start, edge), min(span.stop, edge + side)
            in_window = slice(start - span.start, stop - span.start)
            yield cell, slice(start - edge, stop - edge), in_window

    for row, col in product(along(window[0]), along(window[1])):
        yield (row[0], col[0]), (row[1], col[1]), (row[2], col[2])


@dataclass(frozen=True)
class RawStore:
    """An uncompressed array in C order, from byte ``offset`` of a file."""

    path: Path
    offset: int
    shape: Shape
    dtype: np.dtype[Any]

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def describe_size(self, name: str) -> str:
        return (
            f"{name}: the header describes {describe_shape(self.shape)} values of "
            f"{self.dtype.name}, {self.end:,} bytes, but the file has {self.path.stat().st_size:,}."
        )

    def check_complete(self, name: str) -> None:
        if self.path.stat().st_size < self.end:
            raise HsisrError(
                f"{self.describe_size(name)} "
                "It is truncated or the header is wrong: copy or export it again."
            )

    def read(self, window: Slices) -> NDArray[Any]:
        values = np.empty(window_shape(window), self.dtype.newbyteorder("="))
        with self.path.open("rb", buffering=0) as file:
            self.read_into(file, window, values)
        return values

    def read_into(self, file: BinaryIO, window: Slices, values: NDArray[Any]) -> None:
        plane_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        step = max(1, MAPPED_BYTES // plane_bytes)
        for start in range(0, len(values), step):
            slab = values[start : start + step]
            offset = self.offset + (window[0].start + start) * plane_bytes
            skip = offset % mmap.ALLOCATIONGRANULARITY
            size = skip + len(slab) * plane_bytes
            mapped = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ, offset=offset - skip)
            planes = np.frombuffer(mapped, self.dtype, offset=skip).reshape(-1, *self.shape[1:])
            slab[:] = planes[:, window[1], window[2]]

    def write(self, file: BinaryIO, window: Slices, values: NDArray[Any]) -> None:
        """Plain writes, because a full disk kills a process that writes to a memory map."""
        partial = [axis for axis in (1, 2) if values.shape[axis] < self.shape[axis]]
        run_axis = max(partial, default=0)
        starts = [
            np.arange(part.start, part.stop if axis < run_axis else part.start + 1)
            for axis, part in enumerate(window)
        ]
        positions = np.ravel_multi_index(np.ix_(*starts), self.shape).ravel()
        runs = np.ascontiguousarray(values, self.dtype).reshape(len(positions), -1)
        for position, run in zip(positions.tolist(), runs, strict=True):
            file.seek(self.offset + position * self.dtype.itemsize)
            file.write(run.data)


@dataclass(frozen=True)
class TiledStore:
    """Uncompressed square tiles of (rows, cols, bands), one after the other, row by row."""

    path: Path
    offset: int
    shape: Shape
    dtype: np.dtype[Any]
    side: int

    @classmethod
    def empty(cls, path: Path, shape: Shape, dtype: np.dtype[Any], side: int) -> "TiledStore":
        """A new file of the right size, which takes no room until it is written."""
        store = cls(path, 0, shape, dtype, side)
        with path.open("wb") as file:
            file.truncate(store.end)
        return store

    @property
    def end(self) -> int:
        return self._tile(*((length - 1) // self.side for length in self.shape[:2])).end

    def read(self, window: Slices) -> NDArray[Any]:
        values = np.empty(window_shape(window), self.dtype.newbyteorder("="))
        with self.path.open("rb", buffering=0) as file:
            for cell, in_tile, in_window in overlaps(window, self.side):
                self._tile(*cell).read_into(file, (*in_tile, window[2]), values[in_window])
        return values

    def write(self, file: BinaryIO, window: Slices, values: NDArray[Any]) -> None:
        for cell, in_tile, in_window in overlaps(window, self.side):
            self._tile(*cell).write(file, (*in_tile, window[2]), values[in_window])

    def _tile(self, row: int, col: int) -> RawStore:
        shape = (self.side, self.side, self.shape[2])
        index = row * math.ceil(self.shape[1] / self.side) + col
        offset = self.offset + index * math.prod(shape) * self.dtype.itemsize
        return RawStore(self.path, offset, shape, self.dtype)


@dataclass(frozen=True)
class TransposedStore:
    """Another store, whose axis ``order[i]`` is this one's axis i."""

    inner: Store
    order: tuple[int, ...]

    @property
    def shape(self) -> Shape:
        return tuple(self.inner.shape[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.inner.dtype

    def read(self, window: Slices) -> NDArray[Any]:
        inner_window = tuple(window[self.order.index(axis)] for axis in range(3))
        return self.inner.read(inner_window).transpose(self.order)


def column_major(reversed_store: Store) -> Store:
    """An array in Fortran order is its transpose in C order."""
    return TransposedStore(reversed_store, (2, 1, 0))


@dataclass(frozen=True)
class StackedStore:
    """Stores of one size, joined along their first axis."""

    parts: tuple[Store, ...]

    @property
    def shape(self) -> Shape:
        return (sum(part.shape[0] for part in self.parts), *self.parts[0].shape[1:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{part.dtype for part in self.parts})

    def read(self, window: Slices) -> NDArray[Any]:
        pieces, first = [], 0
        for part in self.parts:
            start, stop = max(window[0].start - first, 0), window[0].stop - first
            if start < min(stop, part.shape[0]):
                pieces.append(part.read((slice(start, min(stop, part.shape[0])), *window[1:])))
            first += part.shape[0]
        return np.concatenate(pieces)


@dataclass(frozen=True)
class LoadedStore:
    """An array that can only be decoded whole. Each process keeps the last two that it used.

    Attributes:
        load: Gives the array named ``key`` in ``path``.
        modified: When the file was written, so that a new one is not taken for the old.
    """

    load: Callable[[Path, str], NDArray[Any]]
    path: Path
    key: str
    shape: Shape
    dtype: np.dtype[Any]
    modified: int

    def read(self, window: Slices) -> NDArray[Any]:
        if window_shape(window) == self.shape:
            return _load(self)
        return _load_once(self)[window].copy()


def _load(store: LoadedStore) -> NDArray[Any]:
    check_memory(store.path, store.shape, math.prod(store.shape) * store.dtype.itemsize)
    values = store.load(store.path, store.key)
    if values.dtype.kind not in "buif":
        raise not_real(f"{store.path}:{store.key}", values.dtype)
    return values.astype(store.dtype, copy=False).reshape(store.shape, order="F")


_load_once = lru_cache(maxsize=2)(_load)


@dataclass(frozen=True)
class WrappedStore:
    """The base of a store that reads another in its own way, with the same shape and type."""

    inner: Store

    @property
    def shape(self) -> Shape:
        return self.inner.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.inner.dtype


@dataclass(frozen=True)
class ReversedStore(WrappedStore):
    """Another store, read backwards along some axes."""

    axes: tuple[int, ...]

    def read(self, window: Slices) -> NDArray[Any]:
        mirrored = tuple(
            slice(length - part.stop, length - part.start) if axis in self.axes else part
            for axis, (part, length) in enumerate(zip(window, self.shape, strict=True))
        )
        return np.flip(self.inner.read(mirrored), self.axes)


@dataclass(frozen=True)
class ZeroFilledStore(WrappedStore):
    """A (bands, rows, cols) store, with NaN where a pixel is zero in every band."""

    def read(self, window: Slices) -> NDArray[Any]:
        values = self.inner.read((slice(0, self.shape[0]), *window[1:]))
        return np.where(values.any(axis=0), values[window[0]], np.float32(np.nan))


@dataclass(frozen=True)
class NamedStore:
    """An array in a file of named arrays. Axes of length one are added or dropped to leave three.

    Attributes:
        fetch: Opens ``path``, and gives an index of the array ``key``.
    """

    fetch: Callable[[Path, str, tuple[int | slice, ...]], NDArray[Any]]
    path: Path
    key: str
    stored_shape: Shape
    dtype: np.dtype[Any]

    @property
    def shape(self) -> Shape:
        return as_three_axes(self.stored_shape)

    def read(self, window: Slices) -> NDArray[Any]:
        parts = (part for part, length in zip(window, self.shape, strict=True) if length > 1)
        index = tuple(next(parts) if length > 1 else 0 for length in self.stored_shape)
        values = np.asarray(self.fetch(self.path, self.key, index))
        return values.astype(self.dtype, copy=False).reshape(window_shape(window))
