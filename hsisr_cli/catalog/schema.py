"""Catalogues, the built-in one and the user's: their data sets, sensors and protocols."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from hsisr_cli.catalog.entries import ByName, Entry, FileOrName, Place, mistake, read_document
from hsisr_cli.errors import UsageError
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.spectral_tables import Curves
from hsisr_cli.raster import Array
from hsisr_cli.raster.source import find_bands
from hsisr_cli.values import (
    ANY_CASE,
    ONE_OR_MORE,
    Decibels,
    Number,
    PositiveInteger,
    PositiveNumber,
    Ratio,
    Shift,
    Text,
    Texts,
    WholeNumber,
    convert,
)
from hsisr_cli.wording import suggest

_PACKAGE = Path(__file__).parent
# A wheel has a copy inside the package. A checkout has the original at its root.
_BUILT_IN = _PACKAGE / "datasets.yaml"
_BUILT_IN = _BUILT_IN if _BUILT_IN.exists() else _PACKAGE.parents[1] / "datasets.yaml"
_MOST_BANDS = 100_000
_BARE_NAME = r"[^.~/\\][^/\\]*"
_NO_FOLDERS = "a name without folders, since downloads stay in the data folder"


_LONGEST_NM = 20_000


Turn = Annotated[Number, Field(ge=-20, le=20)]
Drift = Annotated[Number, Field(ge=0, le=100)]
Cover = Annotated[Number, Field(ge=0, le=0.9)]
Edges = Annotated[Literal["mirror", "ground"], ANY_CASE]
Geocoding = Annotated[Literal["cubic", "bilinear", "nearest", "repeated"], ANY_CASE]
NoiseKind = Annotated[Literal["image", "band"], ANY_CASE]


class Crop(Entry):
    """A window of a scene: its first pixel, counted from 0, and its size."""

    row: WholeNumber = 0
    col: WholeNumber = 0
    rows: PositiveInteger
    cols: PositiveInteger


class WavelengthRange(Entry):
    """The centres of the file's first and last bands."""

    first: PositiveNumber
    last: PositiveNumber


def _papers_metrics(figures: dict[str, float]) -> dict[str, float]:
    for key in figures.keys() - {"psnr", "sam", "ergas", "q2n"}:
        raise mistake("unknown key. Use: psnr, sam, ergas, q2n.", key)
    return figures


_Figures = Annotated[dict[str, Number], AfterValidator(_papers_metrics)]


class PublishedScores(Entry):
    """A paper's results on a data set under its protocol, by method and then by metric."""

    source: Text
    results: ByName[_Figures] = Field({})
    without_graph: _Figures = Field({})


def _matching(pattern: str, expected: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(expected)
        return text

    return AfterValidator(check)


def _band_ranges(value: Any) -> frozenset[int]:
    bands: set[int] = set()
    for part in ",".join(convert(value, Texts)).split(","):
        match = re.fullmatch(r"(\d+)(?:\s*[-–]\s*(\d+))?", part.strip())
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= _MOST_BANDS:
            raise ValueError("band numbers from 1 and rising ranges, such as [1-6, 97]")
        bands.update(range(first - 1, last))
    return frozenset(bands)


def _wavelengths(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        return WavelengthRange.model_validate(value)
    if isinstance(value, str):
        return Path(info.context or "", value)
    return convert(value, Annotated[tuple[PositiveNumber, ...], ONE_OR_MORE])


_Url = Annotated[Text, _matching("https?://.*", "addresses that start with https:// or http://")]
_BareName = Annotated[Text, _matching(_BARE_NAME, _NO_FOLDERS)]
_Sha256 = Annotated[
    Text, AfterValidator(str.lower), _matching("[0-9a-f]{64}", "64 hexadecimal digits")
]
_Shape = Annotated[tuple[PositiveInteger, ...], Field(min_length=3, max_length=3)]
_Wavelengths = Annotated[tuple[float, ...] | WavelengthRange | Path, PlainValidator(_wavelengths)]


class Dataset(Entry):
    """An entry under ``datasets``. None means that the entry leaves the key out.

    Attributes:
        files: The names that the file may have. A download is given the first.
        lr: With ``hr``, the files of a pair that is given and not simulated.
        archive: The name of the zip or tar file at ``urls``, if the file comes inside one.
        untried: Its addresses were recorded by others, and we could not try them.
        scenes: For a collection, whose file is a folder: the pattern of its scenes' names.
        gains: For scenes that are stored in other units than the rest: what to multiply them by.
        shape: (rows, cols, bands) of the whole file, by which it is told from its namesakes.
        drop_bands: 0-based indices.
        cite: The key of its entry in the built-in bibliography.
        parameters: Settings by method name.
        folder: Where the file is looked for before the data folder: beside the catalogue.
        entry: For reporting mistakes that show only once the file is open.
        scene: The one of a collection's scenes that is meant.
    """

    files: Texts = Field(alias="file")
    lr: Text | None = None
    hr: Text | None = None
    urls: Annotated[tuple[_Url, ...], ONE_OR_MORE] = ()
    archive: _BareName | None = None
    sha256: _Sha256 | None = None
    archive_sha256: _Sha256 | None = None
    size_bytes: PositiveInteger | None = None
    untried: bool = False
    scenes: _BareName | None = None
    gains: dict[Text, PositiveNumber] = Field({})
    variable: Text | None = None
    axes: Text | None = None
    nodata: Number | None = None
    shape: _Shape | None = None
    crop: Crop | None = None
    drop_bands: Annotated[frozenset[int], PlainValidator(_band_ranges)] = frozenset()
    wavelengths: _Wavelengths | None = None
    description: Text = ""
    credit: Text = ""
    cite: Text | None = None
    srf: FileOrName | None = None
    ratio: PositiveInteger | None = None
    psf: FileOrName | None = None
    snr_hsi: Decibels | None = None
    snr_msi: Decibels | None = None
    parameters: ByName[dict[Text, Any]] = Field({})
    published: PublishedScores | None = None

    name: str = Field("", exclude=True)
    folder: Path = Field(Path(), exclude=True)
    entry: Place = Field(Place(Path()), exclude=True)
    scene: str | None = Field(None, exclude=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.lr is None) != (self.hr is None):
            raise mistake("a given pair needs both lr and hr.", "hr" if self.lr else "lr")
        is_fetched = self.urls or self.archive
        if is_fetched and not all(re.fullmatch(_BARE_NAME, name) for name in self.files):
            raise mistake(f"give {_NO_FOLDERS}.", "file")
        return self

    def one_scene(self, scene: str) -> "Dataset":
        return self.but(name=f"{self.name}/{scene}", scene=scene)

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(self.variable, self.axes, self.nodata)

    @property
    def used_shape(self) -> tuple[int, int, int] | None:
        """The shape after cropping and dropping bands, if the file's is declared."""
        if self.shape is None:
            return None
        rows, cols = (self.crop.rows, self.crop.cols) if self.crop else self.shape[:2]
        return rows, cols, self.shape[2] - len(self.drop_bands)


def _nanometres(least: int) -> PlainValidator:
    def check(value: Any) -> float:
        if not least <= (number := convert(value, Number)) <= _LONGEST_NM:
            raise ValueError(f"nanometres, from {least} to {_LONGEST_NM}")
        return float(number)

    return PlainValidator(check)


_Nanometres = Annotated[float, _nanometres(100)]
_Width = Annotated[float, _nanometres(1)]


class Band(NamedTuple):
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


class Sensor(Entry):
    """An entry under ``sensors``: the bands of a multispectral sensor."""

    description: Text = ""
    declared: ByName[_BandEntry] = Field(alias="bands")
    preferred: Texts = Field((), alias="default_bands")
    name: str = Field("", exclude=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for band in self.preferred:
            if band not in self.declared:
                known = ", ".join(self.declared)
                raise mistake(f"{band!r} is not among the bands: {known}.", "default_bands")
        return self

    @property
    def bands(self) -> list[Band]:
        return [band.named(key) for key, band in self.declared.items()]

    @property
    def default_bands(self) -> tuple[str, ...]:
        return self.preferred or tuple(self.declared)

    def curves(self, names: Sequence[str] = ()) -> Curves:
        """The responses of the named bands in that order, or of the default ones."""
        bands = [self._band(name) for name in names or self.default_bands]
        first = np.floor(min(band.centre - 2 * band.width for band in bands)) - 1
        last = np.ceil(max(band.centre + 2 * band.width for band in bands)) + 1
        wavelengths = np.arange(max(first, 1.0), last + 1)
        values = np.stack([band.response(wavelengths) for band in bands])
        return Curves(tuple(band.name for band in bands), wavelengths, values)

    def _band(self, name: str) -> Band:
        if found := find_bands(list(self.declared), name):
            return self.bands[found[0]]
        known = ", ".join(self.declared)
        raise UsageError(f"The sensor {self.name} has no band {name!r}. It has: {known}.")


class ProtocolKeys(Entry):
    """Values for the flags of a simulation. ``snr`` stands for both noise levels."""

    ratio: Ratio | None = None
    srf: FileOrName | None = None
    psf: FileOrName | None = None
    snr: Decibels | None = None
    snr_hsi: Decibels | None = None
    snr_msi: Decibels | None = None
    shift: Shift | None = None
    turn: Turn | None = None
    drift: Drift | None = None
    clouds: Cover | None = None
    lr_clouds: Cover | None = None
    edges: Edges | None = None
    geocoding: Geocoding | None = None
    phase: WholeNumber | None = None
    noise: NoiseKind | None = None


PROTOCOL_KEYS = {key: field.annotation for key, field in ProtocolKeys.model_fields.items()}
"""With their types."""


class NamedProtocol(ProtocolKeys):
    """An entry under ``protocols``."""

    never_empty = PROTOCOL_KEYS

    description: Text = ""

    @property
    def values(self) -> dict[str, Any]:
        given = self.model_fields_set
        return split_snr({key: getattr(self, key) for key in PROTOCOL_KEYS if key in given})


def split_snr(protocol: Mapping[str, Any]) -> dict[str, Any]:
    """The protocol with ``snr`` replaced by ``snr_hsi`` and ``snr_msi``."""
    both = dict.fromkeys(("snr_hsi", "snr_msi"), protocol["snr"]) if "snr" in protocol else {}
    return both | {key: value for key, value in protocol.items() if key != "snr"}


class _CatalogFile(Entry):
    datasets: ByName[Dataset] = Field({})
    sensors: ByName[Sensor] = Field({})
    protocols: ByName[NamedProtocol] = Field({})


@dataclass(frozen=True)
class Catalog:
    """The data sets, sensors and protocols by name."""

    datasets: dict[str, Dataset] = field(default_factory=dict)
    sensors: dict[str, Sensor] = field(default_factory=dict)
    protocols: dict[str, NamedProtocol] = field(default_factory=dict)

    def names(self, name: str, path: Path) -> bool:
        """Whether this stands for a data set, and not for ``path``. The user's own entry comes
        first, then their file, or for a collection their folder, and then a built-in entry."""
        found = self.datasets.get(name) or self.datasets.get(name.partition("/")[0])
        if found is None or (found.name != name and not found.scenes):
            return False
        is_users_file = path.exists() if found.scenes else path.is_file()
        return not (is_users_file and found.entry.path == _BUILT_IN)

    def protocol(self, name: str | None) -> Mapping[str, Any]:
        if name is not None and name not in self.protocols:
            raise _unknown("protocol", name, self.protocols)
        return {} if name is None else self.protocols[name].values

    def dataset(self, name: str) -> Dataset:
        """``cave/balloons`` is one scene of a collection."""
        collection, _, scene = name.partition("/")
        if scene and name not in self.datasets and self.dataset(collection).scenes:
            return self.dataset(collection).one_scene(scene)
        if name not in self.datasets:
            raise _unknown("data set", name, self.datasets)
        return self.datasets[name]

    def sensor_curves(self, spec: str) -> Curves:
        """The responses for ``sensor`` or ``sensor:band,band``."""
        name, _, bands = spec.partition(":")
        sensor = self.sensors.get(name) or self.sensors.get(name.strip().lower())
        if sensor is None:
            raise _unknown("sensor", name, self.sensors)
        return sensor.curves(bands.split(",") if bands else ())


def load_catalog(*extra_files: str | os.PathLike[str]) -> Catalog:
    """The built-in data sets and sensors, with those of your own YAML files, for `catalog=`.

    Examples:
        >>> "ikonos" in hsisr.load_catalog().sensors
        True
    """
    catalog, users = Catalog(), set[tuple[str, str]]()
    for number, path in enumerate((_BUILT_IN, *dict.fromkeys(map(Path, extra_files)))):
        document, place = read_document(path, _CatalogFile), Place(path)
        names = {(kind, name) for kind, entries in document for name in entries if number}
        for kind, name in sorted(names & users):
            place.under(kind).fail(name, "another of your catalogues has this name. Rename one.")
        users |= names
        catalog.protocols.update(document.protocols)
        catalog.sensors.update({key: each.but(name=key) for key, each in document.sensors.items()})
        folder = path.parent if number else _PACKAGE / "scenes"
        for name, dataset in document.datasets.items():
            entry = place.under("datasets", name)
            catalog.datasets[name] = dataset.but(name=name, folder=folder, entry=entry)
    return catalog


def _unknown(kind: str, name: str, known: Mapping[str, Any]) -> UsageError:
    remedy = "give a response table" if kind == "sensor" else "declare your own with --catalog"
    choices = f"Choose from {', '.join(known)}, or {remedy}."
    return UsageError(f"There is no {kind} {name!r}.{suggest(name, known)} {choices}")


CatalogLike: TypeAlias = "Catalog | PathLike | Sequence[PathLike] | None"
