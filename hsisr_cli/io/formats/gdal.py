"""Rasters that GDAL decodes, and Metadata to and from GDAL's data model."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.enums import ColorInterp, MaskFlags

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.cf import as_wkt, with_grid
from hsisr_cli.io.formats import streams
from hsisr_cli.io.formats.control_points import read_swath
from hsisr_cli.io.formats.orientation import picture_orientation, upright
from hsisr_cli.io.formats.sidecars import add_sidecars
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
    true_colour,
    wavelengths_in_names,
)
from hsisr_cli.io.signatures import Format, identify
from hsisr_cli.io.source import BANDS_FIRST, FileSource
from hsisr_cli.io.stores import Shape, Slices, WrappedStore, overlaps, window_shape
from hsisr_cli.io.tags import tag_metadata
from hsisr_cli.io.text import read_text
from hsisr_cli.raster import Grid, Metadata

log = logging.getLogger(__name__)
# GDAL's complaints reach us as exceptions; its remarks would otherwise be printed as well.
logging.getLogger("rasterio").addHandler(logging.NullHandler())

Dataset = Any
RECORD_TAG = "HSISR_RECORD"
_BLOCKS_KEPT, _LARGEST_KEPT_SIDE = 64, 1024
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


@contextmanager
def open_raster(path: Any, mode: str = "r", **profile: Any) -> Iterator[Dataset]:
    """Open a dataset with our GDAL settings. ``path`` may be a function that opens a stream."""
    with warnings.catch_warnings(), rasterio.Env(**SETTINGS):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        if not callable(path):
            with rasterio.open(path, mode, **profile) as dataset:
                yield dataset
            return
        files = streams.SingleFile(path)
        try:
            with rasterio.open(streams.NAME, mode, opener=files, **profile) as dataset:
                yield dataset
        finally:
            if files.failure:
                raise files.failure from None


@dataclass(frozen=True)
class GdalStore:
    """(bands, rows, cols). The file is opened for each window, so GDAL's cache is freed after it.

    Attributes:
        alpha: The number of a band, after the others, that is zero where data are missing.
        masked: Whether the file has a mask of its own that is no band.
        palette: The colour of each stored index, if the one stored band holds indices.
    """

    dataset: str | streams.Opener
    driver: str
    shape: Shape
    dtype: np.dtype[Any]
    alpha: int | None = None
    masked: bool = False
    palette: tuple[tuple[int, ...], ...] = ()

    def read(self, window: Slices) -> NDArray[Any]:
        area = rasterio.windows.Window.from_slices(*window[1:])
        with open_raster(self.dataset, driver=self.driver) as dataset:
            if self.palette:
                colours = np.array(self.palette, self.dtype).T[window[0]]
                values: NDArray[Any] = colours[:, dataset.read(1, window=area)]
            else:
                bands = list(range(window[0].start + 1, window[0].stop + 1))
                values = dataset.read(bands, window=area)
            if self.alpha:
                present = dataset.read(self.alpha, window=area)
            elif self.masked:
                present = dataset.read_masks(1, window=area)
            else:
                return values
        return np.where(present > 0, values, np.float32(np.nan))


@dataclass(frozen=True)
class _CachedBand(WrappedStore):
    """A band whose blocks are too large and slow to decode again for each small window.

    Attributes:
        modified: When the file was written, so that a new one is not taken for the old.
    """

    side: int
    modified: int

    def read(self, window: Slices) -> NDArray[Any]:
        values = np.empty(window_shape(window), self.dtype)
        for cell, in_block, in_window in overlaps(window[1:], self.side):
            values[0][in_window] = _decode(self, *cell)[0][in_block]
        return values


@lru_cache(maxsize=_BLOCKS_KEPT)
def _decode(band: _CachedBand, row: int, col: int) -> NDArray[Any]:
    spans = (
        slice(at * band.side, min((at + 1) * band.side, length))
        for at, length in zip((row, col), band.shape[1:], strict=True)
    )
    return band.inner.read((slice(0, 1), *spans))


def open_file(path: Path, name: str, variable: str | None = None) -> list[FileSource]:
    source = open_dataset(str(path), name, identify(path, name))
    grid = source.metadata.grid
    projections = [path.with_suffix(suffix) for suffix in (".prj", ".PRJ")]
    if grid and not grid.crs and (prj := next(filter(Path.is_file, projections), None)):
        metadata = with_grid(source.metadata, lambda: replace(grid, crs=_read_prj(prj)))
        source = replace(source, metadata=metadata, files=(*source.files, prj))
    source = add_sidecars(source)
    return [source if source.format == "TIFF" else upright(source, picture_orientation(source))]


def open_dataset(address: str | streams.Opener, name: str, kind: Format) -> FileSource:
    """The image at a GDAL path or in a stream, with no look at the files beside it."""
    with open_raster(address, driver=kind.driver) as dataset:
        store = _store(dataset, address, name)
        metadata = read_metadata(dataset, name, 0 if store.palette else store.shape[0])
        files = tuple(Path(file) for file in dataset.files) if isinstance(address, str) else ()
        side = min(max(dataset.block_shapes[0]), _LARGEST_KEPT_SIDE)
    source = FileSource(name, kind.title, files, store, BANDS_FIRST, metadata)
    if kind.title == "JPEG 2000" and store.shape[0] == 1 and not (store.alpha or store.masked):
        modified = files[0].stat().st_mtime_ns if files else time.time_ns()
        return replace(source, store=_CachedBand(store, side, modified))
    return source


def _read_prj(path: Path) -> str:
    """The CRS in a .prj file, by its EPSG code if it has one: ESRI's WKT compares as unequal."""
    crs = rasterio.CRS.from_wkt(as_wkt(" ".join(read_text(path).split())))
    return str(rasterio.CRS.from_epsg(code).to_wkt() if (code := crs.to_epsg()) else crs.to_wkt())


def read_grid(dataset: Dataset) -> Grid | None:
    """The dataset's grid, or None if it has no usable transform."""
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        return None
    crs = dataset.crs.to_wkt() if dataset.crs else None
    # GDAL gives a local system, of no known place, where an ENVI header names none.
    return Grid(
        tuple(dataset.transform)[:6], None if not crs or crs.startswith("LOCAL_CS") else crs
    )


def one_pixel(bands: int, grid: Grid | None) -> dict[str, Any]:
    """The profile of a tiny dataset, from which to copy how GDAL writes metadata."""
    place = {"transform": rasterio.Affine(*grid.transform), "crs": grid.crs} if grid else {}
    return {"width": 1, "height": 1, "count": bands, "dtype": "float32", **place}


def read_metadata(dataset: Dataset, name: str, bands: int) -> Metadata:
    """What a dataset says about itself and its first ``bands`` bands."""
    tags = _lower_keys(dataset.tags())
    grid = read_grid(dataset)
    whole = Metadata(
        grid=grid,
        swath=None if grid else read_swath(dataset, name, dataset.shape),
        acquired=acquisition_time(dataset.tags(ns="IMAGERY") | tags),
        record=record_from_json(name, tags.get(RECORD_TAG.lower())),
    )
    own = [dataset.tags(band + 1) for band in range(bands)]
    whole = fill_in(whole, tag_metadata(dataset.tags(ns="IMAGERY") | dataset.tags(), each=own))
    if not bands:
        return whole
    band_tags = list(map(_lower_keys, own))
    band_names = tuple(text or "" for text in dataset.descriptions[:bands])
    spectral = _band_wavelengths(name, band_tags, tags)
    if not spectral.wavelengths:
        spectral = fill_in(wavelengths_in_names(name, band_names), _imagery(dataset, name, bands))
    return replace(
        fill_in(spectral, whole),
        band_names=band_names,
        bad_bands=bad_bands(numbers(name, "bbl", (band.get("bbl", 1) for band in band_tags))),
        units=dataset.units[0] or None,
        scales=numbers(name, "scales", dataset.scales[:bands]),
        offsets=numbers(name, "offsets", dataset.offsets[:bands]),
        nodata=dataset.nodata,
    )


def write_metadata(dataset: Dataset, metadata: Metadata) -> None:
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
        roles = dict(
            zip(shown, (ColorInterp.red, ColorInterp.green, ColorInterp.blue), strict=True)
        )
        dataset.colorinterp = [roles.get(b, ColorInterp.undefined) for b in range(dataset.count)]
    for band in range(dataset.count) if metadata.bad_bands else ():
        dataset.update_tags(band + 1, bbl=int(band not in metadata.bad_bands))


def _store(dataset: Dataset, address: str | streams.Opener, name: str) -> GdalStore:
    if len(set(dataset.dtypes)) > 1:
        raise HsisrError(f"{name} has bands of several types. Build it again with one type.")
    dtype = np.dtype("complex64" if "complex" in dataset.dtypes[0] else dataset.dtypes[0])
    store = GdalStore(address, dataset.driver, (dataset.count, *dataset.shape), dtype)
    roles, flags = dataset.colorinterp, dataset.mask_flag_enums[0]
    if roles == (ColorInterp.palette,) and dataset.driver == "PNG":
        palette = tuple(colour[:3] for colour in dataset.colormap(1).values())
        store = replace(store, shape=(3, *dataset.shape), palette=palette)
    if dataset.count > 1 and roles[-1] == ColorInterp.alpha:
        if _is_transparency(dataset):
            log.info("%s: band %d is transparency, and serves as a mask.", name, dataset.count)
            return replace(store, shape=(dataset.count - 1, *dataset.shape), alpha=dataset.count)
        log.info("%s: band %d is labelled alpha, but holds an image.", name, dataset.count)
    return replace(store, masked=flags == [MaskFlags.per_dataset])


def _is_transparency(dataset: Dataset) -> bool:
    """Whether the last band's pixels are mostly opaque. Near infrared is labelled alpha too."""
    size = tuple(min(n, 128) for n in dataset.shape)
    first, last = (dataset.read(band, out_shape=size) for band in (1, dataset.count))
    shown = last[last != 0]
    # A mask of four layers of flags has that label too.
    are_flags = np.isin(first, (0, 1, 255)).all() and (first == 1).any()
    return bool(
        shown.size and np.isin(shown, (1, 255, 32767, 65535)).mean() > 0.8 and not are_flags
    )


def _lower_keys(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in tags.items()}


def _band_wavelengths(name: str, bands: list[dict[str, str]], whole: dict[str, str]) -> Metadata:
    def listed(key: str) -> tuple[float, ...] | None:
        texts = [band.get(key) for band in bands]
        return numbers(
            name, key, texts if any(texts) else whole.get(key, "").strip("{}[] ").split(",")
        )

    unit = bands[0].get("wavelength_units") or whole.get("wavelength_units")
    return spectral_metadata(name, listed("wavelength"), listed("fwhm"), unit)


def _imagery(dataset: Dataset, name: str, bands: int) -> Metadata:
    """GDAL's own wavelength items. They come last, because some versions round them to 1 nm."""
    tags = [dataset.tags(band + 1, ns="IMAGERY") for band in range(bands)]
    centres, widths = (
        numbers(name, key, (band.get(key) for band in tags))
        for key in ("CENTRAL_WAVELENGTH_UM", "FWHM_UM")
    )
    return spectral_metadata(name, centres, widths, "µm")
