"""TIFF. GDAL reads and writes images. tifffile finds the stacks that GDAL takes for one band, and
the truncated files that it would read in part."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import tifffile
from numpy.typing import NDArray
from rasterio.enums import Resampling

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.encoding import BLOCK, STORED, Encoding
from hsisr_cli.io.formats.gdal import (
    GdalDataset,
    GdalPixels,
    gdal_settings,
    open_local,
    profile,
    read_grid,
    upright,
    write_metadata,
)
from hsisr_cli.io.formats.sidecars import with_snap_bands
from hsisr_cli.io.metadata import kept_tags
from hsisr_cli.io.paths import TIFF
from hsisr_cli.io.source import (
    BANDS_FIRST,
    BANDS_LAST,
    ArrayPixels,
    AxisEvidence,
    FileSource,
    Slices,
    StoredArray,
    array_image,
)
from hsisr_cli.notices import warn
from hsisr_cli.parallel.threads import run_in_threads
from hsisr_cli.raster import Metadata, PixelWindow
from hsisr_cli.raster.windows import Span
from hsisr_cli.wording import describe_shape

# Damage is reported once, by us.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

Page = Any

LARGEST_TILE_BYTES = 2**22
_SNAP_TAG = 65000
# Fast levels, which cost a few percent in size.
_LEVELS = {"deflate": ("zlevel", 1), "zstd": ("zstd_level", 3)}
_BY_BAND = {"driver": "GTiff", "interleave": "band", "photometric": "MINISBLACK", "tiled": True}
_BY_BAND |= {"blockxsize": BLOCK, "blockysize": BLOCK}


def open_tiff(path: Path, name: str) -> FileSource:
    with tifffile.TiffFile(path) as tiff:
        pages = image_pages(tiff, name)
        if len(pages) > 1 or tiff.series[0].size > pages[0].size:
            return _open_stack(tiff, pages, path, name)
        source, page = open_local(path, name, TIFF), pages[0]
        # tifffile takes any array of three or four rows for the planes of a colour image.
        if tiff.is_shaped and page.photometric == tifffile.PHOTOMETRIC.RGB and page.axes == "SYX":
            planes = [(str(path), band + 1) for band in range(source.shape[2])]
            array = StoredArray(source.stored_shape, source.dtype, partial(_fetch, planes))
            stored = ArrayPixels(array, BANDS_FIRST)
            return replace(source, stored=stored, certainty=AxisEvidence.CONVENTION)
        if "<Dimap_Document" in (xml := str(page.tags.valueof(_SNAP_TAG))):
            source = with_snap_bands(source, xml)
        return upright(source, int(page.tags.valueof("Orientation", 1)))


def image_pages(tiff: tifffile.TiffFile, name: str) -> list[Page]:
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
    if others := len(images) - len(pages):
        warn("pages-left-out", f"{name}: leaving out {others} pages of another size.")
    return pages


def _open_stack(tiff: tifffile.TiffFile, pages: list[Page], path: Path, name: str) -> FileSource:
    series, first = tiff.series[0], pages[0]
    whole = len(series.pages) == len(pages)
    shape = series.shape if whole else (len(pages), *first.shape)
    if sum(length > 1 for length in shape) > 3:
        raise HsisrError(
            f"{name} has the axes {describe_shape(shape)}, and a cube has three. Save one cube."
        )
    if whole and series.dataoffset is not None:
        dtype = first.dtype.newbyteorder(tiff.byteorder)
        array = StoredArray.raw(path, series.dataoffset, shape, dtype)
    else:
        planes = [(f"GTIFF_DIR:off:{page.offset}:{path}", 1) for page in pages]
        shape = len(pages), first.imagelength, first.imagewidth
        array = StoredArray(shape, first.dtype, partial(_fetch, planes))
    metadata = GdalDataset(str(path), TIFF).use(
        lambda it: Metadata(nodata=it.nodata, grid=read_grid(it), tags=kept_tags(it.tags()))
    )
    # tifffile marks with Q an array that it was given with no word on its axes.
    is_bare = whole and "Q" in series.axes and metadata.grid is None
    source = array_image(name, "TIFF stack", path, array, BANDS_LAST if is_bare else BANDS_FIRST)
    certainty = AxisEvidence.UNKNOWN if is_bare else AxisEvidence.CONVENTION
    return replace(source, metadata=metadata, certainty=certainty)


def _fetch(planes: Sequence[tuple[str, int]], index: Slices) -> NDArray[Any]:
    """Each plane is a GDAL path and the number of a band."""
    area = rasterio.windows.Window.from_slices(*index[1:])
    readers = ((path, methodcaller("read", band, window=area)) for path, band in planes[index[0]])
    return np.stack([GdalDataset(path, TIFF).use(read) for path, read in readers])


class TiledTiff:
    """A new uncompressed BigTIFF, whose tiles are filled in any order.

    GDAL lays the file out. The tiles go in by plain writes, since rasterio reports no write that
    fails as GDAL empties its cache, and a full disk would leave holes in the result.
    """

    def __init__(
        self, path: Path, shape: tuple[int, int, int], dtype: np.dtype[Any], metadata: Metadata
    ) -> None:
        self.path, self.side = path, _tile_side(shape)
        self.pixels = GdalPixels(
            GdalDataset(str(path), TIFF, {"GTIFF_DIRECT_IO": True}), shape, dtype
        )
        self._across = math.ceil(shape[1] / self.side)
        layout = {"tiled": True, "blockxsize": self.side, "blockysize": self.side, "bigtiff": "YES"}
        layout |= {"interleave": "pixel", "photometric": "MINISBLACK", "endianness": "little"}
        layout |= profile(shape, dtype, metadata.grid)
        with path.open("wb") as file:
            # A limit on the size of files shows here, and by its own name.
            file.truncate(math.prod(shape) * dtype.itemsize)
        path.unlink()
        with _checked(path), rasterio.open(path, "w", "GTiff", **layout) as dataset:
            write_metadata(dataset, metadata)
        with tifffile.TiffFile(path) as tiff:
            self._offsets = tiff.pages.first.dataoffsets
        self._blank = {block for block, *_ in PixelWindow(0, 0, *shape[:2]).blocks(self.side)}

    def write(self, window: PixelWindow, stored: NDArray[Any], fill: Any) -> None:
        """What a new tile has beyond the window is set to ``fill``."""
        shape = self.side, self.side, stored.shape[2]

        def put(part: tuple[PixelWindow, Span, Span]) -> None:
            block, in_tile, in_window = part
            with self.path.open("r+b") as file:
                start = self._offsets[(block.top * self._across + block.left) // self.side]
                tile = stored[in_window]
                if tile.shape != shape:
                    tile = np.full(shape, fill, stored.dtype)
                    if block not in self._blank:
                        file.seek(start)
                        file.readinto(tile.data)
                    tile[in_tile] = stored[in_window]
                self._blank.discard(block)
                file.seek(start)
                file.write(np.ascontiguousarray(tile).data)

        run_in_threads(put, window.blocks(self.side))

    def describe(self, metadata: Metadata) -> None:
        """In place of the metadata that it was created with."""
        with _checked(self.path):
            self.pixels.dataset.use(lambda dataset: write_metadata(dataset, metadata), "r+")

    def finish(self, fill: Any, nodata: float | None) -> None:
        """Fill the tiles that were never written, and declare the nodata value.

        That comes last, since GDAL would write a new file's nodata value into every tile.
        """
        for block in sorted(self._blank):
            shape = (*block.shape, self.pixels.shape[2])
            self.write(block, np.full(shape, fill, self.pixels.dtype), fill)
        if nodata is not None:
            with _checked(self.path):
                self.pixels.dataset.use(lambda dataset: setattr(dataset, "nodata", nodata), "r+")


def compress_tiff(plain: Path, target: Path, encoding: Encoding, threads: int) -> None:
    """``plain`` is used up. Each band gets its own tiles, so that a GIS need not decode them all to
    show three. Only a COG's tile holds every band, as most readers of COGs need."""
    options: dict[str, Any] = {"compress": encoding.compress, "num_threads": threads}
    # tifffile cannot undo the predictor for floats without another package.
    if encoding.compression and encoding.stored.kind != "f":
        options["predictor"] = 2
    if key := _LEVELS.get(str(encoding.compress)):
        options["level" if encoding.cog else key[0]] = key[1]
    if not encoding.cog:
        _convert(plain, target, **_BY_BAND, **options)
        return
    # GDAL averages one band at a time. From tiles with all bands, it reads all for each of them.
    _convert(plain, by_band := Path(f"{plain}.bands"), bigtiff="YES", **_BY_BAND)
    with _checked(by_band), rasterio.open(by_band, "r+") as dataset:
        levels = math.ceil(math.log2(max(dataset.shape) / BLOCK))
        if factors := [2 ** (level + 1) for level in range(levels)]:
            dataset.build_overviews(factors, Resampling.average)
    _convert(by_band, target, driver="COG", blocksize=BLOCK, resampling="average", **options)


def _convert(source: Path, target: Path, **options: Any) -> None:
    with _checked(target):
        rasterio.shutil.copy(source, target, **{"bigtiff": "IF_SAFER"} | options)
    source.unlink()


@contextmanager
def _checked(path: Path) -> Iterator[None]:
    """Raise the system's own error unless GDAL, in this block, leaves a whole TIFF."""
    try:
        with gdal_settings(GDAL_PAM_ENABLED=False, CHECK_DISK_FREE_SPACE=False):
            yield
        with tifffile.TiffFile(path) as tiff:
            image_pages(tiff, path.name)
            if not all(all(page.databytecounts) for page in tiff.pages):
                raise ValueError("a tile is missing")
    except MemoryError:
        raise
    except Exception as error:
        # GDAL does not pass on why a write failed, so one more is tried.
        with path.open("ab") as file:
            file.write(bytes(LARGEST_TILE_BYTES))
        raise HsisrError(f"The TIFF cannot be written: {error}") from error


def _tile_side(shape: tuple[int, int, int]) -> int:
    """The largest tile that is quick to read alone, and pads a small image by little."""
    rows, cols, bands = shape
    limit = min(math.sqrt(LARGEST_TILE_BYTES / STORED.itemsize / bands), rows / 4, cols / 4)
    return next((side for side in (256, 128, 64, 32) if side <= limit), 16)
