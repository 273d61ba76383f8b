"""NASA's swaths in netCDF-4: EMIT, with its masks in a file beside it, and PACE OCI at level 2."""

import re
from dataclasses import replace

import numpy as np

from hsisr_cli.io.formats.arrays import read_array_file
from hsisr_cli.io.formats.labelled import open_array
from hsisr_cli.io.guards import parsing
from hsisr_cli.io.metadata import bad_bands, spectral_metadata
from hsisr_cli.io.source import BANDS_LAST, ArrayFile, FileSource
from hsisr_cli.missions.masks import named_layers
from hsisr_cli.raster import Cube, Grid, Metadata, Product, Source
from hsisr_cli.raster.derived import QualityMask
from hsisr_cli.raster.grids import as_wkt
from hsisr_cli.raster.swath import Swath

_EMIT_CUBES = {"reflectance": "EMIT L2A", "radiance": "EMIT L1B"}
_EMIT_NAME = re.compile(r"(.*?)(?:L2A_RFL|L1B_RAD|(?<=_)RFL)(?:_\d{3})?(?!\d)(.*)")


_PACE_GROUP = "geophysical_data"
_PACE_CUBES = {"rhos": "surface reflectance", "Rrs": "remote sensing reflectance"}
# Cloud or ice, and a place that is not known. The other flags judge the ocean's products.
_BAD_FLAGS = ("CLDICE", "NAVFAIL")


def open_emit(container: ArrayFile, variable: str | None) -> FileSource | None:
    key = next(
        (key for key in _EMIT_CUBES if key in container.arrays and variable in (None, key)), None
    )
    is_emit = "geotransform" in container.groups[""] or "sensor_band_parameters" in container.groups
    if key is None and is_emit and "mask" in container.arrays and variable in (None, "mask"):
        return _masks(container)
    if key is None or not (is_emit and container.find("wavelengths")):
        return None
    array = container.arrays[key]
    if "downtrack" not in array.dimensions and "location" not in container.groups:
        return _orthorectified(container, key)
    centres, widths = container.listed("wavelengths"), container.listed("fwhm")
    metadata = replace(
        spectral_metadata(container.name, centres, widths, "nm"),
        bad_bands=bad_bands(container.listed("good_wavelengths")),
        units=array.text("units") or None,
        nodata=float(array.attributes.get("_FillValue", -9999)),
        product=Product(_EMIT_CUBES[key], mask=_mask_beside(container)),
    )
    return container.source(key, BANDS_LAST, _placed(metadata, container, array.shape[:2]))


def _orthorectified(container: ArrayFile, key: str) -> FileSource:
    """A copy on a grid. NASA's tools write CF coordinates, or else only the geotransform."""
    source = open_array(container, key)
    mask = _mask_beside(container)
    product = Product(
        f"{_EMIT_CUBES[key]}, orthorectified", mask=mask if mask and mask.metadata.place else None
    )
    metadata = replace(source.metadata, product=product)
    is_placed = metadata.place or container.find("latitude")
    if not is_placed and "geotransform" in container.groups[""]:
        c, a, b, f, d, e = container.groups[""]["geotransform"]
        metadata = replace(metadata, grid=Grid((a, b, c, d, e, f), as_wkt(4326)), unread_grid=None)
    return replace(source, metadata=metadata)


def _placed(metadata: Metadata, container: ArrayFile, shape: tuple[int, ...]) -> Metadata:
    """The metadata with the swath. The file's geotransform describes only its look-up table."""
    degrees = container.layers("location/lon", "location/lat")
    if degrees and "location/lon" in container.arrays:
        return replace(metadata, swath=Swath(degrees))
    if "location/glt_x" not in container.arrays or "geotransform" not in container.groups[""]:
        return replace(metadata, unread_grid="its longitudes and latitudes are missing")
    cols, rows = (container.arrays[f"location/glt_{axis}"].read() for axis in "xy")
    x, step_x, _, y, _, step_y = container.groups[""]["geotransform"]
    down, across = np.nonzero((rows > 0) & (cols > 0))
    sums = np.zeros((*shape, 3))
    degrees_there = np.column_stack([x + step_x * (across + 0.5), y + step_y * (down + 0.5)])
    at = rows[down, across] - 1, cols[down, across] - 1
    np.add.at(sums, at, np.column_stack([degrees_there, np.ones(len(down))]))
    centres = sums[..., :2] / np.where(sums[..., 2:], sums[..., 2:], np.nan)
    return replace(metadata, swath=Swath(Cube(centres, name=container.name)))


def _masks(container: ArrayFile) -> FileSource | None:
    """The layers of a mask file, with their names, since their order differs between versions."""
    array = container.arrays["mask"]
    if len(array.shape) != 3 or "downtrack" not in array.dimensions:
        return None
    key = container.find("mask_bands")
    names = tuple(map(str, container.arrays[key].read())) if key else None
    metadata = _placed(Metadata(band_names=names), container, array.shape[:2])
    return container.source("mask", BANDS_LAST, replace(metadata, unread_grid=None))


def _mask_beside(container: ArrayFile) -> Source | None:
    """The newest mask file of the same scene. Its version may differ from the image's."""
    if not (named := _EMIT_NAME.fullmatch(container.path.name)):
        return None
    before, after = map(re.escape, named.groups())
    # Later versions leave the orbit and the scene out of a name, so the time alone must match.
    if time := re.match(r"_\d{8}T\d{6}", named[2]):
        ending = re.escape(re.sub(r"^(_\d{7}_\d{3})?", "", named[2][time.end() :]))
        after = rf"{time[0]}(_\d{{7}}_\d{{3}})?{ending}"
    pattern = re.compile(rf"{before}(L2A_)?MASK(_\d{{3}})?{after}")
    found = (file for file in container.path.parent.iterdir() if pattern.fullmatch(file.name))
    if (path := max(found, default=None)) is None:
        return None
    masks = read_array_file(path, path.name, "HDF5")
    with parsing(path, "EMIT's masks"):
        layers = _masks(masks) or masks.source("mask", BANDS_LAST, Metadata())
    return named_layers(layers, "EMIT mask")


def open_pace(container: ArrayFile, variable: str | None) -> FileSource | None:
    wanted = [name for name in _PACE_CUBES if (variable or name).rpartition("/")[2] == name]
    name = next((name for name in wanted if f"{_PACE_GROUP}/{name}" in container.arrays), None)
    degrees = container.layers("navigation_data/longitude", "navigation_data/latitude")
    if name is None or degrees is None or degrees.shape[2] != 2:
        return None
    source = open_array(container, f"{_PACE_GROUP}/{name}")
    product = Product(f"PACE OCI L2 {_PACE_CUBES[name]}", mask=_pace_clouds(container))
    metadata = replace(source.metadata, swath=Swath(degrees), unread_grid=None, product=product)
    return replace(source, metadata=metadata)


def _pace_clouds(container: ArrayFile) -> Source | None:
    """The cloud mask in `l2_flags`, whose attributes say what each bit means."""
    key = f"{_PACE_GROUP}/l2_flags"
    if (flags := container.layers(key)) is None:
        return None
    array = container.arrays[key]
    masks = np.ravel(array.attributes.get("flag_masks", ())).tolist()
    named = zip(array.text("flag_meanings").split(), masks, strict=False)
    bits = sum(int(mask) for meaning, mask in named if meaning in _BAD_FLAGS)
    return QualityMask(flags, bits=bits) if bits else None
