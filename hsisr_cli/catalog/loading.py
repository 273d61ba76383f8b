"""The built-in catalogue, joined with the user's."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import Field

from hsisr_cli.catalog.entries import ByName, Entry, Place, read_document
from hsisr_cli.catalog.schema import Dataset, NamedProtocol, Sensor
from hsisr_cli.errors import UsageError
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.spectral_tables import Curves
from hsisr_cli.wording import suggest

_PACKAGE = Path(__file__).parent
# A wheel has a copy inside the package. A checkout has the original at its root.
_BUILT_IN = _PACKAGE / "datasets.yaml"
_BUILT_IN = _BUILT_IN if _BUILT_IN.exists() else _PACKAGE.parents[1] / "datasets.yaml"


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
