"""TIFF. GDAL decodes images; tifffile finds the stacks that GDAL would take for one band."""

import errno
import io
import logging
import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import tifffile
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.encoding import STORED, Packed, PixelLayout
from hsisr_cli.io.formats import gdal
from hsisr_cli.io.formats.orientation import upright
from hsisr_cli.io.formats.sidecars import add_sidecars
from hsisr_cli.io.formats.tiff_header import Tag
from hsisr_cli.io.formats.tiff_pyramid import Pyramid
from hsisr_cli.io.source import BANDS_FIRST, BANDS_LAST, Certainty, FileSource
from hsisr_cli.io.stores import RawStore, Shape, StackedStore, Store, TiledStore, as_three_axes
from hsisr_cli.io.tags import kept_tags
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata
from hsisr_cli.wording import describe_shape

# Damage is reported once, by us.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

Page = Any
GDAL_TAGS = (270, 315, 33432, 33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
"""The description, artist and copyright, the grid and its system, the metadata and nodata."""
MOST_BANDS = 65535
LARGEST_TILE_BYTES = 2**22


def open_file(path: Path, name: str, variable: str | None = None) -> list[FileSource]:
    with tifffile.TiffFile(path) as tiff:
        pages = _image_pages(tiff, name)
        if len(pages) > 1 or tiff.series[0].size > pages[0].size:
            return [add_sidecars(_open_stack(tiff, pages, path, name))]
        [source] = gdal.open_file(path, name)
        # tifffile takes any array of three or four rows for the planes of a colour image.
        if (
            tiff.is_shaped
            and pages[0].photometric == tifffile.PHOTOMETRIC.RGB
            and pages[0].axes == "SYX"
        ):
            return [replace(source, certainty=Certainty.CONVENTION)]
        orientation = pages[0].tags.valueof("Orientation", 1)
        return [upright(_read_directly(source, pages[0], path), int(orientation))]


def create_file(path: Path, *, name: str, shape: Shape, metadata: Metadata) -> PixelLayout:
    """An uncompressed tiled BigTIFF, whose tiles lie at known places and fill in any order."""
    side = _tile_side(shape)
    with _FileWithHoles(path, "w") as file:
        tifffile.imwrite(
            file,
            shape=shape if shape[2] > 1 else shape[:2],
            dtype=STORED,
            byteorder="<",
            bigtiff=True,
            photometric="minisblack",
            planarconfig="contig" if shape[2] > 1 else None,
            tile=(side, side),
            metadata=None,
            software="hsisr",
            extratags=[
                (*tag, True) for tag in _gdal_tags(shape[2], metadata, STORED, metadata.nodata)
            ],
        )
    with tifffile.TiffFile(path) as tiff:
        store = TiledStore(path, tiff.pages.first.dataoffsets[0], shape, STORED, side)
    return PixelLayout(store, declare_nan=partial(_declare_nan, path))


class _FileWithHoles(io.FileIO):
    """tifffile fills every tile with zeros, which would write the whole file twice."""

    def write(self, data: Any, /) -> int:
        values = np.frombuffer(data, np.uint8)
        start = self.tell()
        if values.size < io.DEFAULT_BUFFER_SIZE or values.any() or start < self._size():
            return self._write_all(values)
        self.truncate(self.seek(start + values.size))
        return values.size

    def _size(self) -> int:
        return os.fstat(self.fileno()).st_size

    def _write_all(self, values: NDArray[np.uint8]) -> int:
        done = 0
        while done < values.size:
            done += super().write(values[done:].data)
        return done


def begin_file(path: Path, *, cube: Packed) -> PixelLayout:
    """A TIFF of any other kind, whose tiles are compressed while later ones are still made."""
    pyramid = Pyramid(path, cube)

    def finish() -> None:
        has_nodata = cube.seen.has_gaps or cube.metadata.nodata is not None
        nodata = float(cube.fill) if has_nodata else None
        pyramid.finish(_gdal_tags(cube.shape[2], cube.metadata, cube.dtype, nodata))

    return PixelLayout(pyramid, physical=True, finish=finish)


def check_shape(name: str, shape: Shape) -> None:
    if shape[2] > MOST_BANDS:
        raise HsisrError(f"{name}: a TIFF holds {MOST_BANDS} bands, not {shape[2]}. Use ENVI.")


def _declare_nan(path: Path) -> None:
    with gdal.open_raster(path, "r+", driver="GTiff") as dataset:
        dataset.nodata = math.nan
    # GDAL does not report a directory that it failed to write.
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages or "GDAL_NODATA" not in tiff.pages.first.tags:
            raise OSError(errno.EIO, "the TIFF directory was not written")


def _tile_side(shape: Shape) -> int:
    """The largest tile that is quick to read alone, and pads a small image by little."""
    rows, cols, bands = shape
    limit = min(math.sqrt(LARGEST_TILE_BYTES / STORED.itemsize / bands), rows / 4, cols / 4)
    return next((side for side in (256, 128, 64, 32) if side <= limit), 16)


def _gdal_tags(
    bands: int, metadata: Metadata, dtype: np.dtype[Any], nodata: float | None
) -> list[Tag]:
    """The tags that GDAL writes for this metadata, taken from an image of one pixel."""
    profile = gdal.one_pixel(bands, metadata.grid) | {
        "dtype": dtype.name,
        "nodata": nodata,
        "endianness": "little",
        "photometric": "MINISBLACK",
    }
    with rasterio.MemoryFile() as memory:
        with gdal.open_raster(memory.name, "w", driver="GTiff", **profile) as dataset:
            gdal.write_metadata(dataset, metadata)
        with tifffile.TiffFile(memory, name="template") as template:
            tags: list[Any] = [
                tag.astuple()[:4] for tag in template.pages.first.tags if tag.code in GDAL_TAGS
            ]
    return [_tag(*each) for each in tags]


def _tag(code: int, kind: int, length: int, content: Any) -> Tag:
    if kind == tifffile.DATATYPE.ASCII:
        # Text can come back with two NULs at its end, of which libtiff would complain.
        content = content.rstrip(b"\0") + b"\0"
        length = len(content)
    return Tag(code, kind, length, content)


def _image_pages(tiff: tifffile.TiffFile, name: str) -> list[Page]:
    """The pages of full size: no overviews, masks or thumbnails."""
    every: list[Page] = list(tiff.pages)
    if not every:
        raise ValueError("it has no image")
    size = tiff.filehandle.size
    for page in every:
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
        if end > size or len(page.dataoffsets) < math.prod(page.chunked):
            raise ValueError(f"its {size:,} bytes cannot hold {describe_shape(page.shape)} values")
    # tifffile stops without an error at a link to a page that is not there.
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)):
        raise ValueError(f"the pages after page {len(every)} are missing")
    images = [page for page in every if not (page.is_reduced or page.is_mask)] or every[:1]
    pages = [page for page in images if page.shape == images[0].shape]
    if len(pages) < len(images):
        warn(
            "pages-left-out",
            f"{name}: leaving out {len(images) - len(pages)} pages of another size.",
        )
    return pages


def _open_stack(tiff: tifffile.TiffFile, pages: list[Page], path: Path, name: str) -> FileSource:
    series, first = tiff.series[0], pages[0]
    whole = len(series.pages) == len(pages)
    shape = as_three_axes(series.shape if whole else (len(pages), *first.shape))
    if len(shape) > 3:
        raise HsisrError(
            f"{name} has the axes {describe_shape(shape)}, and a cube has three. Save one cube."
        )
    store: Store
    if whole and series.dataoffset is not None:
        store = RawStore(path, series.dataoffset, shape, first.dtype.newbyteorder(tiff.byteorder))
        store.check_complete(name)
    else:
        addresses = [f"GTIFF_DIR:off:{page.offset}:{path}" for page in pages]
        page_shape = (1, first.imagelength, first.imagewidth)
        store = StackedStore(
            tuple(
                gdal.GdalStore(address, "GTiff", page_shape, page.dtype)
                for address, page in zip(addresses, pages, strict=True)
            )
        )
    with gdal.open_raster(str(path), driver="GTiff") as dataset:
        metadata = Metadata(nodata=dataset.nodata, grid=gdal.read_grid(dataset))
        metadata = replace(metadata, tags=kept_tags(dataset.tags()))
    # tifffile marks with Q an array that it was given with no word on its axes.
    if whole and "Q" in series.axes and metadata.grid is None:
        return FileSource(
            name, "TIFF stack", (path,), store, BANDS_LAST, metadata, Certainty.UNKNOWN
        )
    return FileSource(
        name, "TIFF stack", (path,), store, BANDS_FIRST, metadata, Certainty.CONVENTION
    )


def _read_directly(source: FileSource, page: Page, path: Path) -> FileSource:
    """Bypass GDAL for uncompressed pixels, which it would split into bands for us to join again."""
    store = source.store
    plain = (
        isinstance(store, gdal.GdalStore)
        and not (store.alpha or store.masked)
        and page.compression == page.predictor == page.planarconfig == page.fillorder == 1
        and page.photometric != tifffile.PHOTOMETRIC.YCBCR
        and page.bitspersample == 8 * store.dtype.itemsize
        and page.samplesperpixel == source.shape[2]
    )
    if not plain:
        return source
    offsets, dtype = page.dataoffsets, store.dtype.newbyteorder(page.parent.byteorder)
    chunk_bytes = math.prod(page.chunks) * dtype.itemsize
    if min(page.databytecounts) == 0 or (np.diff(offsets) != chunk_bytes).any():
        return source
    if not page.is_tiled:
        return replace(
            source, store=RawStore(path, offsets[0], source.shape, dtype), order=BANDS_LAST
        )
    if page.tilelength != page.tilewidth:
        return source
    tiles = TiledStore(path, offsets[0], source.shape, dtype, page.tilewidth)
    return replace(source, store=tiles, order=BANDS_LAST)
