"""PACE OCI at level 2: a swath in netCDF-4, with values, places and bands in separate groups."""

from dataclasses import replace

import numpy as np

from hsisr_cli.io.formats.arrays import ArrayFile
from hsisr_cli.io.formats.labelled import open_array
from hsisr_cli.io.source import FileSource
from hsisr_cli.raster import Product, Source
from hsisr_cli.raster.flags import QualityMask
from hsisr_cli.raster.swath import Swath

_GROUP = "geophysical_data"
_CUBES = {"rhos": "surface reflectance", "Rrs": "remote sensing reflectance"}
# Cloud or ice, and a place that is not known. The other flags judge the ocean's products.
_BAD_FLAGS = ("CLDICE", "NAVFAIL")


def open_arrays(container: ArrayFile, variable: str | None) -> FileSource | None:
    wanted = [name for name in _CUBES if (variable or name).rpartition("/")[2] == name]
    name = next((name for name in wanted if f"{_GROUP}/{name}" in container.arrays), None)
    degrees = container.layers("navigation_data/longitude", "navigation_data/latitude")
    if name is None or degrees is None or degrees.shape[2] != 2:
        return None
    source = open_array(container, f"{_GROUP}/{name}")
    product = Product(f"PACE OCI L2 {_CUBES[name]}", mask=_clouds(container))
    metadata = replace(source.metadata, swath=Swath(degrees), unread_grid=None, product=product)
    return replace(source, metadata=metadata)


def _clouds(container: ArrayFile) -> Source | None:
    """The cloud mask in `l2_flags`, whose attributes say what each bit means."""
    key = f"{_GROUP}/l2_flags"
    if (flags := container.layers(key)) is None:
        return None
    array = container.arrays[key]
    masks = np.ravel(array.attributes.get("flag_masks", ())).tolist()
    named = zip(array.text("flag_meanings").split(), masks, strict=False)
    bits = sum(int(mask) for meaning, mask in named if meaning in _BAD_FLAGS)
    return QualityMask(flags, bits=bits) if bits else None
