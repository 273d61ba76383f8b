"""The scene that a STAC item describes: its bands as one cube, with its cloud mask."""

import itertools
import logging
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs.placing import mask_on
from hsisr_cli.io.formats.band_files import band_token, finest, stack_bands
from hsisr_cli.io.metadata import fill_in, fit_to_bands, ignore, kept_tags, with_grid
from hsisr_cli.io.source import FileSource
from hsisr_cli.missions import sentinel2, usgs
from hsisr_cli.missions.mask_codes import (
    decoded,
    hls_fmask,
    holds_probabilities,
    is_plain,
    landsat_quality,
    marks_of,
    named_layers,
    scene_classes,
)
from hsisr_cli.missions.stac import Asset, Item, item_bands
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata, Product, Source
from hsisr_cli.raster.derived import QualityMask, Stack

_CODED_MASKS = {"scl": scene_classes, "qa_pixel": landsat_quality, "fmask": hls_fmask}
_MASK_KEY = re.compile(r"udm2|(.*[-_])?(cloud|data)[-_]?mask|^(cloud|mask)s?$|.*_udm", re.I)
_CLOUD_KEY = re.compile(r"quality_cloud(_shadow)?", re.I)
_CLOUD_ROLES, _MASK_ROLES = {"cloud", "cloud-shadow"}, {"data-mask", "mask"}
_BAD_CLASS = re.compile(r"(?!.*(no[nt]?[-_ ]|free|clear)).*(cloud|shadow|cirrus|haze)", re.I)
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
    shared = item_bands(item, name)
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
    packed = [a for a in item.assets if a.is_container and "metadata" not in a.roles]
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
    if item.properties.get(_OFFSET_APPLIED) is True and asset.is_tiff:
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
