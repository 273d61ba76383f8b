"""What a STAC item says about its assets, in version 1.0 or 1.1. Nothing is opened here."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.guards import parsing
from hsisr_cli.io.metadata import iso_time, nanometres_factor, numbers, spectral_metadata
from hsisr_cli.raster import Grid, Metadata
from hsisr_cli.raster.grids import as_wkt

Fields = Mapping[str, Any]
# What an item says for all of its assets that do not say it themselves.
_DEFAULTS = {"nodata", "scale", "offset"}
_DEFAULTS |= {f"proj:{key}" for key in ("transform", "shape", "code", "epsg", "wkt2")}


@dataclass(frozen=True)
class Asset:
    """One file of an item. ``fields`` are its first band's, filled in with the asset's own."""

    key: str
    href: str
    roles: frozenset[str]
    fields: Fields
    metadata: Metadata
    band_count: int

    @property
    def is_image(self) -> bool:
        """Whether it is a TIFF or a JPEG 2000. With neither a type nor an href, it may be."""
        return self.is_tiff or "jp2" in self._media_type or not (self._media_type or self.href)

    @property
    def file_name(self) -> str:
        return self.href.partition("?")[0].rpartition("/")[2]

    @property
    def is_tiff(self) -> bool:
        return "tif" in self._media_type

    @property
    def is_container(self) -> bool:
        """Whether it is HDF5, netCDF or Zarr."""
        return bool(re.search(r"hdf|netcdf|zarr|^(h5|he5|nc)$", self._media_type))

    def grid(self, shape: tuple[int, int]) -> Grid | None:
        """What the projection extension says of an image of this size."""
        stated, size = self.fields.get("proj:transform"), self.fields.get("proj:shape", shape)
        if not stated or tuple(size) != shape:
            return None
        systems = (self.fields.get(f"proj:{key}") for key in ("code", "epsg", "wkt2"))
        return Grid(stated, (crs := next(filter(None, systems), None)) and as_wkt(crs))

    @property
    def _media_type(self) -> str:
        suffix = self.href.partition("?")[0].rpartition(".")[2]
        return str(self.fields.get("type") or suffix).lower()


@dataclass(frozen=True)
class Item:
    """One scene: its properties, and the files that belong to it."""

    id: str
    properties: Fields
    assets: list[Asset]


def parse_items(text: str, name: str) -> list[Item]:
    """One item, or those that a search returned."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise HsisrError(f"{name} is not valid JSON ({error}). Get the item again.") from None
    with parsing(name, "a STAC item"):
        features = document.get("features", [document])
        if not features:
            raise HsisrError(f"{name} is a search that found no item. Widen its area or its dates.")
        _check_is_whole(document, len(features), name)
        if not all(f.get("type") == "Feature" and "assets" in f for f in features):
            raise HsisrError(
                f"{name} is not a STAC item, which describes one scene and lists its assets. Give "
                "an item, or an image."
            )
        return [_item(feature, name) for feature in features]


def _check_is_whole(search: Fields, count: int, name: str) -> None:
    """Some servers link to a next page even from the last one, so the count comes first."""
    matched = search.get("numberMatched") or (search.get("context") or {}).get("matched")
    goes_on = any(link.get("rel") == "next" for link in search.get("links") or ())
    if "features" in search and goes_on and (not matched or matched > count):
        raise HsisrError(
            f"{name} is one page of a search, with {count} of its {matched or 'many'} items. "
            "Raise the search's limit, or save the items that you want in one file with no "
            "`next` link."
        )


def _item(feature: Fields, name: str) -> Item:
    properties = feature.get("properties") or {}
    listed = feature["assets"]
    # NASA lists each asset again with its address in S3.
    keys = (key for key in listed if not (key.startswith("s3_") and key[3:] in listed))
    assets = [_asset(key, listed[key], properties, name) for key in keys]
    return Item(str(feature.get("id", "")), properties, assets)


def _asset(key: str, fields: Fields, properties: Fields, name: str) -> Asset:
    roles = frozenset(fields.get("roles") or ())
    own = _bands(fields)
    # Some catalogues describe the bands once for the whole item.
    shared = [band for band in _bands(properties) if band.get("name") == key]
    if shared and len(own) <= 1:
        own = [shared[0] | (own[0] if own else {})]
    defaults = {key: value for key, value in _unprefixed(properties).items() if key in _DEFAULTS}
    inherited = defaults | _unprefixed(fields)
    bands = [inherited | band for band in own or [{}]]
    metadata = _describe_bands(name, bands)
    time = iso_time(*(properties.get(when) for when in ("datetime", "start_datetime")))
    metadata = replace(metadata, acquired=time)
    return Asset(key, str(fields.get("href") or ""), roles, bands[0], metadata, len(bands))


def item_bands(item: Item, name: str) -> Metadata:
    """The bands that are listed for the item as a whole."""
    return _describe_bands(name, _bands(item.properties) or [{}])


def _describe_bands(name: str, bands: list[dict[str, Any]]) -> Metadata:
    def listed(key: str, default: float | None = None) -> tuple[float, ...] | None:
        stated = any(key in band for band in bands)
        return numbers(name, key, (band.get(key, default) for band in bands)) if stated else None

    centres = listed("center_wavelength")
    # STAC asks for micrometres, and some catalogues give nanometres.
    unit = "µm" if centres and nanometres_factor(centres) > 1 else "nm"
    names = tuple(str(band.get("name") or band.get("common_name") or "") for band in bands)
    nodata = float(bands[0].get("nodata", math.nan))
    return replace(
        spectral_metadata(name, centres, listed("full_width_half_max"), unit),
        wavelength_units="Nanometers",
        band_names=names if all(names) else None,
        scales=listed("scale", 1),
        offsets=listed("offset", 0),
        nodata=None if math.isnan(nodata) else nodata,
    )


def _bands(fields: Fields) -> list[dict[str, Any]]:
    """Version 1.0 has a list for each extension, and 1.1 has one list with prefixed keys."""
    lists = [fields.get(key) or [] for key in ("eo:bands", "raster:bands", "bands")]
    lists = [listed for listed in lists if listed and all(isinstance(b, dict) for b in listed)]
    count = max(map(len, lists), default=0)
    # One entry may stand for all the bands.
    lists = [listed * count if len(listed) == 1 else listed for listed in lists]
    return [
        {key: value for band in same for key, value in _unprefixed(band).items()}
        for same in zip(*lists, strict=False)
    ]


def _unprefixed(fields: Fields) -> dict[str, Any]:
    return {
        key.removeprefix("eo:").removeprefix("raster:"): value
        for key, value in fields.items()
        if value is not None
    }
