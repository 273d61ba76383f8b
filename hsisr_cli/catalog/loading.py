"""The built-in catalogue, joined with the user's."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from hsisr_cli.catalog.datasets import Dataset, parse_dataset
from hsisr_cli.catalog.sections import read_document
from hsisr_cli.catalog.sensors import Sensor, parse_sensor
from hsisr_cli.errors import UsageError
from hsisr_cli.io.tables.responses import Curves
from hsisr_cli.wording import suggest

_PACKAGE = Path(__file__).parent


@dataclass(frozen=True)
class Catalog:
    datasets: dict[str, Dataset] = field(default_factory=dict)
    sensors: dict[str, Sensor] = field(default_factory=dict)

    def dataset(self, name: str) -> Dataset:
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
    _add_entries(catalog, _built_in_file(), _PACKAGE / "scenes")
    for path in dict.fromkeys(map(Path, extra_files)):
        _add_entries(catalog, path, path.parent)
    return catalog


def _built_in_file() -> Path:
    """A wheel has a copy inside the package. A checkout has the original at its root."""
    packaged = _PACKAGE / "datasets.yaml"
    return packaged if packaged.exists() else _PACKAGE.parents[1] / "datasets.yaml"


def _add_entries(catalog: Catalog, path: Path, folder: Path) -> None:
    document = read_document(path, "datasets", "sensors")
    taken = "this name is taken. Choose another, so that a name always means the same thing."
    for name, entry in document.sections("sensors").items():
        if name in catalog.sensors:
            entry.fail(None, taken)
        catalog.sensors[name] = parse_sensor(name, entry)
    for name, entry in document.sections("datasets").items():
        if name in catalog.datasets:
            entry.fail(None, taken)
        catalog.datasets[name] = parse_dataset(name, entry, folder)
