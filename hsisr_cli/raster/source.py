"""A source: an image that is read by window, what is known of it, and its bands' names."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from hsisr_cli.raster.grids import Grid
from hsisr_cli.raster.swath import Swath
from hsisr_cli.raster.windows import Array, Raster

PER_BAND = ("wavelengths", "fwhm", "band_names", "scales", "offsets", "band_tags")
TEXT_LIST = "tag_"
"""Begins the key of a list with a text for each band, which could else be taken for one text."""


_NUMBER_ALONE = re.compile(r"(?:b|band)?[ _]?0*(\d{1,3}a?)")
_NUMBER_WITHIN = re.compile(r"(?<![a-z\d])b0*(\d+a?)(?![a-z\d])")


@dataclass(frozen=True, eq=False)
class Product:
    """What a mission delivers along with an image.

    Attributes:
        sensor: The name of its spectral response in the catalogue.
        mask: Its cloud mask, in the form that `--lr-mask` takes.
        errors: If some bands were sharpened: the standard error that this left in each band.
        curves: The measured response of each band by name, as (nanometres, response) in rows.
        file_order: If the bands were sorted as they were read, the place of each in the file.
        misaligned: Whether the bands of its detectors, which their tags name, do not line up.
        sun_factor: What the values were multiplied by, to correct for the sun's elevation.
    """

    name: str
    sensor: str | None = None
    mask: "Source | None" = None
    errors: tuple[float, ...] = ()
    curves: Mapping[str, Array] = field(default_factory=dict)
    file_order: tuple[int, ...] = ()
    sun_factor: float = 1.0
    misaligned: bool = False


@dataclass(frozen=True)
class Metadata:
    """What a file says about its pixels. Tuples hold one entry per band, in the file's order.

    Attributes:
        wavelengths: Band centres in nanometres, not necessarily sorted.
        fwhm: Band widths in nanometres.
        wavelength_units: The unit that files show, ``Nanometers`` or ``Micrometers``.
        bad_bands: 0-based indices of the bands that the file marks as unusable.
        units: The unit of the values, such as ``reflectance``.
        scales: With ``offsets``, how values are stored: value = stored · scale + offset.
        nodata: The stored number that stands for a missing value.
        record: How hsisr made the cube, as JSON values.
        swath: The place of each pixel, for an image in its sensor's geometry.
        unread_grid: Why the file's georeferencing could not be read, if it could not.
        product: The mission's product that it is. These three are not written to files.
        acquired: When the image was taken, in ISO 8601, such as `2022-07-24T10:45:26Z`.
        tags: What else the file says, such as its copyright. ``band_tags`` has each band's own.
    """

    wavelengths: tuple[float, ...] | None = None
    fwhm: tuple[float, ...] | None = None
    wavelength_units: str = "Nanometers"
    band_names: tuple[str, ...] | None = None
    bad_bands: tuple[int, ...] = ()
    units: str | None = None
    scales: tuple[float, ...] | None = None
    offsets: tuple[float, ...] | None = None
    nodata: float | None = None
    grid: Grid | None = None
    record: Mapping[str, Any] = field(default_factory=dict)
    swath: Swath | None = field(default=None, compare=False, repr=False)
    unread_grid: str | None = field(default=None, compare=False, repr=False)
    product: Product | None = field(default=None, compare=False, repr=False)
    acquired: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    band_tags: tuple[Mapping[str, str], ...] | None = None

    def __post_init__(self) -> None:
        # Callers hand over lists and arrays, which can be neither compared nor stored as JSON.
        for key in (*PER_BAND, "bad_bands"):
            if (values := getattr(self, key)) is not None:
                plain = (v.item() if isinstance(v, np.generic) else v for v in values)
                object.__setattr__(self, key, tuple(plain))

    @property
    def place(self) -> Grid | Swath | None:
        return self.grid or self.swath

    def on_grid(self, grid: Grid | None) -> "Metadata":
        """For an image of the same bands on other pixels."""
        return replace(self, grid=grid, swath=None, unread_grid=None, product=None)

    def of_bands(self, bands: Sequence[int]) -> "Metadata":
        """For a cube of only these bands, by their 0-based indices."""
        picked: dict[str, Any] = {
            key: values and tuple(values[band] for band in bands)
            for key in PER_BAND
            for values in [getattr(self, key)]
        }
        bad_bands = tuple(new for new, old in enumerate(bands) if old in self.bad_bands)
        return replace(self, bad_bands=bad_bands, **picked)


class Source(Raster, Protocol):
    """A raster with its metadata. Its values have their scale and offset applied."""

    @property
    def metadata(self) -> Metadata: ...


def band_lists(metadata: Metadata) -> dict[str, list[str]]:
    """The bands' tags as a list for each key, for formats whose bands have no tags."""
    each = metadata.band_tags or ()
    lists = {key: [tags.get(key, "") for tags in each] for band in each for key in band}
    return {TEXT_LIST * (not are_numbers(texts)) + key: texts for key, texts in lists.items()}


def are_numbers(texts: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text, re.I) for text in texts)


def band_key(name: str) -> str:
    """The same for B02, 2, Band 2 and S2A_SR_AV_B2, and for Red and 4_RED."""
    name = name.strip().casefold()
    if numbered := _NUMBER_ALONE.fullmatch(name) or _NUMBER_WITHIN.search(name):
        return f"b{numbered[1]}"
    return re.sub(r"^\d+[\W_]|[\W_]", "", name)


def name_words(name: str) -> list[str]:
    """A name's words, with band numbers bare: ["s2a", "2"] for S2A_B02."""
    words = re.findall(r"[^\W_]+", name.casefold())
    return [re.sub(r"^(band|b)?0*(?=\d)", "", word) for word in words if word != "band"]


def find_bands(names: Sequence[str], wanted: str, *, partly: bool = False) -> list[int]:
    """The indices of the names that match best. ``partly`` also accepts some of a name's words."""
    words = name_words(wanted)
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: name_words(name) == words,
        lambda name: band_key(name) == band_key(wanted),
        lambda name: partly and [w for w in name_words(name) if not w.isdigit()] == words,
        lambda name: partly and set(words) <= set(name_words(name)),
    ]
    for matches in tests if words else tests[:1]:
        if found := [index for index, name in enumerate(names) if wanted and matches(name)]:
            return found
    return []
