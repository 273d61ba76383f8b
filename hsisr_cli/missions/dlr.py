"""EnMAP and DESIS, which DLR gives one layout: images, and an XML file that describes them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.metadata import fill_in, iso_time, numbers, optional_metadata, spectral_metadata
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_text, read_xml
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.masks import named_layers
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata, Product
from hsisr_cli.raster.derived import QualityMask, Stack

# Copies are often served with a shorter name before these parts, or with none.
_IMAGE = re.compile(
    r"(.*[-_]|)SPECTRAL_IMAGE(?:_(VNIR|SWIR))?[^.]*\.(tiff?|geotiff|bsq|bil|bip|jp2|img|hdr)", re.I
)
# The XML gives 0 as the background at every level, but level 2A is signed and filled with this.
_SIGNED_FILL = -32768


ENMAP_FILES = re.compile(r"(.*[-_])?(SPECTRAL_IMAGE.*|METADATA\.xml|QL_QUALITY_CLOUD.*)", re.I)
_ENMAP_TAGS = ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")


DESIS_FILES = re.compile(r"(.*[-_])?(SPECTRAL_IMAGE.*|METADATA\.xml|QL_QUALITY-2.*)", re.I)
_DESIS_TAGS = ("wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand")


@dataclass(frozen=True)
class DlrScene:
    """``images`` are by detector, which is empty if one image holds all the bands."""

    prefix: str
    images: dict[str, Path]

    @classmethod
    def of(cls, delivery: Delivery) -> "DlrScene | None":
        images = delivery.matching(_IMAGE)
        if len(images) > 1:
            images = {file: match for file, match in images.items() if match[3].lower() != "hdr"}
        if not images:
            return None
        prefix = delivery.only({file: match[1] for file, match in images.items()})
        detectors = {(match[2] or "").upper(): file for file, match in reversed(images.items())}
        return cls(prefix, dict(sorted(detectors.items(), reverse=True)))

    def beside(self, ending: str) -> list[Path]:
        """The scene's files whose names go on so."""
        pattern = re.compile(re.escape(self.prefix) + ending, re.I)
        return [file for file in self._folder if pattern.fullmatch(file.name)]

    @property
    def xml(self) -> Path | None:
        """Its own, or the folder's only one if that folder holds no other scene."""
        if own := self.beside(r"METADATA\.xml"):
            return own[0]
        found = [file for file in self._folder if file.name.upper().endswith("METADATA.XML")]
        scenes = {match[1] for file in self._folder if (match := _IMAGE.fullmatch(file.name))}
        is_alike = found and not (self.prefix and len(found[0].name) > len("METADATA.XML"))
        return found[0] if len(found) == len(scenes) == 1 and is_alike else None

    def title(self, mission: str, root: Element) -> str:
        level = re.search(r"L1B|L1C|L2A", f"{self.prefix} {root.findtext('.//level', '')}")
        return f"{mission} {level[0]}" if level else mission

    def read_xml(self) -> Element:
        """An empty element if there is no sound file."""
        with optional_metadata():
            if self.xml:
                return read_xml(self.xml)
        return Element("none")

    def described(
        self, image: FileSource, root: Element, bands: list[Element], tags: Sequence[str]
    ) -> FileSource:
        """``tags`` name a band's centre, width, gain and offset. The image's own come first."""
        name, found = self.xml.name if self.xml else "", Metadata()
        if bands and len(bands) != image.shape[2]:
            warn(
                "no-metadata",
                f"Going on without a metadata file. {name} lists {len(bands)} bands, and the image "
                f"has {image.shape[2]}.",
            )
        elif bands:
            centres, widths, gains, offsets = (
                numbers(name, tag, (band.findtext(tag) for band in bands)) for tag in tags
            )
            background = numbers(name, "background", [root.findtext(".//backgroundValue")])
            found = spectral_metadata(name, centres, widths, "nm")
            found = replace(found, nodata=background[0] if background else None)
            # Gains turn the product's integers into values. A float image has had them applied.
            if image.dtype.kind in "iu":
                found = replace(found, scales=gains, offsets=offsets)
        if image.dtype == np.int16:
            found = replace(found, nodata=_SIGNED_FILL)
        named = re.search(r"\d{8}T\d{6}", self.prefix)
        found = replace(found, acquired=iso_time(root.findtext(".//startTime"), named and named[0]))
        return replace(image, metadata=fill_in(image.metadata, found))

    @property
    def _folder(self) -> list[Path]:
        return sorted(next(iter(self.images.values())).parent.iterdir())


def open_enmap(delivery: Delivery) -> FileSource | None:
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
        parts.append(scene.described(image, root, own.get(detector, bands), _ENMAP_TAGS))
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
    stored = Stack.of([part.stored for part in parts])
    return replace(parts[0], name=name, files=files, stored=stored, metadata=metadata)


def open_desis(delivery: Delivery) -> FileSource | None:
    if (scene := DlrScene.of(delivery)) is None or not _is_desis(scene):
        return None
    image = delivery.open(next(iter(scene.images.values())))
    if image.metadata.record:
        return None
    root = scene.read_xml()
    source = scene.described(image, root, root.findall(".//bandCharacterisation/band"), _DESIS_TAGS)
    masks = scene.beside(r"QL_QUALITY-2(_COG)?\.(tiff?|geotiff)")[:1]
    mask = named_layers(delivery.open(masks[0])) if masks else None
    product = Product(scene.title("DESIS", root), mask=mask)
    return delivery.as_product(source, product, scene.xml, *masks)


def _is_desis(scene: DlrScene) -> bool:
    if scene.prefix.upper().startswith(("DESIS", "ENMAP")):
        return scene.prefix.upper().startswith("DESIS")
    return scene.xml is not None and f"{_DESIS_TAGS[1]}>" in read_text(scene.xml)
