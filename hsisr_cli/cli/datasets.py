"""``hsisr datasets``: the catalogue's data sets, whether each is ready, and its sensors."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hsisr_cli.api.options import (
    SimulateKeywords,
)
from hsisr_cli.cli import options
from hsisr_cli.cli.output import print_json, print_table, print_text
from hsisr_cli.errors import HsisrError
from hsisr_cli.wording import describe_bytes, describe_values

if TYPE_CHECKING:
    from hsisr_cli.catalog import Dataset

logger = logging.getLogger(__name__)


@click.command("datasets")
@options.declared(SimulateKeywords, "catalog", "data_dir")
@options.output_format("table", "json")
def command(catalog: tuple[Path, ...], data_dir: Path | None, output_format: str) -> None:
    """List the data sets and sensors that are known by name.

    Nothing is downloaded here: `simulate` and `benchmark` fetch a data set when you name it.

    \b
    Examples:
      hsisr datasets
      hsisr datasets --catalog mine.yaml --format json
    """
    from hsisr_cli.catalog import load_catalog
    from hsisr_cli.catalog.opening import data_folder

    known, folder = load_catalog(*catalog), data_folder(data_dir)
    datasets = [_describe_dataset(dataset, folder) for dataset in known.datasets.values()]
    logger.info("Data folder: %s", folder)
    if output_format == "json":
        sensors = [
            {
                "name": name,
                "description": sensor.description,
                "default_bands": sensor.default_bands,
                "bands": [
                    {"name": band.name, "centre_nm": band.centre, "width_nm": band.width}
                    for band in sensor.bands
                ],
            }
            for name, sensor in known.sensors.items()
        ]
        protocols = [
            {"name": name, "description": p.description, **p.values}
            for name, p in known.protocols.items()
        ]
        listed = {"datasets": datasets, "sensors": sensors, "protocols": protocols}
        print_json({"data_dir": str(folder), **listed})
        return
    rows = [
        [item["name"], "×".join(map(str, item["shape"] or ())), _status(item), item["description"]]
        for item in datasets
    ]
    print_table(("Data set", "Size", "Status", "Scene"), rows)
    if any(_status(item).endswith("*") for item in datasets):
        print_text("\n* We could not try its address.")
    print_text("")
    for item in datasets:
        if not (item["available"] or item["urls"]):
            print_text(f"{item['name']}: {item['reason']} {item['remedy']}")
    rows = []
    for name, sensor in known.sensors.items():
        others = (band.name for band in sensor.bands if band.name not in sensor.default_bands)
        rows.append([name, " ".join(sensor.default_bands), " ".join(others)])
    print_text("")
    print_table(("Sensor", "Default bands", "Other bands"), rows)
    print_text("")
    rows = [[name, describe_values(p.values), p.description] for name, p in known.protocols.items()]
    print_table(("Protocol", "Values", "Notes"), rows)


def _describe_dataset(dataset: "Dataset", folder: Path) -> dict[str, Any]:
    from hsisr_cli.catalog.opening import find_file, remedy, take_subset, why_missing

    reason = why_missing(dataset, folder)
    try:
        _, whole = find_file(dataset, folder)
    except HsisrError:
        shape = dataset.used_shape
    else:
        shape = take_subset(dataset, whole).shape
    protocol = ("srf", "ratio", "psf", "snr_hsi", "snr_msi")
    return {
        "name": dataset.name,
        "description": dataset.description,
        "credit": dataset.credit,
        "shape": shape,
        "protocol": {key: getattr(dataset, key) for key in protocol},
        "available": reason is None,
        "reason": reason,
        "remedy": reason and remedy(dataset, folder),
        "urls": dataset.urls,
        "size_bytes": dataset.size_bytes,
        "download_untried": dataset.untried,
        "collection": dataset.scenes is not None,
    }


def _status(dataset: dict[str, Any]) -> str:
    if dataset["available"]:
        return "ready"
    if not dataset["urls"]:
        return "needs your file"
    size = f" {describe_bytes(dataset['size_bytes'])}" if dataset["size_bytes"] else ""
    return f"download{size}{' *' if dataset['download_untried'] else ''}"
