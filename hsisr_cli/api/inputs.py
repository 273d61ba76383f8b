"""Arguments that several public functions take."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from hsisr_cli.io.failures import PathLike

if TYPE_CHECKING:
    from hsisr_cli.catalog import Catalog

CatalogLike: TypeAlias = "Catalog | PathLike | Sequence[PathLike] | None"


def paths_among(*given: object) -> list[PathLike]:
    """The arguments, or items of arguments, that may name files."""
    items = [item for one in given for item in (one if isinstance(one, list | tuple) else [one])]
    return [item for item in items if isinstance(item, str | os.PathLike)]


def own_catalog(catalog: CatalogLike) -> "Catalog | None":
    """None if only the built-in one is meant, which most fusions never need to load."""
    if not catalog:
        return None
    from hsisr_cli.catalog import Catalog, load_catalog

    return catalog if isinstance(catalog, Catalog) else load_catalog(*paths_among(catalog))
