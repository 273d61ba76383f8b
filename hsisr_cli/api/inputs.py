"""Arguments that several public functions take: paths, catalogues, and the images of a pair."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hsisr_cli import values
from hsisr_cli.api.keywords import filled, options_of
from hsisr_cli.api.options import FuseKeywords
from hsisr_cli.errors import UsageError
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.guards import PathLike
from hsisr_cli.pipeline.joining import SharpInput, join_sharp_images
from hsisr_cli.pipeline.opening import Image, as_pair, as_source, with_wavelengths
from hsisr_cli.pipeline.options import PairOptions, SensorOptions
from hsisr_cli.raster import Source

if TYPE_CHECKING:
    from hsisr_cli.catalog.schema import Catalog, CatalogLike

_FOR_EACH = [name for name, option in options_of(FuseKeywords).items() if option.for_each]
_NOTHING = "none"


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


def read_options(role: str, keywords: Mapping[str, Any]) -> ReadOptions:
    """From the keywords that begin with the role, such as ``lr_axes``."""
    variable, axes, nodata = (keywords.get(f"{role}_{k}") for k in ("variable", "axes", "nodata"))
    nodata = None if nodata is None else values.checked(f"{role}_nodata", nodata, float)
    return ReadOptions(variable, axes or keywords.get("axes"), nodata, f"--{role}-")


def open_sharp_images(
    lr: Image, images: Sequence[Image], keywords: Mapping[str, Any]
) -> tuple[Source, list[SharpInput]]:
    """The coarse image and the sharp ones. `join_sharp_images` makes one of those."""
    each = _keywords_of_each(keywords, len(images))
    saved, catalog = keywords.get("sensors"), own_catalog(keywords.get("catalog"))
    readings = [read_options("hr", own) for own in each]
    pairs = [filled(PairOptions, own) for own in each]
    sensors = [filled(SensorOptions, {**own, "saved": saved, "catalog": catalog}) for own in each]
    hsi, first = as_pair(lr, images[0], read_options("lr", keywords), readings[0])
    others = (as_source(images[k], f"hr {k + 1}", readings[k]) for k in range(1, len(images)))
    return hsi, list(map(SharpInput, [first, *others], pairs, sensors))


def open_joined(lr: Image, hr: Any, keywords: Mapping[str, Any]) -> tuple[Source, SharpInput]:
    """The pair as `fuse` would have it. ``hr`` is one image, or a list of several."""
    hsi, sharp = open_sharp_images(lr, hr if isinstance(hr, list | tuple) else [hr], keywords)
    hsi = with_wavelengths(hsi, keywords.get("wavelengths"))
    return hsi, join_sharp_images(hsi, sharp)


def _keywords_of_each(keywords: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """A list holds a value for each image. Anything else is for all, but a mask suits only one."""
    each = [dict(keywords) for _ in range(count)]
    for name in _FOR_EACH:
        given: Any = keywords.get(name)
        is_list = isinstance(given, list | tuple)
        if count == 1:
            # For one image, a list may be the bands to use, or the rows of an array.
            is_list = is_list and name != "hr_bands" and isinstance(given[0], str)
        is_one_mask = name == "hr_mask" and count > 1 and given is not None
        if len(given) != count if is_list else is_one_mask:
            raise UsageError(
                f"Give --{name.replace('_', '-')} once for each sharp image, in their order: there "
                f"are {count}. Write {_NOTHING} for an image that needs none."
            )
        for own, value in zip(each, given if is_list else (), strict=False):
            own[name] = None if isinstance(value, str) and value.lower() == _NOTHING else value
    return each
