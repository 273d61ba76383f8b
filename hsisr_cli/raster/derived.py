"""Sources that are made from another source as they are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hsisr_cli.raster.source import Metadata, Source
from hsisr_cli.raster.windows import WHOLE, Array, BlockCache, BlockFile, PixelWindow


@dataclass(frozen=True)
class Derived:
    """The same as ``source``, except where a subclass says otherwise."""

    source: Source

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    @property
    def metadata(self) -> Metadata:
        return self.source.metadata

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.source.read(rows, cols)


@dataclass(frozen=True)
class Relabelled(Derived):
    """A source with other metadata, and perhaps another name."""

    new_metadata: Metadata
    new_name: str | None = None

    @property
    def name(self) -> str:
        return self.new_name or self.source.name

    @property
    def metadata(self) -> Metadata:
        return self.new_metadata


@dataclass(frozen=True)
class BandSubset(Derived):
    """Only these bands of a source, by their 0-based indices."""

    bands: Sequence[int]

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], len(self.bands)

    @property
    def metadata(self) -> Metadata:
        # A record describes all the bands.
        return replace(self.source.metadata.of_bands(self.bands), record={})

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.source.read(rows, cols).take(self.bands, axis=2)


@dataclass(frozen=True)
class Cutout(Derived):
    """A window of a source, itself a source. Where it reaches past the source, it is missing."""

    window: PixelWindow

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.window.shape, self.source.shape[2]

    @property
    def metadata(self) -> Metadata:
        metadata = self.source.metadata
        grid = metadata.grid and metadata.grid.window(self.window.top, self.window.left)
        return metadata.on_grid(grid)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols).moved(self.window.top, self.window.left)
        present = wanted.intersection(PixelWindow.around(self.source))
        if not present.pixels:
            return np.full((*wanted.shape, self.shape[2]), np.nan, np.float32)
        values = self.source.read(*present.slices)
        if present == wanted:
            return values
        padded = np.full((*wanted.shape, self.shape[2]), np.nan, values.dtype)
        padded[present.relative_to(wanted).slices] = values
        return padded


@dataclass(frozen=True)
class Blockwise(BlockCache, Derived):
    """A source that is computed from another in cached blocks."""


@dataclass(frozen=True)
class ComputedOnce(Blockwise):
    """For a source of a few bands that costs far more than a read. No block is computed twice."""

    @cached_property
    def _remembered(self) -> BlockFile:
        return BlockFile(self.compute)


@dataclass(frozen=True)
class Stack(Derived):
    """The bands of a source, and after them those of ``others``."""

    others: Sequence[Source]

    @classmethod
    def of(cls, sources: Sequence[Source]) -> "Stack":
        return cls(sources[0], tuple(sources[1:]))

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], sum(part.shape[2] for part in (self.source, *self.others))

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return np.dstack([part.read(rows, cols) for part in (self.source, *self.others)])


@dataclass(frozen=True)
class Reflection(Derived):
    """A source with these of its axes reversed, and then perhaps with rows and columns swapped."""

    reversed_axes: tuple[int, ...]
    is_swapped: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, cols, bands = self.source.shape
        return (cols, rows, bands) if self.is_swapped else (rows, cols, bands)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols).slices
        window = list(wanted[::-1] if self.is_swapped else wanted)
        for axis in self.reversed_axes:
            length = self.source.shape[axis]
            window[axis] = slice(length - window[axis].stop, length - window[axis].start)
        values = np.flip(self.source.read(*window), self.reversed_axes)
        return np.ascontiguousarray(values.swapaxes(0, 1) if self.is_swapped else values)


@dataclass(frozen=True)
class Repeated(Derived):
    """A source with each pixel repeated ``times`` down and across, cut or padded to ``size``."""

    times: int
    size: tuple[int, int]

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.size, self.source.shape[2]

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        down, across = (
            np.minimum(np.arange(length)[part] // self.times, own - 1)
            for part, length, own in zip((rows, cols), self.size, self.source.shape, strict=False)
        )
        values = self.source.read(slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1))
        return np.asarray(values.take(down - down[0], axis=0).take(across - across[0], axis=1))


@dataclass(frozen=True)
class MaskedFill(Derived):
    """NaN in place of ``fill``: wherever it occurs, or only where every band holds it."""

    fill: float
    in_every_band: bool = False

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        values = self.source.read(rows, cols)
        found = values == self.fill
        missing = found.all(axis=2, keepdims=True) if self.in_every_band else found
        return np.where(missing, np.float32(np.nan), values)


def amended(source: Source, **changes: Any) -> Source:
    """The source with some fields of its metadata replaced."""
    return Relabelled(source, replace(source.metadata, **changes))


def in_band_order_of(source: Source, other: Source) -> Source:
    """The source with its bands in the other's order, if both have the same wavelengths."""
    ours, theirs = source.metadata.wavelengths or (), other.metadata.wavelengths or ()
    if ours == theirs or sorted(ours) != sorted(theirs) or len(set(ours)) < len(ours):
        return source
    reordered = BandSubset(source, [ours.index(centre) for centre in theirs])
    return amended(reordered, record=source.metadata.record)


@dataclass(frozen=True)
class QualityMask(Derived):
    """A pixel is bad if any of the ``layers`` says so. By default, all are read.

    A layer says so with one of the ``bits`` or ``classes``. With neither, anything but zero does.
    """

    layers: tuple[int, ...] | None = None
    bits: int = 0
    classes: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], 1

    @property
    def metadata(self) -> Metadata:
        return Metadata(grid=self.source.metadata.grid, swath=self.source.metadata.swath)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        values = self.source.read(rows, cols)
        values = values if self.layers is None else values.take(self.layers, axis=2)
        # Masks often declare one of their codes as nodata. It still means what it says.
        nodata = self.source.metadata.nodata
        codes = np.nan_to_num(values, nan=1 if nodata is None or np.isnan(nodata) else nodata)
        if self.bits or self.classes:
            bad = (codes.astype(np.int64) & self.bits != 0) | np.isin(codes, self.classes)
        else:
            bad = codes != 0
        return np.asarray(bad.any(axis=2, keepdims=True), np.float32)


@dataclass(frozen=True)
class ScaledImage(Derived):
    """A source in other units."""

    factor: float

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.source.read(rows, cols) * self.factor
