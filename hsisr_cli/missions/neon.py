"""NEON's airborne reflectance: tiles and flight lines in HDF5, under the name of the site."""

from dataclasses import replace

import numpy as np

from hsisr_cli.io.formats.envi import read_map_info
from hsisr_cli.io.metadata import spectral_metadata, with_grid
from hsisr_cli.io.source import BANDS_LAST, ArrayFile, FileSource
from hsisr_cli.raster import Grid, Product
from hsisr_cli.raster.grids import UnreadGridError, as_wkt

_SYSTEM = "Metadata/Coordinate_System"


def open_neon(container: ArrayFile, variable: str | None) -> FileSource | None:
    key = container.find("Reflectance/Reflectance_Data")
    if key is None or (variable and container.find(variable.strip("/")) != key):
        return None
    attributes = {**container.groups[key.rpartition("/")[0]], **container.arrays[key].attributes}
    lists = (container.listed(f"Spectral_Data/{name}") for name in ("Wavelength", "FWHM"))
    spectral = spectral_metadata(container.name, next(lists), next(lists), "nm")
    centres = np.array(spectral.wavelengths or ())
    # The windows where water vapour leaves no signal.
    windows = [
        np.ravel(span) for name, span in attributes.items() if name.startswith("Band_Window")
    ]
    absorbed = [np.flatnonzero((low <= centres) & (centres <= high)) for low, high in windows]
    metadata = replace(
        spectral,
        bad_bands=tuple(sorted({int(band) for bands in absorbed for band in bands})),
        scales=(1 / float(attributes.get("Scale_Factor", 1)),),
        nodata=float(attributes.get("Data_Ignore_Value", -9999)),
        product=Product("NEON reflectance"),
    )
    return container.source(key, BANDS_LAST, with_grid(metadata, lambda: _grid(container)))


def _grid(container: ArrayFile) -> Grid:
    """Map_Info is ENVI's map info."""

    def text(name: str) -> str:
        return container.text(f"{_SYSTEM}/{name}").strip("{} ")

    grid = read_map_info({"map info": text("Map_Info")})
    if grid is None:
        raise UnreadGridError("its Map_Info gives no position")
    stated = text("EPSG Code") or text("Coordinate_System_String")
    return replace(grid, crs=as_wkt(stated)) if stated else grid
