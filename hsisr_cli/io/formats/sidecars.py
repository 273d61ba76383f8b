"""Band metadata that lie beside the pixels: in a .hdr, AVIRIS's .spc, or SNAP's XML.

GDAL itself reads .aux.xml.
"""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.band_files import stack_bands
from hsisr_cli.io.formats.envi import SIZE_KEYS, header_metadata, open_envi, read_header
from hsisr_cli.io.guards import parsing, unrecorded
from hsisr_cli.io.metadata import (
    fill_in,
    fit_to_bands,
    numbers,
    optional_metadata,
    spectral_metadata,
)
from hsisr_cli.io.paths import ENVI, ESRI, data_files, headers_beside
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_text, read_xml
from hsisr_cli.raster import Metadata
from hsisr_cli.raster.derived import BandSubset

log = logging.getLogger(__name__)


def add_sidecars(source: FileSource) -> FileSource:
    """Fill in what the image itself lacks, unless hsisr wrote it and so left nothing out."""
    if source.metadata.record or source.metadata.wavelengths is not None:
        return source
    image = source.files[0]
    headers = [] if source.format in (ENVI.title, ESRI.title) else headers_beside(image)[:1]
    for path in filter(Path.is_file, (*headers, image.with_suffix(".spc"))):
        found, metadata = None, source.metadata
        with optional_metadata(), parsing(path, "band metadata"), unrecorded():
            found = _envi(path, source) if path in headers else _aviris(path)
        if found is None:
            continue
        # GDAL reports a scale of 1 and an offset of 0 for a file that has neither.
        if set(metadata.scales or ()) <= {1} and not any(metadata.offsets or ()):
            metadata = replace(metadata, scales=None, offsets=None)
        source = replace(source, metadata=fill_in(metadata, found), files=(*source.files, path))
        log.info("%s: taking band metadata from %s.", source.name, path.name)
    return source


def _envi(path: Path, source: FileSource) -> Metadata | None:
    """The metadata in an ENVI header beside an image, unless the header describes another file."""
    header = read_header(path)
    sizes = tuple(header.get(key) for key in SIZE_KEYS)
    if sizes != tuple(map(str, source.shape)):
        return None
    metadata = replace(header_metadata(header, path.name), record={})
    is_its_own = "tiff" in header.get("file type", "").lower() or not data_files(path)
    return metadata if is_its_own else None


def _aviris(path: Path) -> Metadata:
    """The bands in AVIRIS's .spc file, whose lines each begin with a centre and a width."""
    rows = re.findall(r"^\s*(\d+\.?\d*)\s+(\d+\.?\d*)(?!\S)", read_text(path), re.M)
    if not rows:
        raise HsisrError(f"{path} has no columns of wavelengths and widths.")
    centres, widths = (tuple(map(float, column)) for column in zip(*rows, strict=True))
    return spectral_metadata(path.name, centres, widths)


def with_snap_bands(source: FileSource, xml: str) -> FileSource:
    """A GeoTIFF of SNAP's holds counts. Its other bands, such as flags, are left out."""
    if "<!ENTITY" in xml:
        raise ValueError("its XML defines entities")
    root = ElementTree.fromstring(xml[xml.index("<Dimap_Document") :])
    # Bands that are only a formula are not in the file, unless it was told to write them.
    bands = list(root.iter("Spectral_Band_Info"))
    real = [band for band in bands if band.findtext("VIRTUAL_BAND") != "true"]
    bands = bands if len(bands) == source.shape[2] else real
    if len(bands) != source.shape[2]:
        raise HsisrError(
            f"{source.name}: SNAP lists {len(bands)} bands in it, and it has {source.shape[2]}, so "
            "their scales cannot be known. Export it again, or give its .dim file."
        )
    kept = _spectral(bands)
    known = _described(source.name, kept)
    indices = list(map(bands.index, kept))
    metadata = fit_to_bands(source.name, source.metadata, len(bands)).of_bands(indices)
    return replace(
        source, stored=BandSubset(source.stored, indices), metadata=fill_in(known, metadata)
    )


def open_dim(path: Path, name: str) -> FileSource:
    """It lists an ENVI file for each band. Only those in the folder of its own name are read."""
    root = read_xml(path)
    headers = {
        file.findtext("BAND_INDEX"): PureWindowsPath(link.get("href", "")).name
        for file in root.iter("Data_File")
        for link in file.iter("DATA_FILE_PATH")
    }
    listed = root.iter("Spectral_Band_Info")
    bands = _spectral([band for band in listed if band.findtext("BAND_INDEX") in headers])
    if not bands:
        raise HsisrError(f"{name} lists no band files of SNAP's. Give the image itself.")
    files = [path.with_suffix(".data") / headers[band.findtext("BAND_INDEX")] for band in bands]
    opened = {f.stem: open_envi(f.with_suffix(".hdr"), str(f)) for f in files}
    source = stack_bands(name, opened)
    metadata = fill_in(_described(name, bands), source.metadata)
    return replace(source, files=(path, *source.files), metadata=metadata)


def _spectral(bands: list[ElementTree.Element]) -> list[ElementTree.Element]:
    return [band for band in bands if float(band.findtext("BAND_WAVELEN") or 0) > 0] or bands


def _described(name: str, bands: list[ElementTree.Element]) -> Metadata:
    def listed(tag: str, what: str, default: float = 0) -> tuple[float, ...] | None:
        found = numbers(name, what, (band.findtext(tag) or default for band in bands))
        return found if any(found or ()) else None

    if any(band.findtext("LOG10_SCALED") == "true" for band in bands):
        raise HsisrError(f"{name} holds logarithms. In SNAP, convert its bands to float32 first.")
    centres, widths = listed("BAND_WAVELEN", "wavelengths"), listed("BANDWIDTH", "widths")
    used = (band for band in bands if band.findtext("NO_DATA_VALUE_USED") == "true")
    fills = {float(band.findtext("NO_DATA_VALUE") or 0) for band in used}
    if len(fills := {fill for fill in fills if not math.isnan(fill)}) > 1:
        raise HsisrError(f"The bands of {name} differ in their nodata values. Export them apart.")
    return replace(
        spectral_metadata(name, centres, widths, "nm"),
        band_names=tuple(band.findtext("BAND_NAME", "") for band in bands),
        units=bands[0].findtext("PHYSICAL_UNIT") or None,
        scales=listed("SCALING_FACTOR", "scales", 1),
        offsets=listed("SCALING_OFFSET", "offsets"),
        nodata=min(fills, default=None),
    )
