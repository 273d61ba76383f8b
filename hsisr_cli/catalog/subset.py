"""The part of a file that a data set uses."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsisr_cli.catalog.datasets import Crop, Dataset, EvenlySpaced
from hsisr_cli.io import source_files
from hsisr_cli.io.tables.matrices import read_wavelengths
from hsisr_cli.raster import WHOLE, Array, Metadata, Source

_LONGEST_IN_MICROMETRES = 100


@dataclass(frozen=True)
class Subset:
    """A Source that reads only its crop from the file."""

    name: str
    metadata: Metadata
    whole: Source
    crop: Crop
    bands: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.crop.rows, self.crop.cols, len(self.bands)

    @property
    def files(self) -> tuple[Path, ...]:
        """So that no output replaces them."""
        return source_files(self.whole)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        down = range(self.crop.row, self.crop.row + self.crop.rows)[rows]
        across = range(self.crop.col, self.crop.col + self.crop.cols)[cols]
        window = self.whole.read(slice(down.start, down.stop), slice(across.start, across.stop))
        return window[:: down.step, :: across.step].take(self.bands, axis=2)


def take_subset(dataset: Dataset, whole: Source) -> Subset:
    rows, cols, count = whole.shape
    crop = dataset.crop or Crop(0, 0, rows, cols)
    if crop.row + crop.rows > rows or crop.col + crop.cols > cols:
        dataset.entry.fail("crop", f"it reaches outside the {rows}×{cols} pixels of {whole.name}.")
    bands = tuple(band for band in range(count) if band not in dataset.drop_bands)
    if not bands or max(dataset.drop_bands, default=0) >= count:
        dataset.entry.fail(
            "drop_bands", f"{whole.name} has bands 1 to {count}, and at least one must remain."
        )
    grid = whole.metadata.grid and whole.metadata.grid.window(crop.row, crop.col)
    metadata = replace(whole.metadata.of_bands(bands), grid=grid, record={})
    wavelengths = _declared_wavelengths(dataset, count, bands) or metadata.wavelengths
    return Subset(dataset.name, replace(metadata, wavelengths=wavelengths), whole, crop, bands)


def _declared_wavelengths(
    dataset: Dataset, count: int, bands: tuple[int, ...]
) -> tuple[float, ...] | None:
    declared = dataset.wavelengths
    if declared is None:
        return None
    if isinstance(declared, EvenlySpaced):
        values = np.linspace(declared.first, declared.last, count)
    else:
        values = np.array(read_wavelengths(declared) if isinstance(declared, Path) else declared)
    if len(values) not in (count, len(bands)):
        dataset.entry.fail(
            "wavelengths", f"{len(values)} are given, but the file has {count} bands."
        )
    if values.max() < _LONGEST_IN_MICROMETRES:
        values = values * 1000
    return tuple((values[list(bands)] if len(values) == count else values).tolist())
