"""What each mission's files mean. Its reader is listed here, and gives None for other files."""

import re
from pathlib import Path

from hsisr_cli.io.formats.archives import extract_matching, is_archive
from hsisr_cli.io.formats.band_files import is_preview
from hsisr_cli.io.guards import lasting_folder, note_read, parsing
from hsisr_cli.io.paths import headers_beside
from hsisr_cli.io.source import ArrayFile, FileSource
from hsisr_cli.missions import dlr, nasa, neon, planet, prisma, sentinel2, specim, usgs, wyvern
from hsisr_cli.missions.delivery import Delivery

IN_ONE_FILE = (
    prisma.open_prisma,
    nasa.open_emit,
    neon.open_neon,
    planet.open_tanager,
    nasa.open_pace,
)
IN_SEVERAL_FILES = {
    dlr.open_desis: dlr.DESIS_FILES,
    dlr.open_enmap: dlr.ENMAP_FILES,
    usgs.open_hls: usgs.HLS_FILES,
    usgs.open_hyperion: usgs.HYPERION_FILES,
    planet.open_planetscope: planet.PLANETSCOPE_FILES,
    wyvern.open_wyvern: wyvern.FILES,
    specim.open_specim: specim.FILES,
    sentinel2.open_delivery: sentinel2.FILES,
    usgs.open_landsat: usgs.LANDSAT_FILES,
}
"""With a pattern for the names of the files that each needs."""
ARCHIVE_SUFFIXES = (".zip", ".tar", ".gz", ".tgz")

_CONTAINER = re.compile(r".*\.(he5|h5|hdf5|nc)", re.I)
_COMPANION = re.compile(r"_(MASK|RFLUNCERT|OBS)_")
_INNER_ARCHIVE = re.compile(r".*\.zip", re.I)


def open_product(container: ArrayFile, variable: str | None) -> FileSource | None:
    """The product in an HDF5 or netCDF file, or None if no mission recognises it."""
    return next(filter(None, (read(container, variable) for read in IN_ONE_FILE)), None)


def open_delivery(delivery: Delivery) -> FileSource | None:
    """The product that these files make up, or None if no mission recognises them."""
    for read, names in IN_SEVERAL_FILES.items():
        if found := read(delivery):
            note_read(*delivery.matching(names))
            return found
    return None


def is_main_container(file: Path) -> bool:
    """Whether it is an HDF5 or netCDF file, and not the masks or uncertainties of another."""
    return bool(_CONTAINER.fullmatch(file.name)) and not _COMPANION.search(file.name)


def only_container(delivery: Delivery) -> Path | None:
    """The one HDF5 or netCDF file of a folder, besides its masks and uncertainties."""
    main = list(filter(is_main_container, delivery.files))
    rasters = (file for file in delivery.files if file.suffix.lower() in (".tif", ".tiff", ".jp2"))
    has_images = not all(map(is_preview, rasters))
    return main[0] if len(main) == 1 and not has_images else None


def unpack(path: Path, name: str, *, nested: bool = True) -> Path | None:
    """A temporary folder with what is needed of a product's archive. None for any other file."""
    with parsing(name, "an archive"):
        if not path.is_file() or headers_beside(path) or not is_archive(path):
            return None
    patterns = [_CONTAINER, *IN_SEVERAL_FILES.values()]

    def is_wanted(member: str) -> bool:
        wanted = any(pattern.fullmatch(member) for pattern in patterns)
        return wanted and not member.startswith(".") and "UNCERT" not in member

    if extract_matching(path, is_wanted, folder := lasting_folder()):
        return folder
    # EnMAP's orders come as a ZIP inside a tar.
    if nested and extract_matching(path, _INNER_ARCHIVE.fullmatch, folder) == 1:
        return unpack(next(f for f in folder.rglob("*") if f.is_file()), name, nested=False)
    return None
