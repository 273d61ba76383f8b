"""PRISMA products: two cubes of (rows, bands, cols), described by the file's attributes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.io.source import BANDS_FIRST, FileSource
from hsisr_cli.io.stores import Shape, Slices, StackedStore, Store, TransposedStore
from hsisr_cli.io.trees import Tree
from hsisr_cli.raster import WHOLE, Array, Grid, Metadata, Product
from hsisr_cli.raster.derived import Derived
from hsisr_cli.raster.swath import Swath

Attributes = Mapping[str, Any]
_IMAGE = re.compile(r"HDFEOS/SWATHS/PRS_L\w+_[HP]CO/Data Fields/(?:(VNIR|SWIR)_)?Cube")
PIXEL_METRES = 30.0
PAN_RATIO = 6
LARGEST_COUNT = 65535


@dataclass(frozen=True)
class _UsedBands:
    """Some bands of a (bands, rows, cols) store, with NaN where a pixel is zero in all of them."""

    inner: Store
    bands: tuple[int, ...]

    @property
    def shape(self) -> Shape:
        return (len(self.bands), *self.inner.shape[1:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.inner.dtype

    def read(self, window: Slices) -> NDArray[Any]:
        values = self.inner.read((slice(0, self.inner.shape[0]), *window[1:]))[list(self.bands)]
        return np.where(values.any(axis=0), values[window[0]], np.float32(np.nan))


@dataclass(frozen=True)
class _Clouds(Derived):
    """Level 1 marks a cloud with 1. Its other codes mean unclassified, or an error."""

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return np.asarray(self.source.read(rows, cols) == 1, np.float32)


def open_tree(tree: Tree, variable: str | None) -> FileSource | None:
    images = [key for key in tree.nodes if _IMAGE.fullmatch(key)]
    if variable is None:
        keys = sorted((key for key in images if "IR_" in key), reverse=True)
    else:
        keys = [key for key in images if f"/{key}".endswith(f"/{variable.strip('/')}")]
    if not keys:
        return None
    source = _join(tree, {key: tree.nodes[key].store for key in keys})
    root = keys[0].partition("/Data Fields")[0]
    clouds = tree.layers(f"{root}/Data Fields/Cloud_Mask")
    metadata = replace(
        source.metadata,
        product=Product(f"PRISMA {root.split('_')[1]}", mask=clouds and _Clouds(clouds)),
    )
    if metadata.grid is None:
        names = [
            f"{root}/Geolocation Fields/{axis}{end}"
            for end in ("", "_VNIR")
            for axis in ("Longitude", "Latitude")
        ]
        degrees = tree.layers(*names[:2]) or tree.layers(*names[2:])
        metadata = replace(metadata, swath=Swath(degrees) if degrees else None)
    return replace(source, metadata=metadata)


def _join(tree: Tree, stores: Mapping[str, Store]) -> FileSource:
    """The given detectors as one cube, without the unused bands, whose wavelength is zero."""
    attributes = tree.groups[""]
    parts: list[Store] = []
    lists: dict[str, list[float]] = {"Cw": [], "Fwhm": [], "scales": [], "offsets": []}
    for key, store in stores.items():
        detector = key.rpartition("/")[2].removesuffix("Cube").strip("_").title() or "Pan"
        parts.append(TransposedStore(store, (2, 0, 1) if detector == "Pan" else (1, 0, 2)))
        count = parts[-1].shape[0]
        scale, offset = _calibration(attributes, detector)
        lists["scales"] += [scale] * count
        lists["offsets"] += [offset] * count
        for quantity in ("Cw", "Fwhm"):
            values = np.ravel(attributes.get(f"List_{quantity}_{detector}", ()))
            lists[quantity] += [float(str(value)) for value in values]
    used = tuple(band for band, centre in enumerate(lists["Cw"] or [1]) if centre > 0)
    wavelengths, fwhm, scales, offsets = (
        tuple(values[band] for band in used) if values else None for values in lists.values()
    )
    grid = _grid(attributes, 1 if wavelengths else PAN_RATIO) if "_L2D_" in key else None
    metadata = Metadata(wavelengths, fwhm, scales=scales, offsets=offsets, grid=grid)
    joined = _UsedBands(StackedStore(tuple(parts)), used)
    variable = key if len(stores) == 1 else None
    return FileSource(
        tree.name, "PRISMA", (tree.path,), joined, BANDS_FIRST, metadata, variable=variable
    )


def _calibration(attributes: Attributes, detector: str) -> tuple[float, float]:
    if f"L2Scale{detector}Max" in attributes:
        low, high = (_number(attributes, f"L2Scale{detector}{end}") for end in ("Min", "Max"))
        return (high - low) / LARGEST_COUNT, low
    if f"ScaleFactor_{detector}" in attributes:
        scale = 1 / _number(attributes, f"ScaleFactor_{detector}")
        return scale, -_number(attributes, f"Offset_{detector}")
    return 1.0, 0.0


def _grid(attributes: Attributes, ratio: int) -> Grid | None:
    """The product's corner is the centre of the first hyperspectral pixel."""
    keys = ("Product_ULcorner_easting", "Product_ULcorner_northing", "Epsg_Code")
    if not all(key in attributes for key in keys):
        return None
    from rasterio.crs import CRS

    east, north, code = (_number(attributes, key) for key in keys)
    size, half = PIXEL_METRES / ratio, PIXEL_METRES / 2
    return Grid((size, 0, east - half, 0, -size, north + half), CRS.from_epsg(int(code)).to_wkt())


def _number(attributes: Attributes, key: str) -> float:
    return float(np.ravel(attributes[key])[0])
