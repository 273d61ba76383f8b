"""Planet's Tanager: HDF-EOS5, as a grid (ortho products) or as a swath (basic products)."""

import re
from dataclasses import replace

from hsisr_cli.io.axes import BANDS_FIRST
from hsisr_cli.io.formats.arrays import ArrayFile
from hsisr_cli.io.metadata import bad_bands, spectral_metadata, with_grid
from hsisr_cli.io.source import FileSource
from hsisr_cli.raster import Grid, Product
from hsisr_cli.raster.grids import UnreadGridError, as_wkt
from hsisr_cli.raster.swath import Swath

_CUBES = ("surface_reflectance", "toa_radiance", "ortho_radiance")
_NORTH, _SOUTH = 32600, 32700


def open_arrays(container: ArrayFile, variable: str | None) -> FileSource | None:
    wanted = [variable.rpartition("/")[2]] if variable else _CUBES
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
        return container.source(key, BANDS_FIRST, replace(metadata, swath=Swath(degrees)))
    return container.source(
        key, BANDS_FIRST, with_grid(metadata, lambda: _grid(container, root, array.shape))
    )


def _grid(container: ArrayFile, root: str, shape: tuple[int, ...]) -> Grid:
    """HDF-EOS gives the outer corners of the first and the last pixel."""
    key = container.find("StructMetadata.0")
    text = container.arrays[key].as_text() if key else ""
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
