"""Band metadata that lie in another file beside the image. GDAL itself reads .aux.xml."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.failures import parsing
from hsisr_cli.io.formats.envi_header import header_metadata, read_header
from hsisr_cli.io.ledger import unrecorded
from hsisr_cli.io.metadata import fill_in, spectral_metadata
from hsisr_cli.io.signatures import ENVI, ESRI, data_files, headers_beside
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_text
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata

log = logging.getLogger(__name__)

Reader = Callable[[Path, FileSource], Metadata | None]


def add_sidecars(source: FileSource) -> FileSource:
    """Fill in what the image itself lacks, unless hsisr wrote it and so left nothing out."""
    for path, read in () if source.metadata.record else _sidecars(source):
        try:
            with parsing(path, "band metadata"), unrecorded():
                found = read(path, source)
        except HsisrError as error:
            found = None
            warn("no-metadata", f"Going on without a metadata file. {error}")
        if found is None:
            continue
        metadata = fill_in(_without_neutral_scale(source.metadata), found)
        source = replace(source, metadata=metadata, files=(*source.files, path))
        log.info("%s: taking band metadata from %s.", source.name, path.name)
    return source


def _sidecars(source: FileSource) -> Iterator[tuple[Path, Reader]]:
    image = source.files[0]
    if source.metadata.wavelengths is None:
        if source.format not in (ENVI.title, ESRI.title):
            yield from ((header, _envi) for header in headers_beside(image)[:1])
        if (spc := image.with_suffix(".spc")).is_file():
            yield spc, _aviris


def _without_neutral_scale(metadata: Metadata) -> Metadata:
    """GDAL reports a scale of 1 and an offset of 0 for a file that has neither."""
    if set(metadata.scales or ()) <= {1} and not any(metadata.offsets or ()):
        return replace(metadata, scales=None, offsets=None)
    return metadata


def _envi(path: Path, source: FileSource) -> Metadata | None:
    """The metadata in an ENVI header beside an image, unless the header describes another file."""
    header = read_header(path)
    sizes = tuple(header.get(key) for key in ("lines", "samples", "bands"))
    if sizes != tuple(map(str, source.shape)):
        return None
    metadata = replace(header_metadata(header, path.name), record={})
    if "tiff" in header.get("file type", "").lower() or not data_files(path):
        return metadata
    return None


def _aviris(path: Path, source: FileSource) -> Metadata:
    """The bands in AVIRIS's .spc file, whose lines each begin with a centre and a width."""
    rows = re.findall(r"^\s*(\d+\.?\d*)\s+(\d+\.?\d*)(?!\S)", read_text(path), re.M)
    if not rows:
        raise HsisrError(f"{path} has no columns of wavelengths and widths.")
    centres, widths = (tuple(map(float, column)) for column in zip(*rows, strict=True))
    return spectral_metadata(path.name, centres, widths)
