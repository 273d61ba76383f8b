"""Opening the part of its file that a data set uses. The file is fetched first if need be."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsisr_cli.catalog.files import (
    data_folder,
    download,
    find_archive,
    find_file,
    has_declared_checksum,
    listed_scenes,
    remedy,
    scenes_in,
    unpack,
)
from hsisr_cli.catalog.loading import Catalog, load_catalog
from hsisr_cli.catalog.schema import Crop, Dataset, EvenlySpaced
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io.metadata import nanometres_factor
from hsisr_cli.io.spectral_tables import read_wavelengths
from hsisr_cli.notices import warn
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Cutout, PixelWindow, Source
from hsisr_cli.raster.derived import Multiple, Relabelled, SomeBands


def open_dataset(
    dataset: Dataset,
    data_dir: str | os.PathLike[str] | None = None,
    *,
    catalog: Catalog | None = None,
    allow_large_download: bool = False,
    progress: Progress = no_progress,
) -> Source:
    """The data set's crop, without its dropped bands and with its wavelengths.

    ``progress`` follows a download.
    """
    path, whole = obtain_with_advice(
        dataset, data_folder(data_dir), catalog, allow_large_download, progress
    )
    if dataset.scenes and not dataset.scene:
        scenes = list(scenes_in(dataset, path))
        raise UsageError(
            f"{dataset.name} is a collection. Name one scene, as {dataset.name}/{scenes[0]}. It "
            f"has: {', '.join(scenes)}."
        )
    if len(listed_scenes(dataset, path) or ()) > 1:
        raise UsageError(
            f"{dataset.name} is a collection. `benchmark` and `simulate --patches` take it whole. "
            "For one scene, give its file."
        )
    if not has_declared_checksum(dataset, path):
        warn(
            "checksum",
            f"{path} does not have the checksum of the published file. That is harmless if it was "
            "only saved again; if its values differ, results are not comparable with others on "
            f"{dataset.name}.",
        )
    return take_subset(dataset, whole)


def obtain_with_advice(
    dataset: Dataset,
    folder: Path,
    catalog: Catalog | None,
    allow_large_download: bool,
    progress: Progress,
) -> tuple[Path, Source]:
    """As `obtain_file`, with an error that says which file to put where, and what is ready."""
    try:
        return obtain_file(dataset, folder, allow_large_download, progress)
    except UsageError:
        raise
    except HsisrError as error:
        others = (catalog or load_catalog()).datasets.values()
        ready = ", ".join(other.name for other in others if not why_missing(other, folder))
        raise HsisrError(
            f"The data set {dataset.name} is not available. {error}\n"
            f"{remedy(dataset, folder)}\nReady to use now: {ready}."
        ) from error


def why_missing(dataset: Dataset, folder: Path) -> str | None:
    """The reason why the data set cannot be opened without the network, if there is one."""
    try:
        find_file(dataset, folder)
    except HsisrError as error:
        return None if _can_unpack(dataset, folder) else str(error)
    return None


def open_local_copy(dataset: Dataset, folder: Path) -> Source | None:
    """The data set if its file is already in place."""
    try:
        _, whole = find_file(dataset, folder)
    except HsisrError:
        return None
    return take_subset(dataset, whole)


def obtain_file(
    dataset: Dataset, folder: Path, allow_large_download: bool, progress: Progress
) -> tuple[Path, Source]:
    """Find the file, or else unpack or download it. A file of its name is never replaced."""
    target = folder / dataset.files[0]
    try:
        return find_file(dataset, folder)
    except HsisrError:
        if target.exists() or not (dataset.urls or _can_unpack(dataset, folder)):
            raise
    if archive := find_archive(dataset, folder):
        unpack(dataset, archive, target)
    else:
        download(dataset, target, allow_large=allow_large_download, progress=progress)
    return find_file(dataset, folder)


def _can_unpack(dataset: Dataset, folder: Path) -> bool:
    return bool(find_archive(dataset, folder)) and not (folder / dataset.files[0]).exists()


def take_subset(dataset: Dataset, whole: Source) -> Source:
    """Apply the data set's crop, dropped bands and wavelengths to its file."""
    rows, cols, count = whole.shape
    crop = dataset.crop or Crop(rows=rows, cols=cols)
    if crop.row + crop.rows > rows or crop.col + crop.cols > cols:
        dataset.entry.fail("crop", f"it reaches outside the {rows}×{cols} pixels of {whole.name}.")
    bands = tuple(band for band in range(count) if band not in dataset.drop_bands)
    if not bands or max(dataset.drop_bands, default=0) >= count:
        dataset.entry.fail(
            "drop_bands", f"{whole.name} has bands 1 to {count}, and at least one must remain."
        )
    window = PixelWindow(0, 0, crop.rows, crop.cols).moved(crop.row, crop.col)
    part = SomeBands(Cutout(whole, window), bands)
    wavelengths = _declared_wavelengths(dataset, count, bands) or part.metadata.wavelengths
    metadata = replace(part.metadata, wavelengths=wavelengths)
    gain = dataset.gains.get(dataset.scene or "")
    return Relabelled(Multiple(part, gain) if gain else part, metadata, dataset.name)


def _declared_wavelengths(
    dataset: Dataset, count: int, bands: tuple[int, ...]
) -> tuple[float, ...] | None:
    declared = dataset.wavelengths
    if declared is None:
        return None
    if isinstance(declared, EvenlySpaced):
        values = np.linspace(declared.first, declared.last, count)
    else:
        values = np.array(read_wavelengths(declared) if isinstance(declared, Path) else declared)
    if len(values) not in (count, len(bands)):
        dataset.entry.fail(
            "wavelengths", f"{len(values)} are given, but the file has {count} bands."
        )
    values = values * nanometres_factor(values)
    return tuple((values[list(bands)] if len(values) == count else values).tolist())
