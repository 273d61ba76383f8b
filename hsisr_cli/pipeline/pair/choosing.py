"""The bands of an image that the user asks for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hsisr_cli.errors import UsageError
from hsisr_cli.pipeline.sensors.curves import name_key
from hsisr_cli.raster import WHOLE, Array, Metadata, Source

BandChoice: TypeAlias = str | Iterable[int | str]

_NUMBERS = re.compile(r"(\d+)(?:\s*-\s*(\d+))?")
_WAVELENGTHS = re.compile(r"(\d+\.?\d*)\s*(?:nm)?\s*-\s*(\d+\.?\d*)\s*nm", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Chosen:
    source: Source
    bands: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], len(self.bands)

    @property
    def metadata(self) -> Metadata:
        # A record describes all the bands.
        return replace(self.source.metadata.of_bands(self.bands), record={})

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.source.read(rows, cols).take(self.bands, axis=2)


def choose_bands(image: Source, choice: BandChoice | None) -> Source:
    """By numbers from 1, names or wavelengths, such as ``1-7,B8A,2000-2400nm``, in that order."""
    if choice is None:
        return image
    items = choice.split(",") if isinstance(choice, str) else map(str, choice)
    bands = tuple(dict.fromkeys(band for item in items for band in _find(image, item.strip())))
    if not bands:
        raise UsageError(f"No band of {image.name} was chosen.")
    return image if bands == tuple(range(image.shape[2])) else _Chosen(image, bands)


def _find(image: Source, item: str) -> list[int]:
    count, metadata = image.shape[2], image.metadata
    if numbers := _NUMBERS.fullmatch(item):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if not 1 <= first <= last <= count:
            raise UsageError(
                f"{image.name} has bands 1 to {count}, so {item} cannot be chosen. For "
                "wavelengths, add the unit: 400-900nm."
            )
        return list(range(first - 1, last))
    if limits := _WAVELENGTHS.fullmatch(item):
        if metadata.wavelengths is None:
            raise UsageError(f"{image.name} has no wavelengths. Choose its bands by number.")
        centres = np.array(metadata.wavelengths)
        inside = np.flatnonzero((centres >= float(limits[1])) & (centres <= float(limits[2])))
        if not len(inside):
            raise UsageError(
                f"{image.name} has no band at {item}: it spans {centres.min():g} to "
                f"{centres.max():g} nm."
            )
        return list(map(int, inside))
    names = metadata.band_names or ()
    for key in (str.casefold, name_key):
        if found := [band for band, name in enumerate(names) if item and key(name) == key(item)]:
            return found
    known = f", or one of its names ({', '.join(names[:20])})" if names else ""
    raise UsageError(
        f"{image.name} has no band {item!r}. Give numbers (1-7,9), wavelengths (400-900nm){known}."
    )
