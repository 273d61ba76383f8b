"""Masks that hold a code, as plain ones: 1 where a pixel is bad, and 0 elsewhere."""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster.arrays import WHOLE, Array
from hsisr_cli.raster.derived import Derived
from hsisr_cli.raster.source import Metadata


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
        codes = stored_codes(values, self.source.metadata)
        if self.bits or self.classes:
            bad = (codes.astype(np.int64) & self.bits != 0) | np.isin(codes, self.classes)
        else:
            bad = codes != 0
        return np.asarray(bad.any(axis=2, keepdims=True), np.float32)


def stored_codes(values: Array, metadata: Metadata) -> Array:
    """Masks often declare one of their codes as nodata. It still means what it says."""
    nodata = metadata.nodata
    return np.nan_to_num(values, nan=1 if nodata is None or np.isnan(nodata) else nodata)
