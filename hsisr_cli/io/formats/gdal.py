"""Rasters that GDAL decodes, with their metadata, control points and EXIF orientation."""

import logging
import os
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.session import DummySession
from rasterio.transform import GCPTransformer, RPCTransformer
from rasterio.warp import transform

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.metadata import (
    TIME_KEY,
    acquisition_time,
    bad_bands,
    fill_in,
    in_file_units,
    numbers,
    record_from_json,
    record_to_json,
    rescale,
    spectral_metadata,
    tag_metadata,
    true_colour,
    wavelengths_in_names,
    with_grid,
)
from hsisr_cli.io.paths import JPEG_2000, Format
from hsisr_cli.io.source import BANDS_FIRST, BANDS_LAST, FileSource, StoredPixels
from hsisr_cli.io.text import read_text
from hsisr_cli.notices import warn
from hsisr_cli.raster import WHOLE, Array, Grid, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Derived, Reflection
from hsisr_cli.raster.grids import as_wkt
from hsisr_cli.raster.swath import Swath

log = logging.getLogger(__name__)
# GDAL's complaints reach us as exceptions; its remarks would otherwise be printed as well.
logging.getLogger("rasterio").addHandler(logging.NullHandler())

Handle = Any
"""An open rasterio dataset."""
T = TypeVar("T")
RECORD_TAG = "HSISR_RECORD"
_RAW_DRIVERS = ("EHdr", "PNM", "NITF")
_PICTURE_DRIVERS = ("PNG", "BMP", "GIF")
_BLOCKS_KEPT, _LARGEST_KEPT_SIDE, _MOST_KEPT_OPEN = 64, 1024, 8
SETTINGS = {
    "GDAL_CACHEMAX": 64 * 2**20,
    # Decoder threads would print their complaints past us, and tiles already use every core.
    "GDAL_NUM_THREADS": "1",
    # A file beside an image, such as its overviews, can be a VRT too.
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
    # The shortcut for whole images returns garbage for a truncated file, with no error.
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,
}


# Along each side. Both models are smooth, so a spline through this many points follows them.
_NODES = 65
# A thin-plate spline takes time with the cube of their number.
_MOST_SPLINE_POINTS = 1500


_TAG = 0x0112
# For each value: the stored axes to reverse (0 for rows, 1 for columns). From 5 up, they then swap.
_REVERSED = {2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (0,), 7: (0, 1), 8: (1,)}
_FIRST_SWAPPED = 5


@contextmanager
def gdal_settings(**settings: Any) -> Iterator[None]:
    """Ours, and these. rasterio's own session would look for credentials."""
    with warnings.catch_warnings(), rasterio.Env(session=DummySession(), **SETTINGS | settings):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield


@dataclass(frozen=True, eq=False)
class GdalDataset:
    """What GDAL opens. It is opened anew for each use."""

    path: str = field(repr=False)
    kind: Format
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def use(self, work: Callable[[Handle], T], mode: str = "r") -> T:
        with (
            gdal_settings(**self.settings),
            rasterio.open(self.path, mode, driver=self.kind.driver) as handle,
        ):
            return work(handle)


# For each dataset, by process: the handles that no thread is using. They close as they are dropped.
_idle: WeakKeyDictionary[GdalDataset, dict[int, list[Handle]]] = WeakKeyDictionary()
_idle_lock = threading.Lock()


class InputDataset(GdalDataset):
    """A file that does not change. The latest few stay open between reads."""

    def use(self, work: Callable[[Handle], T], mode: str = "r") -> T:
        with rasterio.Env(session=DummySession(), **SETTINGS | dict(self.settings)):
            with _idle_lock:
                _idle[self] = _idle.pop(self, {})
                handles = _idle[self].setdefault(os.getpid(), [])
                handle = handles.pop() if handles else None
                for old in list(_idle)[:-_MOST_KEPT_OPEN]:
                    del _idle[old]
                if handle is None:
                    # Python's filters of warnings are for all threads, so one opens at a time.
                    with gdal_settings(**self.settings):
                        handle = rasterio.open(self.path, driver=self.kind.driver)
            found = work(handle)
        handles.append(handle)
        return found


@dataclass(frozen=True, eq=False)
class GdalPixels(StoredPixels):
    """The bands of a dataset.

    Attributes:
        alpha: The number of a band, after the others, that is zero where data are missing.
        masked: Whether the file has a mask of its own that is no band.
        palette: The colour of each stored index, if the one stored band holds indices.
    """

    dataset: GdalDataset
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    alpha: int | None = None
    masked: bool = False
    palette: tuple[tuple[int, ...], ...] = ()

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.dataset.use(partial(self._read, PixelWindow.sliced(self, rows, cols)))

    def _read(self, window: PixelWindow, handle: Handle) -> Array:
        area = rasterio.windows.Window.from_slices(*window.slices)
        if self.palette:
            values = np.array(self.palette, self.dtype)[handle.read(1, window=area)]
        else:
            # GDAL fills the array in our own order, which saves a copy.
            values = np.empty((*window.shape, self.shape[2]), self.dtype)
            bands = handle.indexes[: self.shape[2]]
            handle.read(bands, window=area, out=values.transpose(2, 0, 1))
        if self.alpha or self.masked:
            read_mask = handle.read if self.alpha else handle.read_masks
            present = read_mask(self.alpha or 1, window=area)
            values = np.where(present[..., None] > 0, values, np.float32(np.nan))
        return np.asarray(values)


@dataclass(frozen=True)
class _CachedBand(Derived):
    """A band whose blocks are too large and slow to decode again for each small window.

    Attributes:
        opening: Tells this band from all others, in every process.
    """

    source: Source = field(compare=False)
    side: int
    opening: uuid.UUID = field(default_factory=uuid.uuid4)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols)
        parts = [(to, _decode(self, block)[at]) for block, at, to in wanted.blocks(self.side)]
        values = np.empty((*wanted.shape, 1), parts[0][1].dtype)
        for to, part in parts:
            values[to] = part
        return values


@lru_cache(maxsize=_BLOCKS_KEPT)
def _decode(band: _CachedBand, block: PixelWindow) -> Array:
    return band.source.read(*block.slices)


def open_dataset(dataset: GdalDataset, name: str) -> FileSource:
    """The image, with no look at other files than GDAL's own."""

    def describe(handle: Handle) -> FileSource:
        pixels = _pixels(handle, dataset, name)
        metadata = read_metadata(handle, name, 0 if pixels.palette else pixels.shape[2])
        stored: Source = pixels
        if dataset.kind == JPEG_2000 and handle.count == 1 and not pixels.masked:
            stored = _CachedBand(pixels, min(max(handle.block_shapes[0]), _LARGEST_KEPT_SIDE))
        order = BANDS_LAST if handle.interleaving == Interleaving.pixel else BANDS_FIRST
        files = tuple(Path(file) for file in handle.files if not file.startswith("/vsi"))
        return FileSource(name, dataset.kind.title, files, stored, pixels.dtype, metadata, order)

    return dataset.use(describe)


def open_local(path: Path, name: str, kind: Format) -> FileSource:
    """A file, with the CRS of the .prj beside it if it has none of its own."""
    # The shortcut for uncompressed TIFFs is six times as fast.
    source = open_dataset(InputDataset(str(path), kind, {"GTIFF_DIRECT_IO": True}), name)
    grid = source.metadata.grid
    projections = [path.with_suffix(suffix) for suffix in (".prj", ".PRJ")]
    if grid and not grid.crs and (prj := next(filter(Path.is_file, projections), None)):
        metadata = with_grid(source.metadata, lambda: replace(grid, crs=_read_prj(prj)))
        source = replace(source, metadata=metadata, files=(*source.files, prj))
    if kind.driver in _RAW_DRIVERS:
        # GDAL's shortcuts read a raw file that is cut short as zeros. Its last line shows that.
        last = rasterio.windows.Window(0, source.shape[0] - 1, source.shape[1], 1)
        slowly = GdalDataset(
            str(path), kind, {"GDAL_ONE_BIG_READ": False, "GDAL_FORCE_CACHING": True}
        )
        slowly.use(lambda handle: handle.read(window=last))
    return source


def _read_prj(path: Path) -> str:
    """The CRS in a .prj file, by its EPSG code if it has one: ESRI's WKT compares as unequal."""
    crs = rasterio.CRS.from_wkt(as_wkt(" ".join(read_text(path).split())))
    return str(rasterio.CRS.from_epsg(code).to_wkt() if (code := crs.to_epsg()) else crs.to_wkt())


def read_grid(dataset: Handle) -> Grid | None:
    """The dataset's grid, or None if it has no usable transform."""
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        return None
    crs = dataset.crs.to_wkt() if dataset.crs else None
    # GDAL gives a local system, of no known place, where an ENVI header names none.
    return Grid(
        tuple(dataset.transform)[:6], None if not crs or crs.startswith("LOCAL_CS") else crs
    )


def read_metadata(dataset: Handle, name: str, bands: int) -> Metadata:
    """What a dataset says about itself and its first ``bands`` bands."""
    own = [dataset.tags(band + 1) for band in range(bands)]
    tags, *band_tags = ({k.lower(): v for k, v in each.items()} for each in (dataset.tags(), *own))
    grid = read_grid(dataset)
    whole = replace(
        tag_metadata(dataset.tags(ns="IMAGERY") | dataset.tags(), each=own),
        grid=grid,
        swath=None if grid else read_swath(dataset, name, dataset.shape),
        acquired=acquisition_time(dataset.tags(ns="IMAGERY") | tags),
        record=record_from_json(name, tags.get(RECORD_TAG.lower())),
    )
    if not bands:
        return whole

    def listed(key: str, each: list[dict[str, str]]) -> tuple[float, ...] | None:
        texts, for_all = [band.get(key) for band in each], tags.get(key, "").strip("{}[] ")
        return numbers(name, key, texts if any(texts) else for_all.split(","))

    band_names = tuple(text or "" for text in dataset.descriptions[:bands])
    unit = band_tags[0].get("wavelength_units") or tags.get("wavelength_units")
    centres, widths = listed("wavelength", band_tags), listed("fwhm", band_tags)
    if not (spectral := spectral_metadata(name, centres, widths, unit)).wavelengths:
        # GDAL's own items come last, because some versions round them to 1 nm.
        imagery = [dataset.tags(band + 1, ns="IMAGERY") for band in range(bands)]
        centres, widths = listed("CENTRAL_WAVELENGTH_UM", imagery), listed("FWHM_UM", imagery)
        spectral = spectral_metadata(name, centres, widths, "µm")
        spectral = fill_in(wavelengths_in_names(name, band_names), spectral)
    return replace(
        fill_in(spectral, whole),
        band_names=band_names,
        bad_bands=bad_bands(numbers(name, "bbl", (band.get("bbl", 1) for band in band_tags))),
        units=dataset.units[0] or None,
        scales=numbers(name, "scales", dataset.scales[:bands]),
        offsets=numbers(name, "offsets", dataset.offsets[:bands]),
        nodata=dataset.nodata,
    )


def write_metadata(dataset: Handle, metadata: Metadata) -> None:
    """Store all but the grid and the nodata value, which belong to the dataset's profile."""
    for band, tags in enumerate((metadata.tags, *(metadata.band_tags or ()))):
        dataset.update_tags(band, **tags)
    if metadata.record:
        dataset.update_tags(**{RECORD_TAG: record_to_json(metadata)})
    if metadata.acquired:
        dataset.update_tags(**{TIME_KEY.upper(): metadata.acquired})
    units = metadata.units and (metadata.units,) * dataset.count
    lists = {"descriptions": metadata.band_names, "units": units}
    for key, values in (lists | {"scales": metadata.scales, "offsets": metadata.offsets}).items():
        if values:
            setattr(dataset, key, values)
    for key, imagery_key, values in (
        ("wavelength", "CENTRAL_WAVELENGTH_UM", metadata.wavelengths),
        ("fwhm", "FWHM_UM", metadata.fwhm),
    ):
        lengths = zip(in_file_units(values, metadata), rescale(values or (), 1e-3), strict=True)
        for band, (length, micrometres) in enumerate(lengths, start=1):
            dataset.update_tags(band, wavelength_units=metadata.wavelength_units, **{key: length})
            dataset.update_tags(band, ns="IMAGERY", **{imagery_key: micrometres})
    if shown := true_colour(metadata):
        red, green, blue = shown
        roles = {red: ColorInterp.red, green: ColorInterp.green, blue: ColorInterp.blue}
        dataset.colorinterp = [roles.get(b, ColorInterp.undefined) for b in range(dataset.count)]
    for band in range(dataset.count) if metadata.bad_bands else ():
        dataset.update_tags(band + 1, bbl=int(band not in metadata.bad_bands))


def _pixels(dataset: Handle, place: GdalDataset, name: str) -> GdalPixels:
    if len(set(dataset.dtypes)) > 1:
        raise HsisrError(f"{name} has bands of several types. Build it again with one type.")
    dtype = np.dtype("complex64" if "complex" in dataset.dtypes[0] else dataset.dtypes[0])
    pixels = GdalPixels(place, (*dataset.shape, dataset.count), dtype)
    roles, flags = dataset.colorinterp, dataset.mask_flag_enums[0]
    if roles == (ColorInterp.palette,) and dataset.driver in _PICTURE_DRIVERS:
        palette = tuple(colour[:3] for colour in dataset.colormap(1).values())
        # Eight-bit BMP files are grey by their palette.
        if any(colour != (index,) * 3 for index, colour in enumerate(palette)):
            pixels = replace(pixels, shape=(*pixels.shape[:2], 3), palette=palette)
    if dataset.count > 1 and roles[-1] == ColorInterp.alpha:
        if _is_transparency(dataset):
            log.info("%s: band %d is transparency, and serves as a mask.", name, dataset.count)
            return replace(pixels, shape=(*dataset.shape, dataset.count - 1), alpha=dataset.count)
        log.info("%s: band %d is labelled alpha, but holds an image.", name, dataset.count)
    return replace(pixels, masked=flags == [MaskFlags.per_dataset])


def _is_transparency(dataset: Handle) -> bool:
    """Whether the last band's pixels are mostly opaque. Near infrared is labelled alpha too."""
    size = tuple(min(n, 128) for n in dataset.shape)
    first, last = (dataset.read(band, out_shape=size) for band in (1, dataset.count))
    shown = last[last != 0]
    # A mask of four layers of flags has that label too.
    are_flags = np.isin(first, (0, 1, 255)).all() and (first == 1).any()
    return bool(
        shown.size and np.isin(shown, (1, 255, 32767, 65535)).mean() > 0.8 and not are_flags
    )


def profile(shape: tuple[int, int, int], dtype: np.dtype[Any], grid: Grid | None) -> dict[str, Any]:
    """What rasterio needs to create a dataset."""
    place = {"transform": rasterio.Affine(*grid.transform), "crs": grid.crs} if grid else {}
    return {"height": shape[0], "width": shape[1], "count": shape[2], "dtype": dtype.name, **place}


@dataclass(frozen=True, eq=False)
class _Centres:
    """The longitude and latitude of each pixel's centre, from a lattice that spans the image."""

    name: str
    shape: tuple[int, int, int]
    lattice: Array

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        from scipy.interpolate import make_interp_spline

        values = self.lattice
        for axis, (part, length) in enumerate(zip((rows, cols), self.shape, strict=False)):
            spline = make_interp_spline(np.linspace(0, length, _NODES), values, axis=axis)
            values = spline(np.arange(length)[part] + 0.5)
        return values


def read_swath(
    dataset: Any, name: str, shape: tuple[int, int], crs: str | None = None
) -> Swath | None:
    """The swath of its control points, or else of its RPCs. ``crs`` is for points with none."""
    points, stated = dataset.gcps
    if not (points or dataset.rpcs):
        return None
    nodes = np.meshgrid(*(np.linspace(0, side, _NODES) for side in shape), indexing="ij")
    rows, cols = (axis.ravel() for axis in nodes)
    if (stated or crs) and _span_an_area(points):
        degrees = _by_control_points(points, CRS.from_user_input(stated or crs), rows, cols)
    elif dataset.rpcs:
        # With no terrain model, the ground is taken to lie at the scene's mean height.
        heights = np.full(len(rows), dataset.rpcs.height_off)
        with RPCTransformer(dataset.rpcs) as model:
            degrees = model.xy(rows, cols, heights, offset="ul")
    else:
        degrees = np.full((2, len(rows)), np.nan)
    if not np.isfinite(degrees).all():
        warn(
            "unread-grid",
            f"{name} has control points or RPCs that do not place it, and they are ignored. That "
            "needs a CRS, and three points that are not in one line.",
        )
        return None
    longitudes, latitudes = np.asarray(degrees)
    lattice = np.column_stack([_unwrapped(longitudes), latitudes]).reshape(_NODES, _NODES, 2)
    return Swath(_Centres(name, (*shape, 2), lattice))


def _span_an_area(points: list[Any]) -> bool:
    if len(points) < 3:
        return False
    both = np.array([[(p.row, p.col), (p.x, p.y)] for p in points], float).transpose(1, 0, 2)
    return all(np.isfinite(xy).all() and np.linalg.matrix_rank(xy - xy[0]) == 2 for xy in both)


def _by_control_points(points: list[Any], crs: CRS, rows: Array, cols: Array) -> Any:
    points = list({(point.row, point.col): point for point in points}.values())
    row, col, x, y = np.array([(p.row, p.col, p.x, p.y) for p in points], float).T
    x = _unwrapped(x) if crs.is_geographic else x
    points = [GroundControlPoint(*point) for point in zip(row, col, x, y, strict=True)]
    if len(points) > _MOST_SPLINE_POINTS:
        chosen = np.random.default_rng(0).choice(len(points), _MOST_SPLINE_POINTS, replace=False)
        points = [points[index] for index in chosen]
    # A thin-plate spline meets every point, and is a plane if they allow it. A polynomial is
    # neither: it misses a bent flight line, and fails on points that lie in two rows.
    with GCPTransformer(points, tps=True) as model:
        return transform(crs, Swath.crs, *model.xy(rows, cols, offset="ul"))


def _unwrapped(longitudes: Array) -> Array:
    """The longitudes with no jump at the antimeridian."""
    return np.asarray(longitudes - 360 * np.round((longitudes - longitudes[0]) / 360))


def picture_orientation(source: FileSource) -> int:
    """The EXIF orientation of a JPEG or a PNG. It is 1, for upright, if the file has none."""
    if source.format not in ("JPEG", "PNG"):
        return 1
    from PIL import Image, JpegImagePlugin, PngImagePlugin

    # Unlike Image.open, these read the header of a picture of any size.
    readers = {"JPEG": JpegImagePlugin.JpegImageFile, "PNG": PngImagePlugin.PngImageFile}
    reader = readers[source.format]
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
