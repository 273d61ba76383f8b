"""The files behind a path that may be a product."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.band_files import is_raster, stack_bands
from hsisr_cli.io.guards import note_read, parsing
from hsisr_cli.io.metadata import fill_in
from hsisr_cli.io.paths import Location
from hsisr_cli.io.source import FileSource
from hsisr_cli.raster import Metadata, Product

_DEEPEST = 6
_SAFE_SUBFOLDER = re.compile(r"GRANULE|R[126]0m")
# Users give a product by its metadata file too, as they do in other programs.
_INDEX = re.compile(r"MTD_MSIL\w+\.xml|manifest\.safe")
_PREFIXED_INDEX = re.compile(r"(.*?)(-?METADATA\.xml|_MTL\.(txt|xml|json))", re.I)


class SeveralScenesError(HsisrError):
    """The files are of several scenes. ``scenes`` names the scene of each image file."""

    def __init__(self, name: str, scenes: Mapping[Path, str]) -> None:
        listed = sorted({scene.rstrip("-_") or file.parent.name for file, scene in scenes.items()})
        super().__init__(
            f"{name} holds several scenes or copies: {', '.join(listed[:4])}. Give the folder of "
            "one, or a pattern in quotes that matches only its files."
        )
        self.scenes = scenes


@dataclass(frozen=True)
class Delivery:
    """The files that the user gave, which may be a product.

    Attributes:
        is_whole: Whether the user gave the whole product, and not a choice of its images.
        open: Opens one of its image files.
    """

    name: str
    files: list[Path]
    is_whole: bool
    open: Callable[[Path], FileSource]

    @classmethod
    def at(cls, location: Location, open_file: Callable[[Path], FileSource]) -> "Delivery":
        first, *others = files = list(location.paths)
        with parsing(location.name, "a folder"):
            if others:
                return cls(location.name, files, False, open_file)
            if first.is_dir() or _INDEX.fullmatch(first.name):
                files = _files_in(first if first.is_dir() else first.parent, _DEEPEST)
            elif index := _PREFIXED_INDEX.fullmatch(first.name):
                files = [
                    file for file in _files_in(first.parent, 0) if file.name.startswith(index[1])
                ]
        return cls(location.name, files, files != [first], open_file)

    def matching(self, pattern: re.Pattern[str]) -> dict[Path, re.Match[str]]:
        return {file: match for file in self.files if (match := pattern.fullmatch(file.name))}

    def only(self, scenes: Mapping[Path, str]) -> str:
        """The one scene that these files belong to."""
        if len(set(scenes.values())) > 1 or len({file.name for file in scenes}) < len(scenes):
            raise SeveralScenesError(self.name, scenes)
        return min(scenes.values())

    def split(self, scenes: Mapping[Path, str]) -> list["Delivery"]:
        """One for each scene: the files that are named after it, or else those of its folder."""
        found: dict[Path, set[str]] = {}
        for file, scene in scenes.items():
            found.setdefault(_scene_folder(file), set()).add(scene)
        parts = []
        for folder, names in sorted(found.items()):
            files = [file for file in self.files if _scene_folder(file) == folder]
            for scene in sorted(names):
                own = [f for f in files if len(names) == 1 or f.name.startswith(scene)]
                parts.append(replace(self, name=scene.rstrip("-_") or str(folder), files=own))
        return parts

    def as_product(
        self,
        source: FileSource,
        product: Product,
        *files: Path | None,
        known: Metadata | None = None,
    ) -> FileSource:
        """The image as this product, with what is ``known`` wherever its own files are silent."""
        metadata = replace(fill_in(source.metadata, known or Metadata()), product=product)
        # A reader may have passed over a refusal, as it does over any damaged metadata file.
        note_read(*filter(None, files))
        every = (*source.files, *filter(None, files))
        return replace(source, name=self.name, files=every, metadata=metadata)

    def stack(self, bands: Mapping[str, Path]) -> FileSource:
        return stack_bands(self.name, {band: self.open(file) for band, file in bands.items()})


def _is_safe(folder: Path) -> bool:
    """Whether it is a Sentinel-2 product, which keeps its images in subfolders."""
    return any(_INDEX.fullmatch(entry.name) or entry.name == "R10m" for entry in folder.iterdir())


def _scene_folder(file: Path) -> Path:
    """The top folder of the product that a file belongs to."""
    parts = file.parent.parts
    inner = (n for n, part in enumerate(parts) if _SAFE_SUBFOLDER.fullmatch(part))
    return Path(*parts[: next(inner, None)])


def _files_in(folder: Path, depth: int) -> list[Path]:
    """Its files, and those further down unless it has images of its own."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "__")))
    files = [entry for entry in entries if entry.is_file()]
    if not depth or (any(map(is_raster, files)) and not _is_safe(folder)):
        return files
    return files + [f for entry in entries if entry.is_dir() for f in _files_in(entry, depth - 1)]
