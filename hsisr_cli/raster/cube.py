"""An image in memory, and its grid and bands as labelled coordinates by the CF conventions."""

import json
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.raster.colour import INFRARED_COLOUR, TRUE_COLOUR, colour_bands, stretch
from hsisr_cli.raster.grids import Grid
from hsisr_cli.raster.source import TEXT_LIST, Metadata, band_lists
from hsisr_cli.raster.windows import WHOLE, Array
from hsisr_cli.wording import count_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


DIMENSIONS = ("band", "y", "x")
GRID_MAPPING = "spatial_ref"
RECORD_ATTRIBUTE = "hsisr_record"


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
            coordinates(self.shape, self.metadata),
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


Coordinate = tuple[tuple[str, ...], NDArray[Any], dict[str, Any]]
"""Dimensions, values and attributes, as xarray takes them."""


def cube_attributes(metadata: Metadata) -> dict[str, str]:
    attributes = {
        **metadata.tags,
        "units": metadata.units,
        "time_coverage_start": metadata.acquired,
        "grid_mapping": metadata.grid and GRID_MAPPING,
        RECORD_ATTRIBUTE: metadata.record and json.dumps(dict(metadata.record)),
    }
    return {key: value for key, value in attributes.items() if isinstance(value, str)}


def coordinates(shape: tuple[int, int, int], metadata: Metadata) -> dict[str, Coordinate]:
    rows, cols, bands = shape
    good = ~np.isin(np.arange(bands), metadata.bad_bands)
    lists = band_lists(metadata)
    along_bands: dict[str, tuple[Any, dict[str, Any]]] = {
        "band": (np.arange(1, bands + 1, dtype=np.int32), {}),
        "wavelength": (
            metadata.wavelengths,
            {"units": "nm", "standard_name": "radiation_wavelength"},
        ),
        "fwhm": (metadata.fwhm, {"units": "nm"}),
        "band_name": (metadata.band_names, {}),
        "good_wavelengths": (None if good.all() else good.astype(np.int8), {}),
    }
    for key, texts in lists.items():
        along_bands[key] = (texts if key.startswith(TEXT_LIST) else list(map(float, texts))), {}
    found: dict[str, Coordinate] = {
        name: (("band",), np.array(values), attributes)
        for name, (values, attributes) in along_bands.items()
        if values is not None
    }
    return found | (_grid_coordinates(metadata.grid, rows, cols) if metadata.grid else {})


def _grid_coordinates(grid: Grid, rows: int, cols: int) -> dict[str, Coordinate]:
    a, b, c, d, e, f = grid.transform
    mapping: dict[str, Any] = {"GeoTransform": " ".join(map(repr, (c, a, b, f, d, e)))}
    labels: dict[str, dict[str, Any]] = {"X": {"axis": "X"}, "Y": {"axis": "Y"}}
    if grid.crs:
        from pyproj import CRS

        crs = CRS(grid.crs)
        mapping |= crs.to_cf() | {"crs_wkt": grid.crs, "spatial_ref": grid.crs}
        labels |= {axis["axis"]: axis for axis in crs.cs_to_cf()}
    found: dict[str, Coordinate] = {GRID_MAPPING: ((), np.array(0, np.int32), mapping)}
    # A turned grid has no coordinates along its axes, and lives in GeoTransform alone.
    if b == d == 0:
        found["x"] = (("x",), c + a * (np.arange(cols) + 0.5), labels["X"])
        found["y"] = (("y",), f + e * (np.arange(rows) + 0.5), labels["Y"])
    return found
