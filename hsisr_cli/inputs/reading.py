"""From what the user names to an image: a file, a product, band files, tiles or an address.

The content tells the format; the extension is not trusted.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hsisr_cli import missions
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs.mosaic import join_tiles
from hsisr_cli.inputs.placing import by_place
from hsisr_cli.io.axes import (
    Fit,
    Readings,
    is_pair,
    is_rough_pair,
    possible_readings,
    settle,
    settle_together,
)
from hsisr_cli.io.formats import band_files
from hsisr_cli.io.formats.archives import is_archive
from hsisr_cli.io.formats.arrays import as_simulated, stored_arrays
from hsisr_cli.io.formats.dispatch import open_file
from hsisr_cli.io.guards import PathLike, not_real, note_read, parsing
from hsisr_cli.io.metadata import fit_to_bands
from hsisr_cli.io.paths import (
    STANDARD_STREAM,
    Location,
    headers_beside,
    is_zarr,
    locate,
    looks_like_json,
)
from hsisr_cli.io.source import NO_OPTIONS, FileSource, ReadOptions, parse_axes
from hsisr_cli.missions.delivery import Delivery, SeveralScenesError
from hsisr_cli.notices import warn
from hsisr_cli.raster import Cube
from hsisr_cli.wording import describe_shape

_PAN_KEYS = ("pan", "i_pan")


LONGEST_AXIS = 1_000_000
_DEEPEST = 6


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | None = None,
    nodata: float | None = None,
) -> Cube:
    """Read a whole file as (rows, cols, bands) values, with NaN where data are missing.

    Args:
        path: A file, `file.mat:name`, a product's folder or archive, a folder or pattern of
            band files or tiles, a STAC item, the address of a COG or an item, or `-` for stdin.
        variable: The array to take from a MAT, NPZ or HDF5 file that holds several. For a
            STAC item, the keys of the assets to take, with commas between them.
        axes: The stored order of a bare array, such as ``bands,rows,cols``.
        nodata: The stored number that marks missing values, in place of the file's own.

    Examples:
        >>> hsisr.read("lr.tif").shape
        (18, 18, 200)
    """
    source = open_cube(path, ReadOptions(variable, axes, nodata, "--"))
    return Cube(source.read(), source.metadata, source.name)


def open_cube(
    path: PathLike, options: ReadOptions = NO_OPTIONS, hint: tuple[int, ...] | None = None
) -> FileSource:
    """As `read`, but the pixels stay in the file until a window of them is asked for.

    ``hint`` is the shape that the caller expects. It chooses among readings, and refuses none.
    """
    readings = _readings(path, options)
    return finish(settle([each for each in readings if each.shape == hint] or readings), options)


def open_pair(
    hsi: PathLike,
    msi: PathLike,
    lr_options: ReadOptions = NO_OPTIONS,
    hr_options: ReadOptions = NO_OPTIONS,
) -> tuple[FileSource, FileSource]:
    """Open a coarse and a sharp image, each settling what the other leaves open."""
    if os.fspath(hsi) == os.fspath(msi) and hr_options.variable is None:
        # A panchromatic image has two axes, so it is no candidate beside cubes.
        keys = (key for key in stored_arrays(Path(msi).expanduser()) if key.lower() in _PAN_KEYS)
        hr_options = replace(hr_options, variable=next(keys, None))
    # Swapped arguments are read as they were meant, so that the caller can name the mistake.
    fits = (is_pair, lambda a, b: is_pair(b, a), is_rough_pair)
    return _open_together(hsi, msi, lr_options, hr_options, fits)


def open_alike(
    a: PathLike,
    b: PathLike,
    a_options: ReadOptions = NO_OPTIONS,
    b_options: ReadOptions = NO_OPTIONS,
) -> tuple[FileSource, FileSource]:
    """Open two cubes that should have one shape. Whether they do is for the caller to check."""
    fits = (lambda x, y: x.shape == y.shape, lambda x, y: x.shape[2] == y.shape[2])
    return _open_together(a, b, a_options, b_options, fits)


def _open_together(
    a: PathLike, b: PathLike, a_options: ReadOptions, b_options: ReadOptions, fits: Sequence[Fit]
) -> tuple[FileSource, FileSource]:
    if os.fspath(a) == os.fspath(b) == STANDARD_STREAM:
        raise UsageError("Only one image can come from standard input. Give the other as a file.")
    first, second = settle_together(_readings(a, a_options), _readings(b, b_options), fits)
    return finish(first, a_options), finish(second, b_options)


def _readings(path: PathLike, options: ReadOptions) -> Readings:
    order = None if options.axes is None else parse_axes(options.axes)
    location = locate(path)
    sources = open_location(
        location, replace(options, variable=location.variable or options.variable)
    )
    if location.variable and sources[0].variable is None:
        raise HsisrError(f"{location.name} has no named arrays. Leave out :{location.variable}.")
    flagged = (replace(source, flags=options.flags) for source in sources)
    return [reading for source in flagged for reading in possible_readings(source, order)]


def open_location(location: Location, options: ReadOptions, depth: int = 0) -> list[FileSource]:
    """One source, or one for each array of the file that may be the cube."""
    name, variable = location.name, options.variable
    note_read(*filter(Path.is_file, location.paths))
    if location.address or (len(location.paths) == 1 and _is_item(location.paths[0], name)):
        from hsisr_cli.inputs.web import open_scenes

        return [_mosaic(name, open_scenes(location, variable), options)]
    first, is_one = location.paths[0], len(location.paths) == 1
    if is_one and (folder := missions.unpack(first, name)):
        sources = open_location(replace(location, paths=(folder,)), options, depth)
        return [replace(source, files=(first, *source.files)) for source in sources]
    if is_one and is_zarr(first):
        return _open_file(first, name, variable)
    delivery = Delivery.at(location, _open_image)
    if scenes := _open_products(delivery):
        return [_mosaic(name, scenes, options)]
    if is_one and not first.is_dir():
        return _open_file(first, name, variable)
    if main := missions.only_container(delivery):
        return _open_file(main, name, variable)
    if depth < _DEEPEST and (parts := _separate_images(location, delivery)):
        places = (Location(str(part), (part,)) for part in parts)
        tiles = [settle(open_location(place, options, depth + 1)) for place in places]
        return [_mosaic(name, tiles, options)]
    return [_mosaic(name, _open_images(location), options)]


def finish(source: FileSource, options: ReadOptions) -> FileSource:
    """Refuse a size or a type that no image has, and apply the user's nodata value."""
    if not all(0 < length <= LONGEST_AXIS for length in source.shape):
        raise HsisrError(
            f"{source.name}: its size is given as {describe_shape(source.shape)}, but every axis "
            f"must have 1 to {LONGEST_AXIS:,} entries. Check how the file was written."
        )
    if source.dtype.kind not in "buif":
        raise not_real(source.name, source.dtype)
    metadata = source.metadata
    if metadata.unread_grid:
        warn(
            "unread-grid",
            f"{source.name} is georeferenced, but {metadata.unread_grid}.",
            is_doubt=False,
        )
    if options.nodata is not None:
        if source.physical:
            source = replace(source, physical=False)
            metadata = replace(metadata, scales=None, offsets=None)
        metadata = replace(metadata, nodata=options.nodata)
    return replace(source, metadata=fit_to_bands(source.name, metadata, source.shape[2]))


def _mosaic(name: str, tiles: list[FileSource], options: ReadOptions) -> FileSource:
    if len(tiles) == 1:
        return tiles[0]
    return join_tiles(name, [finish(tile, options) for tile in tiles])


def _is_item(path: Path, name: str) -> bool:
    if not path.is_file() or headers_beside(path):
        return False
    with parsing(name, "an image"), path.open("rb") as file:
        return looks_like_json(file.read(1024))


def _open_products(delivery: Delivery) -> list[FileSource]:
    """The scenes of a known mission that these files make up, if any."""
    with parsing(delivery.name, "a product"):
        try:
            return list(filter(None, [missions.open_delivery(delivery)]))
        except SeveralScenesError as several:
            scenes = [missions.open_delivery(part) for part in delivery.split(several.scenes)]
            if len(scenes) < 2 or not all(scenes):
                raise
            return list(filter(None, scenes))


def _separate_images(location: Location, delivery: Delivery) -> list[Path]:
    """The folders, archives, HDF5 files and items that it holds, unless it has plain images."""
    is_folder = len(location.paths) == 1
    entries = sorted(location.paths[0].iterdir()) if is_folder else location.paths
    entries = [entry for entry in entries if not entry.name.startswith((".", "__"))]
    files = [entry for entry in entries if entry.is_file()]
    if band_files.holds_images(files):
        return []

    def is_image(entry: Path) -> bool:
        if entry.is_file():
            is_packed = entry.suffix.lower() in missions.ARCHIVE_SUFFIXES and is_archive(entry)
            is_item = not is_folder and _is_item(entry, entry.name)
            return is_packed or is_item or missions.is_main_container(entry)
        inside = Delivery.at(Location(str(entry), (entry,)), delivery.open).files
        return (
            is_zarr(entry)
            or band_files.holds_images(inside)
            or any(map(missions.is_main_container, inside))
        )

    return list(filter(is_image, entries))


def _open_images(location: Location) -> list[FileSource]:
    """A folder's or a pattern's images, with the band files of each place stacked."""
    name, paths = location.name, band_files.image_paths(location)
    is_folder = len(location.paths) == 1
    bands = band_files.numbered_bands(paths) if is_folder else paths
    opened = {path: _open_image(path) for path in bands}
    if len(by_place(list(opened.values()))) == 1 or _are_distinct_bands(paths, opened):
        band_files.note_left_out(name, paths, bands)
        if len(bands) == 1 or not _are_tiles(list(opened.values())):
            return [band_files.stack_files(name, list(opened.values()))]
        return list(opened.values())
    # Tiles are often named like cells of a map, so B2 need not be a band.
    opened = {path: opened.get(path) or _open_image(path) for path in paths}
    tiles = []
    for group in by_place(list(opened.values())):
        if _are_tiles(group):
            tiles += group
            continue
        own = [path for path in paths if any(opened[path] is image for image in group)]
        own = band_files.numbered_bands(own) if is_folder else own
        tiles.append(band_files.stack_files(str(own[0]), [opened[path] for path in own]))
    return tiles


def _are_distinct_bands(paths: list[Path], opened: dict[Path, FileSource]) -> bool:
    """Whether each file is one band with a number of its own. Such files are never tiles."""
    numbers = set(map(band_files.band_token, paths)) - {""}
    return len(numbers) == len(paths) and all(image.shape[2] == 1 for image in opened.values())


def _are_tiles(images: list[FileSource]) -> bool:
    """Images of about one place are its bands, unless each has several and a place of its own."""
    places = {image.metadata.place for image in images}
    return all(image.shape[2] > 1 for image in images) and len(places - {None}) == len(images)


def _open_image(path: Path) -> FileSource:
    return finish(settle(_open_file(path, str(path), None)), NO_OPTIONS)


def _open_file(path: Path, name: str, variable: str | None) -> list[FileSource]:
    sources = open_file(path, name, variable, missions.open_product)
    return [as_simulated(source, variable) or source for source in sources]
