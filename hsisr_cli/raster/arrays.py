"""The types of the arrays that every layer passes, whole or by window."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


WHOLE = slice(None)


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
