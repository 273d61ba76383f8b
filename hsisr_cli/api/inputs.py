"""Arguments that several public functions take: paths, catalogues, and a pair of images."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hsisr_cli import values
from hsisr_cli.api.keywords import filled
from hsisr_cli.api.options import PairKeywords
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.guards import PathLike
from hsisr_cli.pipeline.opening import Image, as_pair
from hsisr_cli.pipeline.options import PairOptions
from hsisr_cli.raster import Source

if TYPE_CHECKING:
    from hsisr_cli.catalog.loading import Catalog, CatalogLike


def paths_among(*given: object) -> list[PathLike]:
    """The arguments, or items of arguments, that may name files."""
    items = [item for one in given for item in (one if isinstance(one, list | tuple) else [one])]
    return [item for item in items if isinstance(item, str | os.PathLike)]


def own_catalog(catalog: "CatalogLike") -> "Catalog | None":
    """None if only the built-in one is meant, which most fusions never need to load."""
    if not catalog:
        return None
    from hsisr_cli.catalog import Catalog, load_catalog

    return catalog if isinstance(catalog, Catalog) else load_catalog(*paths_among(catalog))


def pair_options(keywords: PairKeywords) -> PairOptions:
    """For `PairOptions.pair` and the survey."""
    return filled(PairOptions, keywords)


def open_images(lr: Image, hr: Image, keywords: PairKeywords) -> tuple[Source, Source]:
    return as_pair(lr, hr, read_options("lr", keywords), read_options("hr", keywords))


def read_options(role: str, keywords: Mapping[str, Any]) -> ReadOptions:
    """From the keywords that begin with the role, such as ``lr_axes``."""
    variable, axes, nodata = (keywords.get(f"{role}_{k}") for k in ("variable", "axes", "nodata"))
    nodata = None if nodata is None else values.checked(f"{role}_nodata", nodata, float)
    return ReadOptions(variable, axes or keywords.get("axes"), nodata, f"--{role}-")
