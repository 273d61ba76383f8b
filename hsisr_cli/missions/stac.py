"""STAC 1.0 and 1.1 items: what they say of their assets, and the scene that those make."""

import itertools
import json
import logging
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.band_files import band_token, finest, stack_bands
from hsisr_cli.io.guards import parsing
from hsisr_cli.io.metadata import (
    fill_in,
    fit_to_bands,
    ignore,
    iso_time,
    kept_tags,
    nanometres_factor,
    numbers,
    spectral_metadata,
    with_grid,
)
from hsisr_cli.io.source import FileSource
from hsisr_cli.missions import sentinel2, usgs
from hsisr_cli.missions.masks import (
    decoded,
    hls_fmask,
    holds_probabilities,
    is_plain,
    landsat_quality,
    marks_of,
    mask_on,
    named_layers,
    scene_classes,
)
from hsisr_cli.notices import warn
from hsisr_cli.raster import Grid, Metadata, Product, Source
from hsisr_cli.raster.derived import QualityMask, Stack
from hsisr_cli.raster.grids import as_wkt

Fields = Mapping[str, Any]
# What an item says for all of its assets that do not say it themselves.
_DEFAULTS = {"nodata", "scale", "offset"}
_DEFAULTS |= {f"proj:{key}" for key in ("transform", "shape", "code", "epsg", "wkt2")}
_CODED_MASKS = {"scl": scene_classes, "qa_pixel": landsat_quality, "fmask": hls_fmask}
_MASK_KEY = re.compile(r"udm2|(.*[-_])?(cloud|data)[-_]?mask|^(cloud|mask)s?$|.*_udm", re.I)
_CLOUD_KEY = re.compile(r"quality_cloud(_shadow)?", re.I)
_CLOUD_ROLES, _MASK_ROLES = {"cloud", "cloud-shadow"}, {"data-mask", "mask"}
_BAD_CLASS = re.compile(r"(?!.*(no[nt]?[-_ ]|free|clear)).*(cloud|shadow|cirrus|haze)", re.I)
_PACKED = re.compile(r"hdf|netcdf|zarr|^(h5|he5|nc)$")
_PICTURE_ROLES = {"thumbnail", "overview", "visual", "graphic"}
_PICTURE_KEY = re.compile(r"visual|tci|preview|thumbnail|overview", re.I)
# By their common names: the bands that show the air or the temperature, and not the ground.
_NOT_GROUND = re.compile(r"cirrus|lwir\d*")
_CLOUDS_OR_SHADOWS = 2
_LONGEST_REFLECTED_NM = 3000
_OFFSET_APPLIED = "earthsearch:boa_offset_applied"
_SENTINEL_2_OFFSET, _FIRST_BASELINE_WITH_OFFSET = -0.1, 4
# A reflectance, and the share of a band below it that no correction of the atmosphere explains.
_IMPOSSIBLY_DARK, _DARK_SHARE = -0.04, 0.05
# As shares of the sides. Any one place may be fill, cloud or bright ground.
_SPOTS = ((0.5, 0.5), (0.2, 0.2), (0.2, 0.8), (0.8, 0.2), (0.8, 0.8))
_TAGS = re.compile("view:|license|platform|instruments|sci:")
_SENSOR = re.compile(r"sentinel-2[abc]|landsat-[89]")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Asset:
    """One file of an item. ``fields`` are its first band's, filled in with the asset's own."""

    key: str
    href: str
    roles: frozenset[str]
    fields: Fields
    metadata: Metadata
    band_count: int
    media_type: str

    @property
    def is_image(self) -> bool:
        """Whether it is a TIFF or a JPEG 2000. With neither a type nor an href, it may be."""
        return bool(re.search("tif|jp2", self.media_type)) or not (self.media_type or self.href)

    @property
    def file_name(self) -> str:
        return self.href.partition("?")[0].rpartition("/")[2]

    def grid(self, shape: tuple[int, int]) -> Grid | None:
        """What the projection extension says of an image of this size."""
        stated, size = self.fields.get("proj:transform"), self.fields.get("proj:shape", shape)
        if not stated or tuple(size) != shape:
            return None
        systems = (self.fields.get(f"proj:{key}") for key in ("code", "epsg", "wkt2"))
        return Grid(stated, (crs := next(filter(None, systems), None)) and as_wkt(crs))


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
    properties, listed = feature.get("properties") or {}, feature["assets"]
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
    href = str(fields.get("href") or "")
    media_type = str(bands[0].get("type") or href.partition("?")[0].rpartition(".")[2]).lower()
    return Asset(key, href, roles, bands[0], metadata, len(bands), media_type)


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


def open_item(
    item: Item, name: str, choice: str | None, open_asset: Callable[[str], FileSource]
) -> FileSource:
    """``choice`` lists the keys of the wanted assets. ``open_asset`` takes an href."""
    assets = _chosen(item, name, choice) if choice else _band_assets(item, name)
    if lost := [asset.key for asset in assets if not asset.href]:
        raise HsisrError(
            f"{name} gives no href for {', '.join(lost)}. Correct the item, or list the other "
            "assets with --variable, or in a fusion with --lr-variable or --hr-variable."
        )
    bands = {_band_name(asset): _described(open_asset(asset.href), asset, item) for asset in assets}
    bands = _with_true_offsets(bands, item, name)
    platform = re.sub("[_ ]", "-", str(item.properties.get("platform", "")).lower())
    sensor = platform if _SENSOR.fullmatch(platform) and not item.id.startswith("HLS") else None
    if kind := _hls_kind(assets[0]):
        sensor = usgs.HLS_SENSORS[kind]
    if len(bands) == 1:
        [source] = bands.values()
    elif platform.startswith("sentinel-2") and bands.keys() <= sentinel2.CENTRES.keys():
        source = sentinel2.join_bands(name, {b: bands[b] for b in sentinel2.CENTRES if b in bands})
    else:
        sharpest = finest(name, list(bands.values()))
        source = stack_bands(name, {band: each for band, each in bands.items() if each in sharpest})
    shared = _describe_bands(name, _bands(item.properties) or [{}])
    fits = len(shared.wavelengths or ()) == source.shape[2] and not choice
    metadata = fill_in(source.metadata, shared if fits else Metadata())
    said = {key: value for key, value in item.properties.items() if _TAGS.match(key)}
    metadata = fill_in(metadata, Metadata(tags=kept_tags(said)))
    product = replace(
        metadata.product or Product(""),
        name=f"STAC item {item.id}".strip(),
        sensor=sensor,
        mask=_cloud_mask(item, name, open_asset),
    )
    return replace(source, name=name, variable=choice, metadata=replace(metadata, product=product))


def _chosen(item: Item, name: str, choice: str) -> list[Asset]:
    images = {asset.key: asset for asset in item.assets if asset.is_image}
    keys = [key.strip() for key in choice.split(",")]
    if unknown := [key for key in keys if key not in images]:
        raise HsisrError(f"{name} has no image named {unknown[0]!r}. It has: {', '.join(images)}.")
    return [images[key] for key in keys]


def _band_assets(item: Item, name: str) -> list[Asset]:
    """An asset for each band, by rising wavelength, or else the one asset that holds them all."""
    images = [asset for asset in item.assets if asset.is_image and _shows_ground(asset)]
    if kind := next(filter(None, map(_hls_kind, images)), None):
        # Its items list no bands, or list two of them in the wrong order.
        by_band = {_band_name(asset): asset for asset in reversed(images)}
        return [by_band[band] for band in usgs.HLS_CENTRES[kind] if band in by_band]
    spectral = [a for a in images if a.metadata.wavelengths or "common_name" in a.fields]
    data = [asset for asset in images if "data" in asset.roles]
    packed = [a for a in item.assets if _PACKED.search(a.media_type) and "metadata" not in a.roles]
    if packed and not spectral:
        raise HsisrError(
            f"{name} has its data in {', '.join(asset.key for asset in packed)}, and only GeoTIFF "
            "and JPEG 2000 are read through an item. Download that file and give it, or name a "
            "GeoTIFF asset with --variable."
        )
    images = spectral or data or [asset for asset in images if asset.href]
    if not images:
        raise HsisrError(f"{name} lists no GeoTIFF or JPEG 2000 image of the ground.")
    # Catalogues list copies of a band in other formats and at coarser sizes.
    single: dict[str, Asset] = {}
    for asset in sorted(images, key=_preference):
        if asset.band_count == 1:
            single.setdefault(_band_name(asset), asset)
    most = max(asset.band_count for asset in images)
    if most <= len(single):
        return sorted(
            single.values(), key=lambda a: (a.metadata.wavelengths or (), images.index(a))
        )
    cubes = [asset for asset in images if asset.band_count == most]
    if len(cubes) > 1:
        raise HsisrError(
            f"{name} has several images: {', '.join(asset.key for asset in cubes)}. Choose one "
            "with --variable, or in a fusion with --lr-variable or --hr-variable."
        )
    return cubes


def _preference(asset: Asset) -> tuple[bool, float, bool]:
    metres = asset.fields.get("spatial_resolution") or asset.fields.get("gsd") or 0
    return not asset.href, float(metres), "tif" not in asset.media_type


def _shows_ground(asset: Asset) -> bool:
    return not (
        asset.roles & _PICTURE_ROLES
        or _PICTURE_KEY.match(asset.key)
        or _mask_rank(asset)
        or _NOT_GROUND.fullmatch(str(asset.fields.get("common_name")))
        or min(asset.metadata.wavelengths or [0]) > _LONGEST_REFLECTED_NM
    )


def _band_name(asset: Asset) -> str:
    """The mission's own name, such as B02, even if the catalogue calls the band blue."""
    stated = asset.metadata.band_names or (asset.key,)
    names = (stated[0], asset.key, asset.file_name) if asset.band_count == 1 else ()
    return next(filter(None, (band_token(Path(name)) for name in names)), asset.key)


def _hls_kind(asset: Asset) -> str | None:
    return found[2] if (found := usgs.HLS_FILES.fullmatch(asset.file_name)) else None


def _described(source: FileSource, asset: Asset, item: Item) -> FileSource:
    """What the item says comes before what the file says, and that before the mission's habit."""
    stated = fit_to_bands(source.name, asset.metadata, source.shape[2])
    if (kind := _hls_kind(asset)) and (centre := usgs.HLS_CENTRES[kind].get(_band_name(asset))):
        stated = replace(stated, wavelengths=(centre,), fwhm=None)
    metadata = fill_in(stated, source.metadata)
    if not metadata.place:
        metadata = with_grid(metadata, lambda: asset.grid(source.shape[:2]))
    if not (metadata.scales or metadata.offsets) and source.dtype.kind in "iu":
        metadata = fill_in(metadata, _usual_scale(asset, item))
    # Earth Search lists Sentinel-2's offset even for the TIFFs from which it has subtracted it.
    if item.properties.get(_OFFSET_APPLIED) is True and "tif" in asset.media_type:
        metadata = replace(metadata, offsets=None)
    return replace(source, metadata=metadata)


def _usual_scale(asset: Asset, item: Item) -> Metadata:
    baseline = item.properties.get("s2:processing_baseline")
    if baseline and _band_name(asset) in sentinel2.CENTRES:
        offsets = (_SENTINEL_2_OFFSET,) if float(baseline) >= _FIRST_BASELINE_WITH_OFFSET else None
        return Metadata(scales=(1e-4,), offsets=offsets, nodata=0)
    if re.match(r"L[COET]0\d_L2.*_SR_B\d\.", asset.file_name):
        return Metadata(scales=(usgs.LEVEL_2_SCALE,), offsets=(usgs.LEVEL_2_OFFSET,), nodata=0)
    if _hls_kind(asset) in usgs.HLS_CENTRES and band_token(Path(asset.file_name)):
        return Metadata(scales=(usgs.HLS_SCALE,), nodata=usgs.HLS_FILL)
    return Metadata()


def _with_true_offsets(
    bands: dict[str, FileSource], item: Item, name: str
) -> dict[str, FileSource]:
    """Some of Earth Search's TIFFs have lost the offset although the item denies it. The ground
    is never so much darker than black."""
    if item.properties.get(_OFFSET_APPLIED) is not False:
        return bands
    first, *others = bands.values()
    # Land is darkest in the first band, and water in the last.
    for band, spot in itertools.product([first, *others[-1:]], _SPOTS):
        centres = (int(side * share) for side, share in zip(band.shape, spot, strict=False))
        window = (slice(max(centre - 64, 0), centre + 64) for centre in centres)
        values = band.read(*window) if band.metadata.offsets else np.zeros(1)
        if np.count_nonzero(values < _IMPOSSIBLY_DARK) > _DARK_SHARE * np.isfinite(values).sum():
            ignore(name, "its offset, which its values show to be applied already")
            return {
                k: replace(b, metadata=replace(b.metadata, offsets=None)) for k, b in bands.items()
            }
    return bands


def _mask_code(asset: Asset) -> str:
    return re.sub(r"[-_](\d+m|jp2)$", "", asset.key.lower())


def _mask_rank(asset: Asset) -> int:
    """The higher, the surer it is the cloud mask. It is zero for an asset that is no mask."""
    if _mask_code(asset) in _CODED_MASKS:
        return 3
    if asset.roles & _CLOUD_ROLES or _CLOUD_KEY.fullmatch(asset.key):
        return _CLOUDS_OR_SHADOWS
    return int(bool(asset.roles & _MASK_ROLES or _MASK_KEY.fullmatch(asset.key)))


def _cloud_mask(item: Item, name: str, open_asset: Callable[[str], FileSource]) -> Source | None:
    """The surest mask. Clouds and their shadows may be two assets, which are joined."""
    masks = sorted((a for a in item.assets if a.is_image and _mask_rank(a)), key=_preference)
    found: dict[str, Source] = {}
    for asset in sorted(masks, key=_mask_rank, reverse=True):
        is_part = _mask_rank(asset) == _CLOUDS_OR_SHADOWS
        if _mask_code(asset) in found or (found and not is_part):
            continue
        if not asset.href:
            warn(
                "no-metadata", f"{name} gives no href for its mask {asset.key}, so it is not used."
            )
        elif not (mask := _as_mask(asset, open_asset(asset.href))):
            logger.info("%s: %s holds probabilities, and is not used as a mask.", name, asset.key)
        elif is_part:
            found[_mask_code(asset)] = mask
        else:
            return mask
    if not found:
        return None
    first, *others = found.values()
    return QualityMask(Stack(first, [mask_on(other, first) for other in others]))


def _as_mask(asset: Asset, image: FileSource) -> Source | None:
    if decode := _CODED_MASKS.get(_mask_code(asset)):
        return decode(image)
    classes = asset.fields.get("classification:classes") or ()
    bad = [
        c["value"] for c in classes if _BAD_CLASS.match(c.get("name") or c.get("description", ""))
    ]
    if bad:
        return QualityMask(image, classes=tuple(bad))
    names = fill_in(image.metadata, Metadata(band_names=asset.metadata.band_names))
    image = replace(image, metadata=fit_to_bands(image.name, names, image.shape[2]))
    if layered := named_layers(image) or named_layers(image, asset.key):
        return layered
    said = [asset.key, image.file_name, *(names.band_names or ())]
    said += [str(asset.fields.get(key, "")) for key in ("title", "description", "unit")]
    marks, called = marks_of(image), " ".join(said).replace("%", " percent ")
    # The role "cloud" is given to masks and to probabilities alike.
    is_mask = (
        is_plain(marks)
        or _CLOUD_KEY.fullmatch(asset.key)
        or "mask" in " ".join([called, *asset.roles]).lower()
    )
    return decoded(image) if is_mask and not holds_probabilities(marks, called) else None
