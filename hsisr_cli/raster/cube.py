"""An image in memory, with what is known about it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.raster.arrays import WHOLE, Array
from hsisr_cli.raster.colour import INFRARED_COLOUR, TRUE_COLOUR, colour_bands, stretch
from hsisr_cli.raster.coordinates import DIMENSIONS, coordinates, cube_attributes
from hsisr_cli.raster.source import Metadata
from hsisr_cli.wording import count_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Cube:
    """An image in memory, with its wavelengths and its place on the ground.

    Index it as `cube[rows, cols, bands]` to get a smaller Cube. That keeps all three axes, and the
    wavelengths and grid of the part. NumPy accepts a Cube wherever it accepts an array.

    Attributes:
        data: A (rows, cols, bands) array, with scale and offset applied and NaN where missing.
        metadata: What is known besides the values.
        name: What messages call it.

    Examples:
        >>> cube = hsisr.read("lr.tif")
        >>> cube[:4, :6, 10:20].shape
        (4, 6, 10)
    """

    data: Array
    metadata: Metadata = field(default_factory=Metadata)
    name: str = "the array"

    @property
    def shape(self) -> tuple[int, int, int]:
        """(rows, cols, bands)."""
        rows, cols, bands = self.data.shape
        return rows, cols, bands

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.data[rows, cols]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.data, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        rows, cols, bands = np.atleast_3d(self.data).shape[:3]
        facts = [f"{rows} × {cols} pixels", count_of(bands, "band")]
        if wavelengths := self.metadata.wavelengths:
            facts.append(f"{min(wavelengths):.0f}–{max(wavelengths):.0f} nm")
        if self.metadata.place:
            facts.append("georeferenced")
        return f"<{type(self).__name__} {self.name!r}: {', '.join(facts)}, {self.data.dtype}>"

    def __getitem__(self, index: Any) -> "Cube":
        rows, cols, bands = _three_indices(index)
        down, across = _as_range(rows, self.shape[0]), _as_range(cols, self.shape[1])
        chosen = np.atleast_1d(np.arange(self.shape[2])[bands]).tolist()
        values = self.data[np.ix_(down, across, chosen)]
        metadata = self.metadata.of_bands(chosen)
        # A record holds the ratio and the response, which fit neither other steps nor other bands.
        is_plain = down.step == across.step == 1 and chosen == list(range(self.shape[2]))
        if values.shape[:2] != self.shape[:2] or down.step < 0 or across.step < 0:
            swath = metadata.swath and metadata.swath.sampled(down, across)
            moved = metadata.on_grid(metadata.grid and metadata.grid.sampled(down, across))
            metadata = replace(moved, swath=swath, unread_grid=metadata.unread_grid)
        record = metadata.record if is_plain else {}
        return Cube(values, replace(metadata, record=record), self.name)

    def to_xarray(self) -> Any:
        """An `xarray.DataArray` of (band, y, x), with the wavelengths, coordinates and CRS."""
        import xarray

        return xarray.DataArray(
            self.data.transpose(2, 0, 1),
            {key: tuple(found) for key, found in coordinates(self.shape, self.metadata).items()},
            DIMENSIONS,
            attrs=cube_attributes(self.metadata),
        )

    def plot(
        self, ax: "Axes | None" = None, *, bands: tuple[int, int, int] | None = None
    ) -> "Axes":
        """Draw the image with Matplotlib, or the spectrum if it is one pixel.

        Args:
            ax: Where to draw. By default, on a new figure.
            bands: The indices of the bands to show as red, green and blue. By default, true colour.
        """
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots()
        wavelengths = self.metadata.wavelengths
        if self.shape[:2] == (1, 1):
            ax.plot(wavelengths or range(1, self.shape[2] + 1), self.data[0, 0])
            ax.set_xlabel("Wavelength (nm)" if wavelengths else "Band")
        else:
            shown = bands or colour_bands(self.data, wavelengths, (TRUE_COLOUR, INFRARED_COLOUR))
            channels = self.data[..., list(shown)]
            ax.imshow(stretch(channels, channels), interpolation="nearest")
        ax.set_title(self.name, parse_math=False)
        return ax


def _three_indices(index: Any) -> list[Any]:
    parts = list(index) if isinstance(index, tuple) else [index]
    at = next((place for place, part in enumerate(parts) if part is Ellipsis), len(parts))
    before, after = parts[:at], parts[at + 1 :]
    if len(before + after) > 3:
        raise IndexError("A Cube has three axes: cube[rows, cols, bands].")
    return [*before, *[WHOLE] * (3 - len(before + after)), *after]


def _as_range(index: Any, length: int) -> range:
    if isinstance(index, slice):
        return range(length)[index]
    if not isinstance(index, int | np.integer):
        raise IndexError("Rows and columns take a slice or a number. For more, index cube.data.")
    first = range(length)[index]
    return range(first, first + 1)
