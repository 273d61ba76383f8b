"""PlanetScope scenes: an analytic GeoTIFF, among its mask, its XML and pictures for display."""

import re
from dataclasses import replace
from pathlib import Path

from hsisr_cli.io.metadata import iso_time, numbers
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_xml
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.mask_codes import named_layers
from hsisr_cli.raster import Metadata, Product

_SCENE = r"((\d{8}_\d{6})_\w+?_[13]B)_"
_COMPOSITE = re.compile(r"(.*composite)\.tiff?", re.I)
FILES = re.compile(
    _SCENE + r"(Analytic\w*\.(tiff?|xml)|udm2\w*\.tiff?)|.*composite(_udm2)?\.tiff?", re.I
)
_IMAGE = re.compile(_SCENE + r"Analytic(?!\w*udm)(\w*)\.tiff?", re.I)
# SuperDove's bands, by their edges in nanometres.
_EDGES = {"coastal_blue": (431, 452), "blue": (465, 515), "green_i": (513, 549)}
_EDGES |= {"green": (547, 583), "yellow": (600, 620), "red": (650, 680)}
_EDGES |= {"rededge": (697, 713), "nir": (845, 885)}
# A scene of four bands may come from an older Dove, whose bands are wider but hold these centres.
_BANDS = {8: tuple(_EDGES), 4: ("blue", "green", "red", "nir")}
_REFLECTANCE_SCALE = 1e-4


def open_delivery(delivery: Delivery) -> FileSource | None:
    if not (images := delivery.matching(_IMAGE)):
        return _open_composite(delivery)
    scene = delivery.only({file: match[1] for file, match in images.items()})
    # An order may hold several kinds. Surface reflectance comes first, and then more bands.
    file = max(images, key=lambda file: ("_SR" in images[file][3].upper(), "8b" in images[file][3]))
    source, is_surface = delivery.open(file), "_SR" in images[file][3].upper()
    if source.metadata.record:
        return None
    beside = [other for other in sorted(file.parent.iterdir()) if other.name.startswith(scene)]
    masks = [other for other in beside if re.search(r"_udm2\w*\.tiff?$", other.name, re.I)]
    xmls = [other for other in beside if re.search(r"_metadata\w*\.xml$", other.name, re.I)]
    count = source.shape[2]
    known = replace(_bands(count), acquired=iso_time(images[file][2].replace("_", "T")))
    if source.dtype.kind == "u":
        scales = (_REFLECTANCE_SCALE,) * count if is_surface else _coefficients(xmls, count)
        known = replace(known, scales=scales, nodata=0)
    product = Product(
        f"PlanetScope {'surface reflectance' if is_surface else 'analytic'}",
        sensor="superdove" if count == len(_EDGES) else None,
        mask=named_layers(delivery.open(masks[0])) if masks else None,
    )
    return delivery.as_product(source, product, known=known)


def _open_composite(delivery: Delivery) -> FileSource | None:
    """Several scenes that Planet has joined. Its name does not say what its numbers measure."""
    masks = {file: file.with_stem(f"{file.stem}_udm2") for file in delivery.matching(_COMPOSITE)}
    if not (scenes := {file: file.stem for file in masks if masks[file].is_file()}):
        return None
    delivery.only(scenes)
    [file] = scenes
    source, mask = delivery.open(file), named_layers(delivery.open(masks[file]))
    if source.metadata.record:
        return None
    sensor = "superdove" if source.shape[2] == len(_EDGES) else None
    known = replace(_bands(source.shape[2]), nodata=0 if source.dtype.kind == "u" else None)
    return delivery.as_product(source, Product("PlanetScope composite", sensor, mask), known=known)


def _bands(count: int) -> Metadata:
    names = _BANDS.get(count, ())
    centres = tuple(sum(_EDGES[name]) / 2 for name in names)
    return Metadata(wavelengths=centres or None, band_names=names or None)


def _coefficients(xmls: list[Path], count: int) -> tuple[float, ...] | None:
    """From stored radiance to reflectance above the atmosphere."""
    for xml in xmls:
        texts = [element.text for element in read_xml(xml).iter("reflectanceCoefficient")]
        if len(texts) == count:
            return numbers(xml.name, "reflectance coefficients", texts)
    return None
