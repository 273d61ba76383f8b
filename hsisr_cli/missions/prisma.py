"""PRISMA products: two cubes of (rows, bands, cols), described by the file's attributes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from rasterio.crs import CRS

from hsisr_cli.io.source import BANDS_BETWEEN, BANDS_LAST, ArrayFile, FileSource
from hsisr_cli.raster import Grid, Metadata, Product, Source
from hsisr_cli.raster.derived import BandSubset, MaskedFill, QualityMask, Stack
from hsisr_cli.raster.swath import Swath

Attributes = Mapping[str, Any]
_IMAGE = re.compile(r"HDFEOS/SWATHS/PRS_L\w+_[HP]CO/Data Fields/(?:(VNIR|SWIR)_)?Cube")
PIXEL_METRES = 30.0
PAN_RATIO = 6
LARGEST_COUNT = 65535
# Level 1's other codes mean clear, unclassified, or an error.
_CLOUD = 1


def open_prisma(container: ArrayFile, variable: str | None) -> FileSource | None:
    images = [key for key in container.arrays if _IMAGE.fullmatch(key)]
    if variable is None:
        keys = sorted((key for key in images if "IR_" in key), reverse=True)
    else:
        keys = [key for key in images if f"/{key}".endswith(f"/{variable.strip('/')}")]
    if not keys:
        return None
    source, file_order = _join(container, keys)
    root = keys[0].partition("/Data Fields")[0]
    clouds = container.layers(f"{root}/Data Fields/Cloud_Mask")
    mask = clouds and QualityMask(clouds, classes=(_CLOUD,))
    product = Product(f"PRISMA {root.split('_')[1]}", mask=mask, file_order=file_order)
    metadata = replace(source.metadata, product=product)
    if metadata.grid is None:
        names = [
            f"{root}/Geolocation Fields/{axis}{end}"
            for end in ("", "_VNIR")
            for axis in ("Longitude", "Latitude")
        ]
        degrees = container.layers(*names[:2]) or container.layers(*names[2:])
        metadata = replace(metadata, swath=Swath(degrees) if degrees else None)
    return replace(source, metadata=metadata)


def _join(container: ArrayFile, keys: list[str]) -> tuple[FileSource, tuple[int, ...]]:
    """The given detectors as one cube by rising wavelength, and each band's place among those used.

    The wavelength of an unused band is zero.
    """
    attributes = container.groups[""]
    parts: list[Source] = []
    lists: dict[str, list[float]] = {"Cw": [], "Fwhm": [], "scales": [], "offsets": []}
    for key in keys:
        detector = key.rpartition("/")[2].removesuffix("Cube").strip("_").title() or "Pan"
        image = container.source(key, BANDS_LAST if detector == "Pan" else BANDS_BETWEEN)
        parts.append(image.stored)
        count = parts[-1].shape[2]
        scale, offset = _calibration(attributes, detector)
        lists["scales"] += [scale] * count
        lists["offsets"] += [offset] * count
        for quantity in ("Cw", "Fwhm"):
            values = np.ravel(attributes.get(f"List_{quantity}_{detector}", ()))
            lists[quantity] += [float(str(value)) for value in values]
    centres = lists["Cw"] or [1]
    used = tuple(band for band in np.argsort(centres, stable=True).tolist() if centres[band] > 0)
    wavelengths, fwhm, scales, offsets = (
        tuple(values[band] for band in used) if values else None for values in lists.values()
    )
    grid = _grid(attributes, 1 if wavelengths else PAN_RATIO) if "_L2D_" in key else None
    metadata = Metadata(wavelengths, fwhm, scales=scales, offsets=offsets, grid=grid)
    joined = MaskedFill(BandSubset(Stack.of(parts), used), 0, in_every_band=True)
    variable = key if len(keys) == 1 else None
    source = FileSource(container.name, "PRISMA", image.files, joined, image.dtype, metadata)
    return replace(source, variable=variable), tuple(map(sorted(used).index, used))


def _calibration(attributes: Attributes, detector: str) -> tuple[float, float]:
    if f"L2Scale{detector}Max" in attributes:
        low, high = (float(attributes[f"L2Scale{detector}{end}"]) for end in ("Min", "Max"))
        return (high - low) / LARGEST_COUNT, low
    if f"ScaleFactor_{detector}" in attributes:
        scale = 1 / float(attributes[f"ScaleFactor_{detector}"])
        return scale, -float(attributes[f"Offset_{detector}"])
    return 1.0, 0.0


def _grid(attributes: Attributes, ratio: int) -> Grid | None:
    """The product's corner is the centre of the first hyperspectral pixel."""
    keys = ("Product_ULcorner_easting", "Product_ULcorner_northing", "Epsg_Code")
    if not all(key in attributes for key in keys):
        return None
    east, north, code = (float(attributes[key]) for key in keys)
    size, half = PIXEL_METRES / ratio, PIXEL_METRES / 2
    return Grid((size, 0, east - half, 0, -size, north + half), CRS.from_epsg(int(code)))
