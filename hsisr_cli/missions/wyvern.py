"""Wyvern's Dragonette satellites: one GeoTIFF, with its masks and its STAC item beside it."""

import re

from hsisr_cli.io.metadata import fill_in, iso_time, optional_metadata
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_text
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.masks import named_layers
from hsisr_cli.missions.stac import parse_items
from hsisr_cli.raster import Metadata, Product

_SCENE = r"(wyvern_dragonette-\d+_(\d{8}T\d{6})_[\da-z]+(_l\d[a-z])?)"
FILES = re.compile(_SCENE + r"(\.json|(_data_mask)?\.tiff?)", re.I)
_IMAGE = re.compile(_SCENE + r"\.tiff?", re.I)
# Level 2A's TIFF does not carry its own scale.
_REFLECTANCE_SCALE = 1e-4


def open_wyvern(delivery: Delivery) -> FileSource | None:
    if not (images := delivery.matching(_IMAGE)):
        return None
    scene = delivery.only({file: match[1] for file, match in images.items()})
    file, match = next(iter(images.items()))
    source, level = delivery.open(file), (match[3] or "_L1B")[1:].upper()
    count = source.shape[2]
    named = [re.fullmatch(r"\D*(\d{3})", name) for name in source.metadata.band_names or [""]]
    known = Metadata(
        wavelengths=tuple(float(found[1]) for found in named if found) if all(named) else None,
        scales=(_REFLECTANCE_SCALE,) * count if source.dtype.kind == "u" else None,
        acquired=iso_time(match[2]),
    )
    item = file.with_suffix(".json")
    with optional_metadata():
        items = parse_items(read_text(item), item.name) if item.is_file() else []
        for asset in (asset for found in items for asset in found.assets):
            if asset.metadata.wavelengths and len(asset.metadata.wavelengths) == count:
                known = fill_in(asset.metadata, known)
    flags = file.with_stem(f"{scene}_data_mask")
    mask = named_layers(delivery.open(flags)) if flags.is_file() else None
    product = Product(f"Wyvern {level}", mask=mask)
    return delivery.as_product(source, product, known=known)
