"""Images and what is known of them: cubes, sources, metadata, grids and windows.

Nothing here knows of files or of fusion.
"""

from hsisr_cli.raster.arrays import Array, Indices, Mask
from hsisr_cli.raster.cube import Cube
from hsisr_cli.raster.metadata import Grid, Metadata, Product
from hsisr_cli.raster.source import WHOLE, Source
from hsisr_cli.raster.windows import Cutout, PixelWindow

__all__ = [
    "WHOLE",
    "Array",
    "Cube",
    "Cutout",
    "Grid",
    "Indices",
    "Mask",
    "Metadata",
    "PixelWindow",
    "Product",
    "Source",
]
