"""Planet's products: PlanetScope's analytic GeoTIFFs, and Tanager's HDF-EOS5 grids and swaths."""

import re
from dataclasses import replace
from pathlib import Path

from hsisr_cli.io.metadata import bad_bands, iso_time, numbers, spectral_metadata, with_grid
from hsisr_cli.io.source import BANDS_FIRST, ArrayFile, FileSource
from hsisr_cli.io.text import read_xml
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.masks import named_layers
from hsisr_cli.raster import Grid, Metadata, Product
from hsisr_cli.raster.grids import UnreadGridError, as_wkt
from hsisr_cli.raster.swath import Swath

_SCENE = r"((\d{8}_\d{6})_\w+?_[13]B)_"
_COMPOSITE = re.compile(r"(.*composite)\.tiff?", re.I)
PLANETSCOPE_FILES = re.compile(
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


_TANAGER_CUBES = ("surface_reflectance", "toa_radiance", "ortho_radiance")
_NORTH, _SOUTH = 32600, 32700


def open_planetscope(delivery: Delivery) -> FileSource | None:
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


def open_tanager(container: ArrayFile, variable: str | None) -> FileSource | None:
    wanted = [variable.rpartition("/")[2]] if variable else _TANAGER_CUBES
    key = next(filter(None, (container.find(f"HYP/Data Fields/{name}") for name in wanted)), None)
    if key is None or len(container.arrays[key].shape) != 3:
        return None
    array, (root, _, name) = container.arrays[key], key.partition("/Data Fields/")
    centres, widths, good = (
        container.numbers(what, array.attributes.get(what))
        for what in ("wavelengths", "fwhm", "good_wavelengths")
    )
    clouds = container.layers(
        *(f"{root}/Data Fields/beta_{kind}_mask" for kind in ("cloud", "cirrus"))
    )
    metadata = replace(
        spectral_metadata(container.name, centres, widths, array.text("wavelengths_units")),
        bad_bands=bad_bands(good),
        units=array.text("Unit") or None,
        nodata=float(array.attributes.get("_FillValue", -9999)),
        product=Product(f"Tanager {name.replace('_', ' ')}", mask=clouds),
    )
    degrees = container.layers(
        *(f"{root}/Geolocation Fields/{x}" for x in ("Longitude", "Latitude"))
    )
    if degrees and "/SWATHS/" in key:
        metadata = replace(metadata, swath=Swath(degrees))
    else:
        metadata = with_grid(metadata, lambda: _grid(container, root, array.shape))
    return container.source(key, BANDS_FIRST, metadata)


def _grid(container: ArrayFile, root: str, shape: tuple[int, ...]) -> Grid:
    """HDF-EOS gives the outer corners of the first and the last pixel."""
    text = container.text("StructMetadata.0")
    entries = dict(reversed(re.findall(r"(\w+)\s*=\s*(\([^)]*\)|\S+)", text)))
    try:
        left, top = map(float, entries["UpperLeftPointMtrs"].strip("()").split(","))
        right, bottom = map(float, entries["LowerRightMtrs"].strip("()").split(","))
        code = container.groups[root].get("epsg_code")
        if code is None and entries["Projection"].endswith("_UTM"):
            zone = int(entries["ZoneCode"])
            code = _NORTH + zone if zone > 0 else _SOUTH - zone
        if code is None or entries.get("Projection", "").endswith("_GEO"):
            raise UnreadGridError(f"its projection, {entries['Projection']}, is not read")
    except (KeyError, ValueError) as error:
        raise UnreadGridError(f"its StructMetadata.0 is incomplete ({error})") from None
    _, rows, cols = shape
    return Grid(((right - left) / cols, 0, left, 0, (bottom - top) / rows, top), as_wkt(str(code)))
