"""Open one file, with the reader that its content calls for."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from hsisr_cli.io.formats import gdal, tiff, vrt
from hsisr_cli.io.formats.arrays import BARE_FORMATS, open_bare, read_array_file
from hsisr_cli.io.formats.envi import open_envi
from hsisr_cli.io.formats.labelled import open_labelled
from hsisr_cli.io.formats.sidecars import add_sidecars, open_dim
from hsisr_cli.io.guards import note_read, parsing
from hsisr_cli.io.metadata import acquisition_time, fill_in, tag_metadata
from hsisr_cli.io.paths import DIMAP, ENVI, TIFF, VRT, Format, data_file, identify
from hsisr_cli.io.source import ArrayFile, AxisEvidence, FileSource

Recogniser = Callable[[ArrayFile, str | None], FileSource | None]


def open_file(
    path: Path, name: str, variable: str | None, as_product: Recogniser | None = None
) -> list[FileSource]:
    """A source for each array that may be the cube. ``as_product`` has the first look at them."""
    kind = identify(path, name)
    with parsing(name, kind.title):
        if kind.driver or kind is DIMAP:
            sources = [_open_raster(path, name, kind)]
        elif (file := read_array_file(path, name, kind.title)).format in BARE_FORMATS:
            sources = open_bare(file, variable)
        else:
            product = as_product and as_product(file, variable)
            found = [product] if product else open_labelled(file, variable)
            sources = [_with_attributes(source, file) for source in found]
    note_read(*sources[0].files)
    return sources


def _open_raster(path: Path, name: str, kind: Format) -> FileSource:
    if kind is ENVI:
        return add_sidecars(open_envi(path, name))
    if kind is DIMAP:
        return open_dim(path, name)
    if kind is VRT:
        return vrt.open_vrt(path, name)
    if kind is TIFF:
        return add_sidecars(tiff.open_tiff(path, name))
    data = data_file(path, name) if path.suffix.lower() == ".hdr" else path
    source = add_sidecars(gdal.open_local(data, name, kind))
    return gdal.upright(source, gdal.picture_orientation(source))


def _with_attributes(source: FileSource, container: ArrayFile) -> FileSource:
    array = container.arrays.get(source.variable or "")
    # A product may have sorted its bands, and a bare array has yet to learn which axis they are.
    in_order = source.certainty is AxisEvidence.STATED and not source.metadata.product
    entries = {**container.groups[""], **(array.attributes if array else {})}
    known = tag_metadata(entries, source.shape[2] * in_order)
    known = replace(known, acquired=acquisition_time(container.groups[""]))
    return replace(source, metadata=fill_in(source.metadata, known))
