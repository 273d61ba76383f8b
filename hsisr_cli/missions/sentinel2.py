"""Sentinel-2: a SAFE folder or a cloud copy, with a file for each band at 10, 20 or 60 m."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hsisr_cli.io.formats.band_files import IMAGE_SUFFIXES, finest, several_files, stack_bands
from hsisr_cli.io.metadata import fill_in, iso_time, numbers
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_xml
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.masks import scene_classes
from hsisr_cli.raster import Array, Metadata, Product
from hsisr_cli.raster.derived import MaskedFill, Repeated

# In the order of the product's band_id, with the centres of Sentinel-2A in nanometres.
CENTRES = {"B01": 442.7, "B02": 492.4, "B03": 559.8, "B04": 664.6, "B05": 704.1, "B06": 740.5}
CENTRES |= {"B07": 782.8, "B08": 832.8, "B8A": 864.7, "B09": 945.1, "B10": 1373.5}
CENTRES |= {"B11": 1613.7, "B12": 2202.4}
# At 60 m, these show the atmosphere more than the ground.
_ATMOSPHERIC = ("B01", "B09", "B10")
_FILL, _SATURATED = 0, 65535

_LAYER = rf"(?:(.*)_)?({'|'.join(CENTRES)}|SCL)(?:_([126]0)m)?\.(?:jp2|tiff?)"
_IMAGE, _INDEX = re.compile(_LAYER), re.compile(r"MTD_MSI(L\w\w)\.xml")
FILES = re.compile(f"{_LAYER}|{_INDEX.pattern}")
_OWN_PREFIX = re.compile(r"T\d\d[A-Z]{3}_\d{8}T\d{6}$|^S2[A-D]_")


def open_delivery(delivery: Delivery) -> FileSource | None:
    found = {f: m for f, m in delivery.matching(_IMAGE).items() if not f.name.startswith("MSK_")}
    if not _is_sentinel_2(delivery, found):
        return None
    # A scene may have copies of one name in R10m, R20m and R60m.
    distinct = {(re.sub(r"R\d0m$", "", str(file.parent)), file.name): file for file in found}
    delivery.only({file: found[file][1] or "" for file in distinct.values()})
    layers = _finest_copies(delivery, found)
    classes = layers.pop("SCL", None)
    sources = {band: delivery.open(layers[band]) for band in CENTRES if band in layers}
    if any(source.shape[2] > 1 or source.metadata.record for source in sources.values()):
        return None
    return _described(join_bands(delivery.name, sources), delivery, classes)


def join_bands(name: str, sources: Mapping[str, FileSource]) -> FileSource:
    """The finest of these bands, and those of twice their pixel size, with each pixel repeated."""
    finest_band = max(sources.values(), key=lambda source: source.shape[1])
    bands = {
        band: _doubled(source, finest_band)
        for band, source in sources.items()
        if band not in _ATMOSPHERIC or source.shape == finest_band.shape
    }
    kept = finest(name, list(bands.values()))
    source = stack_bands(name, {band: each for band, each in bands.items() if each in kept})
    if source.dtype != np.uint16:
        return source
    metadata = fill_in(source.metadata, Metadata(nodata=_FILL))
    # A saturated pixel holds a flag, and not a measurement.
    return replace(source, stored=MaskedFill(source.stored, _SATURATED), metadata=metadata)


def _doubled(band: FileSource, like: FileSource) -> FileSource:
    if abs(2 * band.shape[1] - like.shape[1]) > 1:
        return band
    grid = band.metadata.grid and band.metadata.grid.window(0, 0, 0.5)
    stored = Repeated(band.stored, 2, like.shape[:2])
    return replace(band, stored=stored, metadata=replace(band.metadata, grid=grid))


def _is_sentinel_2(delivery: Delivery, found: dict[Path, re.Match[str]]) -> bool:
    """Whether these are its band files. Bare names that count up from B01 are another sensor's."""
    bands = {match[2] for match in found.values()} - {"SCL"}
    images = [file for file in delivery.files if file.suffix.lower() in IMAGE_SUFFIXES]
    if not bands or (not delivery.is_whole and len(found) < len(images)):
        return False
    if any(match[3] or _OWN_PREFIX.search(match[1] or "") for match in found.values()):
        return True
    numbered = [file for file in images if re.fullmatch(r"B\d+", file.stem) and file not in found]
    counts_up = bands == {f"B{number + 1:02}" for number in range(len(bands))}
    return not (any(match[1] for match in found.values()) or numbered or counts_up)


def _finest_copies(delivery: Delivery, found: dict[Path, re.Match[str]]) -> dict[str, Path]:
    """The finest file of each band. Level 2A repeats its bands at every coarser size."""
    copies: dict[str, dict[int, Path]] = {}
    for file, match in found.items():
        folder = re.fullmatch(r"R(\d0)m", file.parent.name)
        metres = int(match[3] or (folder[1] if folder else 0))
        if copies.setdefault(match[2], {}).setdefault(metres, file) != file:
            raise several_files(delivery.name, match[2])
    return {band: by_size[min(by_size)] for band, by_size in copies.items()}


def _described(source: FileSource, delivery: Delivery, classes: Path | None) -> FileSource:
    bands = source.metadata.band_names or ()
    index, level = next(iter(delivery.matching(_INDEX).items()), (None, None))
    root = read_xml(index) if index else Element("none")
    known = _calibration(index.name, root, bands) if index else Metadata()
    names = " ".join([root.findtext(".//SPACECRAFT_NAME", ""), *reversed(source.files[0].parts)])
    unit = re.search(r"(?:\bS2|Sentinel-2)([A-C])(?![a-z])", names)
    product = Product(
        f"Sentinel-2{unit[1] if unit else ''} {level[1] if level else ''}".strip(),
        sensor=f"sentinel-2{unit[1].lower() if unit else 'a'}",
        mask=scene_classes(delivery.open(classes)) if classes else None,
        curves=_curves(delivery.name, root),
    )
    named = re.search(r"\d{8}T\d{6}", source.files[0].name)
    acquired = iso_time(root.findtext(".//PRODUCT_START_TIME"), named and named[0])
    known = replace(known, wavelengths=tuple(CENTRES[band] for band in bands), acquired=acquired)
    return delivery.as_product(source, product, known=known)


def _curves(name: str, root: Element) -> dict[str, Array]:
    """Each response is listed in equal steps from the band's shortest wavelength."""
    curves, bands = {}, {str(number): band for number, band in enumerate(CENTRES)}
    for entry in root.iter("Spectral_Information"):
        texts = [entry.findtext(f".//{tag}", "") for tag in ("MIN", "STEP", "VALUES")]
        listed = numbers(name, "spectral response", " ".join(texts).split()) if all(texts) else None
        if listed and len(listed) > 3 and (band := bands.get(entry.get("bandId", ""))):
            first, step, *values = listed
            # A zero at each end keeps a curve from being drawn out towards the next.
            at = first + step * np.arange(-1, len(values) + 1)
            curves[band] = np.stack([at, np.pad(values, 1)])
    return curves


def _calibration(name: str, root: Element, bands: tuple[str, ...]) -> Metadata:
    """Reflectance is (stored + offset) / quantification. Older products have no offset."""
    elements = list(root.iter())
    texts = {element.tag: element.text for element in elements}
    stated = texts.get("BOA_QUANTIFICATION_VALUE") or texts.get("QUANTIFICATION_VALUE")
    quantification = (numbers(name, "quantification", [stated]) or (0,))[0] or 10_000
    added = {e.get("band_id"): e.text for e in elements if e.tag.endswith("_ADD_OFFSET")}
    usual = next(iter(added.values()), None)
    ids = (str(list(CENTRES).index(band)) for band in bands)
    offsets = numbers(name, "offsets", (added.get(key, usual) for key in ids))
    return Metadata(
        scales=(1 / quantification,) * len(bands),
        offsets=offsets and tuple(offset / quantification for offset in offsets),
    )
