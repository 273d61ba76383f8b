"""An image in memory, with what is known about it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.raster.arrays import Array
from hsisr_cli.raster.metadata import Metadata
from hsisr_cli.raster.source import WHOLE


@dataclass(frozen=True, eq=False)
class Cube:
    """A (rows, cols, bands) array with scale and offset applied, and NaN where data are missing."""

    data: Array
    metadata: Metadata = field(default_factory=Metadata)
    name: str = "the array"

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, cols, bands = self.data.shape
        return rows, cols, bands

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.data[rows, cols]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.data, dtype=dtype, copy=copy)
