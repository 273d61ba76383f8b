"""The bands of an image that the user asks for."""

import re
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from hsisr_cli.errors import UsageError
from hsisr_cli.raster import Source
from hsisr_cli.raster.derived import BandSubset
from hsisr_cli.raster.source import find_bands

BandChoice: TypeAlias = str | Iterable[int | str]

_NUMBERS = re.compile(r"(\d+)(?:\s*-\s*(\d+))?")
_WAVELENGTHS = re.compile(r"(\d+\.?\d*)\s*(?:nm)?\s*-\s*(\d+\.?\d*)\s*nm", re.IGNORECASE)


def choose_bands(image: Source, choice: BandChoice | None) -> Source:
    bands = find_chosen(image, choice)
    return image if bands is None else BandSubset(image, bands)


def asks_for_good(choice: BandChoice | None) -> bool:
    """Whether the choice is left to the survey, which finds the bands that hold signal."""
    return isinstance(choice, str) and choice.strip().lower() == "good"


def find_chosen(image: Source, choice: BandChoice | None) -> tuple[int, ...] | None:
    """By numbers from 1, names or wavelengths, such as ``1-7,B8A,2000-2400nm``, in that order.

    None stands for all the bands.
    """
    if choice is None:
        return None
    items = choice.split(",") if isinstance(choice, str) else map(str, choice)
    bands = tuple(dict.fromkeys(band for item in items for band in _find(image, item.strip())))
    if not bands:
        raise UsageError(f"No band of {image.name} was chosen.")
    return None if bands == tuple(range(image.shape[2])) else bands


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
    if found := find_bands(names, item):
        return found
    known = f", or one of its names ({', '.join(names[:20])})" if names else ""
    raise UsageError(
        f"{image.name} has no band {item!r}. Give numbers (1-7,9), wavelengths (400-900nm){known}."
    )
