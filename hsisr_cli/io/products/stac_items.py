"""The scene that a STAC item describes: its bands as one cube, with its cloud mask."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.band_files import band_token, finest, stack_bands
from hsisr_cli.io.mask_codes import (
    decoded,
    hls_fmask,
    holds_probabilities,
    is_plain,
    landsat_quality,
    marks_of,
    named_layers,
    scene_classes,
)
from hsisr_cli.io.metadata import fill_in, fit_to_bands
from hsisr_cli.io.products import sentinel2
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.stac import Asset, Item, item_bands
from hsisr_cli.io.tags import kept_tags
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata, Product, Source
from hsisr_cli.raster.flags import QualityMask

_CODED_MASKS = {"scl": scene_classes, "qa_pixel": landsat_quality, "fmask": hls_fmask}
_MASK_KEY = re.compile(r"udm2|(.*[-_])?(cloud|data)[-_]?mask|^(cloud|mask)s?$", re.I)
_MASK_ROLES = {"cloud", "cloud-shadow", "data-mask", "mask"}
_BAD_CLASS = re.compile(r"(?!.*(no[nt]?[-_ ]|free|clear)).*(cloud|shadow|cirrus|haze)", re.I)
_PICTURE_ROLES = {"thumbnail", "overview", "visual", "graphic"}
_PICTURE_KEY = re.compile(r"visual|tci|preview|thumbnail|overview", re.I)
# By their common names: the bands that show the air or the temperature, and not the ground.
_NOT_GROUND = re.compile(r"cirrus|lwir\d*")
_LONGEST_REFLECTED_NM = 3000
_TAGS = re.compile("view:|license|platform|instruments|sci:")
_SENSOR = re.compile(r"sentinel-2[abc]|landsat-[89]")

logger = logging.getLogger(__name__)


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
    platform = re.sub("[_ ]", "-", str(item.properties.get("platform", "")).lower())
    is_known = _SENSOR.fullmatch(platform) and not item.id.startswith("HLS")
    if len(bands) == 1:
        [source] = bands.values()
    elif platform.startswith("sentinel-2") and bands.keys() <= sentinel2.CENTRES.keys():
        source = sentinel2.join_bands(name, {b: bands[b] for b in sentinel2.CENTRES if b in bands})
    else:
        sharpest = finest(name, list(bands.values()))
        source = stack_bands(name, {band: each for band, each in bands.items() if each in sharpest})
    shared = item_bands(item, name)
    fits = len(shared.wavelengths or ()) == source.shape[2] and not choice
    metadata = fill_in(source.metadata, shared if fits else Metadata())
    said = {key: value for key, value in item.properties.items() if _TAGS.match(key)}
    metadata = fill_in(metadata, Metadata(tags=kept_tags(said)))
    product = replace(
        metadata.product or Product(""),
        name=f"STAC item {item.id}".strip(),
        sensor=platform if is_known else None,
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
    spectral = [a for a in images if a.metadata.wavelengths or "common_name" in a.fields]
    data = [asset for asset in images if "data" in asset.roles]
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
    return not asset.href, float(metres), not asset.is_tiff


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
    file = asset.href.partition("?")[0].rpartition("/")[2]
    names = (stated[0], asset.key, file) if asset.band_count == 1 else ()
    return next(filter(None, (band_token(Path(name)) for name in names)), asset.key)


def _described(source: FileSource, asset: Asset, item: Item) -> FileSource:
    """What the item says comes before what the file says."""
    stated = fit_to_bands(source.name, asset.metadata, source.shape[2])
    # Earth Search lists Sentinel-2's offset even for the TIFFs from which it has subtracted it.
    if item.properties.get("earthsearch:boa_offset_applied") is True and asset.is_tiff:
        stated = replace(stated, offsets=None)
    return replace(source, metadata=fill_in(stated, source.metadata))


def _mask_code(asset: Asset) -> str:
    return re.sub(r"[-_](\d+m|jp2)$", "", asset.key.lower())


def _mask_rank(asset: Asset) -> int:
    """The higher, the surer it is the cloud mask. It is zero for an asset that is no mask."""
    if _mask_code(asset) in _CODED_MASKS:
        return 3
    return 2 * bool(asset.roles & {"cloud"}) or int(
        bool(asset.roles & _MASK_ROLES or _MASK_KEY.fullmatch(asset.key))
    )


def _cloud_mask(item: Item, name: str, open_asset: Callable[[str], FileSource]) -> Source | None:
    masks = sorted((a for a in item.assets if a.is_image and _mask_rank(a)), key=_preference)
    for asset in sorted(masks, key=_mask_rank, reverse=True):
        if not asset.href:
            warn(
                "no-metadata", f"{name} gives no href for its mask {asset.key}, so it is not used."
            )
        elif mask := _as_mask(asset, open_asset(asset.href)):
            return mask
        else:
            logger.info("%s: %s holds probabilities, and is not used as a mask.", name, asset.key)
    return None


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
    is_mask = is_plain(marks) or "mask" in " ".join([called, *asset.roles]).lower()
    return decoded(image) if is_mask and not holds_probabilities(marks, called) else None
