"""An image that is read by window."""

from typing import Protocol

from hsisr_cli.raster.arrays import Array
from hsisr_cli.raster.metadata import Metadata

WHOLE = slice(None)


class Source(Protocol):
    """A cube that can be read by window, and pickled for another process to read."""

    @property
    def name(self) -> str:
        """What messages call it: usually the path as the user gave it."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """(rows, cols, bands)."""

    @property
    def metadata(self) -> Metadata: ...

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        """A (rows, cols, bands) window with scale and offset applied, and NaN where missing."""
