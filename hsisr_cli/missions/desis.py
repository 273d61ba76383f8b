"""DESIS, on the space station: EnMAP's layout, with other names in the XML and another mask."""

import re

from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_text
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.dlr import DlrScene
from hsisr_cli.missions.mask_codes import named_layers
from hsisr_cli.raster import Product

FILES = re.compile(r"(.*[-_])?(SPECTRAL_IMAGE.*|METADATA\.xml|QL_QUALITY-2.*)", re.I)
_TAGS = ("wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand")


def open_delivery(delivery: Delivery) -> FileSource | None:
    if (scene := DlrScene.of(delivery)) is None or not _is_desis(scene):
        return None
    image = delivery.open(next(iter(scene.images.values())))
    if image.metadata.record:
        return None
    root = scene.read_xml()
    source = scene.described(image, root, root.findall(".//bandCharacterisation/band"), _TAGS)
    masks = scene.beside(r"QL_QUALITY-2(_COG)?\.(tiff?|geotiff)")[:1]
    mask = named_layers(delivery.open(masks[0])) if masks else None
    product = Product(scene.title("DESIS", root), mask=mask)
    return delivery.as_product(source, product, scene.xml, *masks)


def _is_desis(scene: DlrScene) -> bool:
    if scene.prefix.upper().startswith(("DESIS", "ENMAP")):
        return scene.prefix.upper().startswith("DESIS")
    return scene.xml is not None and f"{_TAGS[1]}>" in read_text(scene.xml)
