"""The layout that DLR gives both EnMAP and DESIS: images, and one XML file that describes them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.metadata import fill_in, iso_time, numbers, spectral_metadata
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_xml
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata

# Copies are often served with a shorter name before these parts, or with none.
_IMAGE = re.compile(
    r"(.*[-_]|)SPECTRAL_IMAGE(?:_(VNIR|SWIR))?[^.]*\.(tiff?|geotiff|bsq|bil|bip|jp2|img|hdr)", re.I
)
# The XML gives 0 as the background at every level, but level 2A is signed and filled with this.
_SIGNED_FILL = -32768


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
        try:
            return read_xml(self.xml) if self.xml else Element("none")
        except HsisrError as error:
            warn("no-metadata", f"Going on without a metadata file. {error}")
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
