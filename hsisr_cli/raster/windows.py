"""Rasters that are read by window: their types, rectangles of pixels, and a cache of blocks."""

import itertools
import os
import pickle
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from tempfile import SpooledTemporaryFile
from threading import Lock
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


WHOLE = slice(None)


Span = tuple[slice, slice]


class Raster(Protocol):
    """Pixels that can be read by window, and pickled for another process to read."""

    @property
    def name(self) -> str:
        """What messages call it: usually the path as the user gave it."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """(rows, cols, bands)."""

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        """A (rows, cols, bands) window, with NaN where missing."""


class PixelWindow(NamedTuple):
    """The pixels from (top, left) up to, but not including, (bottom, right)."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def around(cls, source: Raster) -> "PixelWindow":
        return cls(0, 0, *source.shape[:2])

    @classmethod
    def sliced(cls, source: Raster, rows: slice, cols: slice) -> "PixelWindow":
        """What ``source.read(rows, cols)`` asks for."""
        top, bottom, _ = rows.indices(source.shape[0])
        left, right, _ = cols.indices(source.shape[1])
        return cls(top, left, bottom, right)

    @classmethod
    def bounding(cls, points: Array) -> "PixelWindow":
        """The pixels that the finite ones of these (..., 2) points fall in."""
        points = points[np.isfinite(points).all(axis=-1)]
        if not len(points):
            return cls(0, 0, 0, 0)
        first, last = np.floor(points.min(axis=0)), np.floor(points.max(axis=0)) + 1
        return cls(*map(int, first), *map(int, last))

    @classmethod
    def covering(cls, points: Array, rounding: float) -> "PixelWindow":
        """The pixels that a shape through (n, 2) points reaches into, by more than ``rounding``."""
        first, last = points.min(axis=0) + rounding, points.max(axis=0) - rounding
        return cls(*map(int, np.floor(first)), *map(int, np.ceil(last)))

    @property
    def shape(self) -> tuple[int, int]:
        return max(0, self.bottom - self.top), max(0, self.right - self.left)

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def corners(self) -> Array:
        """(4, 2), as (row, col)."""
        return np.array([(row, col) for row in self[::2] for col in self[1::2]], float)

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def moved(self, rows: int, cols: int) -> "PixelWindow":
        return PixelWindow(self.top + rows, self.left + cols, self.bottom + rows, self.right + cols)

    def relative_to(self, other: "PixelWindow") -> "PixelWindow":
        return self.moved(-other.top, -other.left)

    def intersection(self, other: "PixelWindow") -> "PixelWindow":
        top, left = max(self.top, other.top), max(self.left, other.left)
        return PixelWindow(top, left, min(self.bottom, other.bottom), min(self.right, other.right))

    def hull(self, other: "PixelWindow") -> "PixelWindow":
        top, left = min(self.top, other.top), min(self.left, other.left)
        return PixelWindow(top, left, max(self.bottom, other.bottom), max(self.right, other.right))

    def grown(self, by: int) -> "PixelWindow":
        return PixelWindow(self.top - by, self.left - by, self.bottom + by, self.right + by)

    def coarsened(self, ratio: int) -> "PixelWindow":
        """The coarse pixels that this window of fine pixels touches."""
        bottom, right = -(-self.bottom // ratio), -(-self.right // ratio)
        return PixelWindow(self.top // ratio, self.left // ratio, bottom, right)

    def refined(self, ratio: int) -> "PixelWindow":
        """The fine pixels under this window of coarse pixels."""
        return PixelWindow(*(edge * ratio for edge in self))

    def blocks(self, side: int) -> Iterator[tuple["PixelWindow", Span, Span]]:
        """Each square of a lattice that it meets, and their overlap in the square and in itself."""
        top, left, bottom, right = self.coarsened(side)
        for row, col in itertools.product(range(top, bottom), range(left, right)):
            block = PixelWindow(row, col, row + 1, col + 1).refined(side)
            part = block.intersection(self)
            yield block, part.relative_to(block).slices, part.relative_to(self).slices


_VALUES_KEPT = 2**23


class BlockCache:
    """A raster that costs much to compute, and so is made in blocks, of which the latest are kept.

    The blocks are fixed, so a pixel has the same value whichever window asks for it.
    """

    dtype: ClassVar[type[np.floating[Any]]] = np.float32

    @property
    def block_side(self) -> int:
        return 256

    def compute(self, block: PixelWindow) -> Array:
        raise NotImplementedError

    def read(self: Any, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols)
        values: Array = np.empty((*wanted.shape, self.shape[2]), self.dtype)
        for block, in_block, in_wanted in wanted.blocks(self.block_side):
            computed = self._remembered(block.intersection(PixelWindow.around(self)))
            values[in_wanted] = computed[in_block]
        return values

    @cached_property
    def _remembered(self: Any) -> Callable[[PixelWindow], Array]:
        count = _VALUES_KEPT // (self.block_side**2 * self.shape[2])
        return lru_cache(max(count, 1))(self.compute)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_remembered"}


class BlockFile:
    """The blocks that ``compute`` has made, in memory while they are few, and then on disk."""

    def __init__(self, compute: Callable[[PixelWindow], Array]) -> None:
        self._compute, self._places = compute, dict[PixelWindow, int]()
        self._file = SpooledTemporaryFile(4 * _VALUES_KEPT)  # noqa: SIM115
        self._using_file, self._computing = Lock(), defaultdict[PixelWindow, Lock](Lock)
        weakref.finalize(self, self._file.close)

    def __call__(self, block: PixelWindow) -> Array:
        with self._computing[block]:
            if block not in self._places:
                values = self._compute(block)
                with self._using_file:
                    self._places[block] = self._file.seek(0, os.SEEK_END)
                    pickle.dump(values, self._file, pickle.HIGHEST_PROTOCOL)
        with self._using_file:
            self._file.seek(self._places[block])
            return np.asarray(pickle.load(self._file))
