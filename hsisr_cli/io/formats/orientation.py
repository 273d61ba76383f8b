"""Photographs that are stored on their side or mirrored, with an EXIF tag that says so."""

import logging
import warnings
from dataclasses import replace

from hsisr_cli.io.source import FileSource
from hsisr_cli.raster.derived import Reflection

_TAG = 0x0112
# For each value: the stored axes to reverse (0 for rows, 1 for columns). From 5 up, they then swap.
_REVERSED = {2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (0,), 7: (0, 1), 8: (1,)}
_FIRST_SWAPPED = 5

log = logging.getLogger(__name__)


def picture_orientation(source: FileSource) -> int:
    """The EXIF orientation of a JPEG or a PNG. It is 1, for upright, if the file has none."""
    if source.format not in ("JPEG", "PNG"):
        return 1
    from PIL import Image, JpegImagePlugin, PngImagePlugin

    # Unlike Image.open, these read the header of a picture of any size.
    reader = (
        JpegImagePlugin.JpegImageFile if source.format == "JPEG" else PngImagePlugin.PngImageFile
    )
    tags = Image.Exif()
    try:
        with warnings.catch_warnings(action="ignore"), reader(source.files[0]) as picture:
            tags.load(picture.info.get("exif", b""))
            return int(tags.get(_TAG, 1))
    except (SyntaxError, OSError, ValueError, TypeError):
        # Pillow refuses some pictures that GDAL reads, such as those of 12 bits.
        return 1


def upright(source: FileSource, orientation: int) -> FileSource:
    """The image as a viewer shows it. A georeferenced one stays as it is stored."""
    if orientation not in _REVERSED or source.metadata.place:
        return source
    log.info("%s: turned upright, as its EXIF orientation (%d) says.", source.name, orientation)
    turned = Reflection(source.stored, _REVERSED[orientation], orientation >= _FIRST_SWAPPED)
    return replace(source, stored=turned)
