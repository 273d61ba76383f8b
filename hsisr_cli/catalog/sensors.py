"""Multispectral sensors, known by the published limits of their bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from hsisr_cli.catalog.entries import ByName, Entry, mistake
from hsisr_cli.errors import UsageError
from hsisr_cli.io.tables.responses import Curves
from hsisr_cli.raster import Array
from hsisr_cli.raster.band_names import find_bands
from hsisr_cli.values import Number, Text, Texts, convert

_LONGEST_NM = 20_000


def _nanometres(least: int) -> PlainValidator:
    def check(value: Any) -> float:
        if not least <= (number := convert(value, Number)) <= _LONGEST_NM:
            raise ValueError(f"nanometres, from {least} to {_LONGEST_NM}")
        return float(number)

    return PlainValidator(check)


_Nanometres = Annotated[float, _nanometres(100)]
_Width = Annotated[float, _nanometres(1)]


@dataclass(frozen=True)
class Band:
    """A flat response, or a Gaussian one, that is ``width`` nanometres wide at half its height."""

    name: str
    centre: float
    width: float
    gaussian: bool = False

    def response(self, wavelengths: Array) -> Array:
        """The response at wavelengths that are 1 nm apart."""
        distance = abs(wavelengths - self.centre)
        if self.gaussian:
            return np.exp2(-((2 * distance / self.width) ** 2))
        return np.asarray(np.clip(self.width / 2 + 0.5 - distance, 0.0, 1.0))


@dataclass(frozen=True)
class Sensor:
    """The bands of a multispectral sensor."""

    name: str
    description: str
    bands: tuple[Band, ...]
    default_bands: tuple[str, ...]

    def curves(self, names: Sequence[str] = ()) -> Curves:
        """The responses of the named bands in that order, or of the default ones."""
        bands = [self._band(name) for name in names or self.default_bands]
        first = np.floor(min(band.centre - 2 * band.width for band in bands)) - 1
        last = np.ceil(max(band.centre + 2 * band.width for band in bands)) + 1
        wavelengths = np.arange(max(first, 1.0), last + 1)
        values = np.stack([band.response(wavelengths) for band in bands])
        return Curves(tuple(band.name for band in bands), wavelengths, values)

    def _band(self, name: str) -> Band:
        names = [band.name for band in self.bands]
        if found := find_bands(names, name):
            return self.bands[found[0]]
        known = ", ".join(names)
        raise UsageError(f"The sensor {self.name} has no band {name!r}. It has: {known}.")


class _BandEntry(Entry):
    edges: Annotated[tuple[_Nanometres, ...], Field(min_length=2, max_length=2)] | None = None
    centre: _Nanometres | None = None
    width: _Width | None = None
    fwhm: _Width | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_fields_set not in ({"edges"}, {"centre", "width"}, {"centre", "fwhm"}):
            raise mistake("give either edges, or centre and width, or centre and fwhm.")
        if self.edges and self.edges[0] == self.edges[1]:
            raise mistake("the two edges are equal, so the band is empty.", "edges")
        return self

    def named(self, name: str) -> Band:
        if self.edges:
            return Band(name, sum(self.edges) / 2, max(self.edges) - min(self.edges))
        return Band(name, self.centre or 0, self.fwhm or self.width or 0, gaussian=bool(self.fwhm))


class SensorEntry(Entry):
    """An entry under ``sensors``."""

    description: Text = ""
    bands: ByName[_BandEntry]
    default_bands: Texts = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for band in self.default_bands:
            if band not in self.bands:
                known = ", ".join(self.bands)
                raise mistake(f"{band!r} is not among the bands: {known}.", "default_bands")
        return self

    def named(self, name: str) -> Sensor:
        bands = tuple(band.named(key) for key, band in self.bands.items())
        return Sensor(name, self.description, bands, self.default_bands or tuple(self.bands))
