"""The built-in catalogue, joined with the user's."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import Field

from hsisr_cli.catalog.entries import ByName, Entry, Place, read_document
from hsisr_cli.catalog.schema import Dataset, NamedProtocol, Sensor, SensorEntry
from hsisr_cli.errors import UsageError
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.spectral_tables import Curves
from hsisr_cli.wording import suggest

_PACKAGE = Path(__file__).parent


class _CatalogFile(Entry):
    datasets: ByName[Dataset] = Field({})
    sensors: ByName[SensorEntry] = Field({})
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
        return not (is_users_file and found.entry.path == _built_in_file())

    def protocol(self, name: str | None) -> Mapping[str, Any]:
        if name is not None and name not in self.protocols:
            raise UsageError(
                f"There is no protocol {name!r}.{suggest(name, self.protocols)} Choose from "
                f"{', '.join(self.protocols)}, or declare your own with --catalog."
            )
        return {} if name is None else self.protocols[name].values

    def dataset(self, name: str) -> Dataset:
        """``cave/balloons`` is one scene of a collection."""
        collection, _, scene = name.partition("/")
        if scene and name not in self.datasets and self.dataset(collection).scenes:
            return self.dataset(collection).one_scene(scene)
        if name not in self.datasets:
            raise UsageError(
                f"There is no data set {name!r}.{suggest(name, self.datasets)} Choose from "
                f"{', '.join(self.datasets)}, or declare your own with --catalog."
            )
        return self.datasets[name]

    def sensor_curves(self, spec: str) -> Curves:
        """The responses for ``sensor`` or ``sensor:band,band``."""
        name, _, bands = spec.partition(":")
        sensor = self.sensors.get(name) or self.sensors.get(name.strip().lower())
        if sensor is None:
            raise UsageError(
                f"There is no sensor {name!r}.{suggest(name, self.sensors)} Choose from "
                f"{', '.join(self.sensors)}, or give a response table."
            )
        return sensor.curves(bands.split(",") if bands else ())


def load_catalog(*extra_files: str | os.PathLike[str]) -> Catalog:
    """The built-in data sets and sensors, with those of your own YAML files, for `catalog=`.

    Examples:
        >>> "ikonos" in hsisr.load_catalog().sensors
        True
    """
    catalog = Catalog()
    _add_entries(catalog, _built_in_file(), _PACKAGE / "scenes", set())
    declared: set[tuple[str, str]] = set()
    for path in dict.fromkeys(map(Path, extra_files)):
        _add_entries(catalog, path, path.parent, declared)
    return catalog


def _built_in_file() -> Path:
    """A wheel has a copy inside the package. A checkout has the original at its root."""
    packaged = _PACKAGE / "datasets.yaml"
    return packaged if packaged.exists() else _PACKAGE.parents[1] / "datasets.yaml"


def _add_entries(
    catalog: Catalog, path: Path, folder: Path, declared: set[tuple[str, str]]
) -> None:
    """The data sets' files are looked for in ``folder``."""
    document, place = read_document(path, _CatalogFile), Place(path)
    for kind, entries in document:
        for name in entries:
            if (kind, name) in declared:
                place.under(kind).fail(
                    name, "another of your catalogues has this name. Rename one."
                )
            declared.add((kind, name))
    catalog.protocols.update(document.protocols)
    catalog.sensors.update({name: each.named(name) for name, each in document.sensors.items()})
    for name, dataset in document.datasets.items():
        entry = place.under("datasets", name)
        catalog.datasets[name] = dataset.but(name=name, folder=folder, entry=entry)


CatalogLike: TypeAlias = "Catalog | PathLike | Sequence[PathLike] | None"
