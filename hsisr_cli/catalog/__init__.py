"""Data sets and sensors, as datasets.yaml and the user's own catalogues declare them."""

from hsisr_cli.catalog.opening import open_dataset
from hsisr_cli.catalog.schema import Catalog, Dataset, load_catalog

__all__ = ["Catalog", "Dataset", "load_catalog", "open_dataset"]
