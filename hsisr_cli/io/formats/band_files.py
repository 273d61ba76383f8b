"""A cube kept as one file per band."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.guards import parsing
from hsisr_cli.io.metadata import fit_to_bands
from hsisr_cli.io.paths import ENVI_DATA_SUFFIXES, Location, headers_beside
from hsisr_cli.io.source import FileSource
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata, Source
from hsisr_cli.raster.derived import BandSubset, Stack
from hsisr_cli.wording import describe_shape

log = logging.getLogger(__name__)

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
IMAGE_SUFFIXES = (".tif", ".tiff", ".jp2", ".npy", *PICTURE_SUFFIXES, *ENVI_DATA_SUFFIXES)
_PREVIEW = re.compile(r"thumb|preview|browse|quick.?look|(?<![a-z])(ql|pvi)(?![a-z])", re.I)
_PICTURE_SIDECARS = (".jgw", ".jpgw", ".pgw", ".pngw", ".wld", ".prj", ".xml")
_LEAST_PICTURES = 3
_ONE_SCENE = "Give a pattern in quotes that matches the bands of one scene."
_BAND_TOKEN = re.compile(r"(?<![a-z\d])b(?:and)?[ _]?(\d+a?)(?![a-z\d])", re.I)


def stack_files(name: str, sources: list[FileSource]) -> FileSource:
    """Band files as a cube, in the given order. A single file may have any number of bands."""
    for source in sources if len(sources) > 1 else ():
        _check_is_band(source)
    sources = finest(name, sources)
    if len(sources) == 1:
        return sources[0]
    tokens = [token for source in sources if (token := band_token(Path(source.file_name)))]
    if 1 < len(set(tokens)) < len(tokens):
        raise several_files(name, max(tokens, key=tokens.count))
    return stack_bands(name, dict(zip(_names(sources), sources, strict=True)))


def stack_bands(name: str, bands: Mapping[str, FileSource], holder: str = "a file") -> FileSource:
    """One-band images of one grid as a cube, with these names and in this order."""
    sources = list(bands.values())
    if len(sources) == 1:
        named = replace(sources[0].metadata, band_names=tuple(bands))
        return replace(sources[0], name=name, metadata=named)
    for source in sources:
        _check_is_band(source)
        grid, expected = source.metadata.grid, sources[0].metadata.grid
        if grid and expected and not np.allclose(grid.transform, expected.transform, 1e-9, 1e-9):
            cause = f"{source.name} does not lie on the grid of {sources[0].name}."
            raise HsisrError(f"{cause} {_ONE_SCENE}")
    metadata = replace(_joined_metadata(sources), band_names=tuple(bands))
    metadata = fit_to_bands(name, metadata, len(sources))
    log.info("%s: stacking %s.", name, _listed(list(bands)))
    stored = Stack.of([_stored_band(source, metadata.nodata) for source in sources])
    dtype = np.result_type(*{source.dtype for source in sources})
    files = tuple(file for source in sources for file in source.files)
    kind = f"{sources[0].format}, {holder} per band"
    return FileSource(name, kind, files, stored, dtype, metadata)


def _stored_band(source: FileSource, shared_nodata: float | None) -> Source:
    """Its first band's stored numbers, with NaN for a nodata value that the others do not share."""
    own = source.metadata.nodata if shared_nodata is None else None
    return BandSubset(replace(source, metadata=Metadata(nodata=own)), [0])


def several_files(name: str, band: str) -> HsisrError:
    """The error for a folder in which two files claim to be the same band."""
    return HsisrError(f"{name} has several files for band {band}. {_ONE_SCENE}")


def is_preview(path: Path) -> bool:
    """Whether its name says that it is a thumbnail or a quicklook."""
    return bool(_PREVIEW.search(path.stem))


def is_raster(path: Path) -> bool:
    """Whether its name is that of an image, and not of a picture or a preview."""
    suffix = path.suffix.lower()
    return suffix in IMAGE_SUFFIXES and suffix not in PICTURE_SUFFIXES and not is_preview(path)


def holds_images(files: list[Path]) -> bool:
    """Whether there are rasters among them, or enough pictures to be the bands of a cube."""
    pictures = [f for f in files if f.suffix.lower() in PICTURE_SUFFIXES and not is_preview(f)]
    return any(map(is_raster, files)) or len(pictures) >= _LEAST_PICTURES


def _without_previews(name: str, images: list[Path], entries: list[Path]) -> list[Path]:
    """The images that hold data. One or two pictures beside other files count as thumbnails."""
    kept = [path for path in images if not is_preview(path)]
    rasters = [path for path in kept if path.suffix.lower() not in PICTURE_SUFFIXES]
    if rasters:
        kept = rasters
    elif len(kept) < _LEAST_PICTURES and any(_may_be_data(entry, kept) for entry in entries):
        kept = []
    if not kept:
        raise HsisrError(
            f"{name} is no product that hsisr knows, and {_listed([p.name for p in images])} may "
            "be only its preview. Give the path of the image itself."
        )
    if left_out := [path.name for path in images if path not in kept]:
        log.info("%s: leaving out %s, as previews.", name, _listed(left_out))
    return kept


def _may_be_data(entry: Path, pictures: list[Path]) -> bool:
    """Whether a folder's entry is neither a picture, a picture's sidecar nor a system file."""
    is_own = any(entry.name.startswith(f"{picture.stem}.") for picture in pictures)
    is_small = is_own and (entry in pictures or entry.suffix.lower() in _PICTURE_SIDECARS)
    return not (is_small or entry.name.startswith(".") or entry.name == "Thumbs.db")


def image_paths(location: Location) -> list[Path]:
    """The images of a folder or a pattern, by band number, or else by name with 2 before 10."""
    paths = list(location.paths)
    if is_folder := len(paths) == 1:
        with parsing(location.name, "a folder"):
            paths = list(paths[0].iterdir())
    images = [
        path
        for path in paths
        if path.is_file()
        and not path.name.startswith(".")
        and (path.suffix.lower() in IMAGE_SUFFIXES or (not path.suffix and headers_beside(path)))
    ]
    if not images:
        raise HsisrError(
            f"{location.name} holds no image files. Give a file, or a folder with one per band."
        )
    if is_folder:
        images = _without_previews(location.name, images, paths)
    return sorted(
        images, key=lambda path: (natural_order(band_token(path)), natural_order(path.stem))
    )


def numbered_bands(paths: list[Path]) -> list[Path]:
    """The paths with a band number in their names if there are several, or else all paths."""
    numbered = [path for path in paths if band_token(path)]
    return numbered if len(numbered) > 1 else paths


def note_left_out(name: str, paths: list[Path], bands: list[Path]) -> None:
    """Say which of the paths are not among the bands."""
    if others := sorted(path.name for path in paths if path not in bands):
        log.info("%s: leaving out %s, with no band number.", name, _listed(others))


def band_token(path: Path) -> str:
    """B8A for T33UUU_20220724T102559_B8A_20m.jp2. Empty if the name has no band number."""
    tokens = _BAND_TOKEN.findall(path.stem)
    return f"B{tokens[-1].upper()}" if tokens else ""


def natural_order(text: str) -> list[tuple[int, str]]:
    """A key that sorts B2 before B08, B8A and B10."""
    return [
        (int(n or -1), rest) for n, rest in re.findall(r"(\d*)(\D*)", text.lower()) if n or rest
    ]


def finest(name: str, sources: list[FileSource]) -> list[FileSource]:
    """The images of the largest size. Enlarged coarser bands would pass for sharp ones."""
    rows, cols = max(source.shape[:2] for source in sources)
    sharp = [source for source in sources if source.shape[:2] == (rows, cols)]
    coarser = [source for source in sources if source.shape[:2] != (rows, cols)]
    for source in coarser:
        ratio = rows / source.shape[0]
        if ratio < 1.4 or abs(cols / ratio - source.shape[1]) > 1:
            raise HsisrError(
                f"{name}: {source.file_name} has {describe_shape(source.shape[:2])} pixels and "
                f"{sharp[0].file_name} has {rows} × {cols}. Bands of one cube need one size."
            )
    if coarser:
        warn(
            "files-left-out",
            f"{name}: leaving out {_listed(_names(coarser))}, coarser than "
            f"{_listed(_names(sharp))}. To choose the files, give a pattern in quotes.",
        )
    return sharp


def _check_is_band(source: FileSource) -> None:
    # Grey pictures are often saved with three equal channels.
    is_grey = source.format in ("PNG", "JPEG", "BMP", "GIF") and not np.nanmax(
        np.ptp(source.read(), axis=2)
    )
    if source.shape[2] > 1 and not is_grey:
        raise HsisrError(
            f"{source.name} has {source.shape[2]} bands, but each file of a stack must have one. "
            "Give one file, or a pattern in quotes that matches only the band files."
        )


def _names(sources: Sequence[FileSource]) -> list[str]:
    tokens = [band_token(Path(source.file_name)) for source in sources]
    if all(tokens) and len(set(tokens)) == len(tokens):
        return tokens
    stems = [Path(source.file_name).stem for source in sources]
    return stems if len(set(stems)) == len(stems) else [source.name for source in sources]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 13 else [*names[:3], "…", names[-1]])


def _joined_metadata(sources: list[FileSource]) -> Metadata:
    each = [Metadata(grid=s.metadata.grid) if s.physical else s.metadata for s in sources]

    def joined(key: str, default: float | None = None) -> tuple[float, ...] | None:
        values: list[Any] = [(getattr(metadata, key) or (default,))[0] for metadata in each]
        return None if None in values else tuple(values)

    # What only some of the files say, they say of their own bands.
    tags = [{**s.metadata.tags, **(s.metadata.band_tags or [{}])[0]} for s in sources]
    shared = {k: v for k, v in tags[0].items() if all(other.get(k) == v for other in tags)}
    own = tuple({k: v for k, v in band.items() if k not in shared} for band in tags)
    return replace(
        each[0],
        tags=shared,
        band_tags=own if any(own) else None,
        wavelengths=joined("wavelengths"),
        fwhm=joined("fwhm"),
        scales=joined("scales", 1.0),
        offsets=joined("offsets", 0.0),
        bad_bands=tuple(band for band, metadata in enumerate(each) if metadata.bad_bands),
        nodata=each[0].nodata if len({metadata.nodata for metadata in each}) == 1 else None,
        record={},
    )
