"""The part of a file that a data set uses."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsisr_cli.catalog.datasets import Crop, Dataset, EvenlySpaced
from hsisr_cli.io.metadata import LARGEST_MICROMETRES
from hsisr_cli.io.tables.matrices import read_wavelengths
from hsisr_cli.raster import WHOLE, Array, Cutout, PixelWindow, Source
from hsisr_cli.raster.derived import Derived, Relabelled, SomeBands


def take_subset(dataset: Dataset, whole: Source) -> Source:
    """Apply the data set's crop, dropped bands and wavelengths to its file."""
    rows, cols, count = whole.shape
    crop = dataset.crop or Crop(rows=rows, cols=cols)
    if crop.row + crop.rows > rows or crop.col + crop.cols > cols:
        dataset.entry.fail("crop", f"it reaches outside the {rows}×{cols} pixels of {whole.name}.")
    bands = tuple(band for band in range(count) if band not in dataset.drop_bands)
    if not bands or max(dataset.drop_bands, default=0) >= count:
        dataset.entry.fail(
            "drop_bands", f"{whole.name} has bands 1 to {count}, and at least one must remain."
        )
    window = PixelWindow(0, 0, crop.rows, crop.cols).moved(crop.row, crop.col)
    part = SomeBands(Cutout(whole, window), bands)
    wavelengths = _declared_wavelengths(dataset, count, bands) or part.metadata.wavelengths
    metadata, gain = (
        replace(part.metadata, wavelengths=wavelengths),
        dataset.gains.get(dataset.scene or ""),
    )
    return Relabelled(_Amplified(part, gain) if gain else part, metadata, dataset.name)


@dataclass(frozen=True)
class _Amplified(Derived):
    gain: float

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.source.read(rows, cols) * self.gain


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
    values = values * (1000 if values.max() < LARGEST_MICROMETRES else 1)
    return tuple((values[list(bands)] if len(values) == count else values).tolist())
