"""Data sets and sensors, as datasets.yaml and the user's own catalogues declare them."""

from hsisr_cli.catalog.loading import Catalog, load_catalog
from hsisr_cli.catalog.opening import open_dataset
from hsisr_cli.catalog.schema import Dataset

__all__ = ["Catalog", "Dataset", "load_catalog", "open_dataset"]
