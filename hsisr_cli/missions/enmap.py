"""EnMAP: an image, or one for each detector at level 1B, described by an XML file beside it."""

import re
from dataclasses import replace
from typing import Any

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.source import FileSource
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.dlr import DlrScene
from hsisr_cli.raster import Product
from hsisr_cli.raster.derived import Stack
from hsisr_cli.raster.flags import QualityMask

FILES = re.compile(r"(.*[-_])?(SPECTRAL_IMAGE.*|METADATA\.xml|QL_QUALITY_CLOUD.*)", re.I)
_TAGS = ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")


def open_delivery(delivery: Delivery) -> FileSource | None:
    if (scene := DlrScene.of(delivery)) is None:
        return None
    images = {detector: delivery.open(file) for detector, file in scene.images.items()}
    if any(image.metadata.record for image in images.values()):
        return None
    if not (scene.xml or scene.prefix.endswith("-")):
        return None
    root, parts = scene.read_xml(), []
    bands = root.findall(".//bandCharacterisation/bandID")
    for detector, image in images.items():
        own = {"VNIR": bands[: image.shape[2]], "SWIR": bands[-image.shape[2] :]}
        parts.append(scene.described(image, root, own.get(detector, bands), _TAGS))
    source = parts[0] if len(parts) == 1 else _joined(delivery.name, parts, list(images))
    clouds = scene.beside(r"QL_QUALITY_CLOUD(SHADOW)?(_COG)?\.(tiff?|geotiff)")
    masks = replace(delivery, name=f"the cloud mask of {delivery.name}")
    mask = QualityMask(masks.stack({file.stem: file for file in clouds})) if clouds else None
    product = Product(scene.title("EnMAP", root), mask=mask, misaligned=len(parts) > 1)
    return delivery.as_product(source, product, scene.xml, *clouds)


def _joined(name: str, parts: list[FileSource], detectors: list[str]) -> FileSource:
    if len({part.shape[:2] for part in parts}) > 1:
        raise HsisrError(f"The images of {name} differ in size. Give one: {parts[0].files[0].name}")
    lists: dict[str, Any] = {
        key: sum(each, ()) if all(each) else None
        for key in ("wavelengths", "fwhm", "scales", "offsets", "band_names")
        for each in [[getattr(part.metadata, key) for part in parts]]
    }
    lists["band_tags"] = [
        {**tags, "detector": detector}
        for part, detector in zip(parts, detectors, strict=True)
        for tags in part.metadata.band_tags or [{}] * part.shape[2]
    ]
    metadata = replace(parts[0].metadata, **lists)
    files = tuple(file for part in parts for file in part.files)
    return replace(
        parts[0],
        name=name,
        files=files,
        stored=Stack.of([part.stored for part in parts]),
        metadata=metadata,
    )
