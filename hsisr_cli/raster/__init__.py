"""Images and what is known of them: cubes, sources, metadata, grids and windows.

Nothing here knows of files or of fusion.
"""

from hsisr_cli.raster.cube import Cube
from hsisr_cli.raster.derived import Cutout
from hsisr_cli.raster.grids import Grid
from hsisr_cli.raster.source import Metadata, Product, Source
from hsisr_cli.raster.windows import WHOLE, Array, Indices, Mask, PixelWindow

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
