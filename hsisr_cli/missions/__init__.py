"""What a mission's files mean: one module for each mission, and its name in one of these lists.

A module has ``open_arrays`` if the product is one HDF5 file. If it is several files, the module has
``open_delivery``, and ``FILES`` for the names that it needs. Both give None for another mission.
"""

import re
from importlib import import_module
from pathlib import Path
from types import ModuleType

from hsisr_cli.io.archives import extract_matching, is_archive
from hsisr_cli.io.failures import parsing
from hsisr_cli.io.formats.arrays import ArrayFile
from hsisr_cli.io.formats.band_files import is_preview
from hsisr_cli.io.ledger import note_read
from hsisr_cli.io.scratch import lasting_folder
from hsisr_cli.io.signatures import headers_beside
from hsisr_cli.io.source import FileSource
from hsisr_cli.missions.delivery import Delivery

IN_ONE_FILE = ("prisma", "emit", "neon", "tanager", "pace")
IN_SEVERAL_FILES = (
    "desis",
    "enmap",
    "hls",
    "hyperion",
    "planetscope",
    "wyvern",
    "specim",
    "sentinel2",
    "landsat",
)

ARCHIVE_SUFFIXES = (".zip", ".tar", ".gz", ".tgz")

_CONTAINER = re.compile(r".*\.(he5|h5|hdf5|nc)", re.I)
_COMPANION = re.compile(r"_(MASK|RFLUNCERT|OBS)_")
_INNER_ARCHIVE = re.compile(r".*\.zip", re.I)


def open_product(container: ArrayFile, variable: str | None) -> FileSource | None:
    """The product in an HDF5 or netCDF file, or None if no mission recognises it."""
    found = (mission.open_arrays(container, variable) for mission in _missions(IN_ONE_FILE))
    return next(filter(None, found), None)


def open_delivery(delivery: Delivery) -> FileSource | None:
    """The product that these files make up, or None if no mission recognises them."""
    for mission in _missions(IN_SEVERAL_FILES):
        found: FileSource | None = mission.open_delivery(delivery)
        if found:
            note_read(*delivery.matching(mission.FILES))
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
    patterns = [_CONTAINER, *(mission.FILES for mission in _missions(IN_SEVERAL_FILES))]

    def is_wanted(member: str) -> bool:
        wanted = any(pattern.fullmatch(member) for pattern in patterns)
        return wanted and not member.startswith(".") and "UNCERT" not in member

    if extract_matching(path, is_wanted, folder := lasting_folder()):
        return folder
    # EnMAP's orders come as a ZIP inside a tar.
    if nested and extract_matching(path, _INNER_ARCHIVE.fullmatch, folder) == 1:
        return unpack(next(f for f in folder.rglob("*") if f.is_file()), name, nested=False)
    return None


def _missions(names: tuple[str, ...]) -> list[ModuleType]:
    return [import_module(f"{__name__}.{name}") for name in names]
