"""Opening a data set: its file is found, unpacked or fetched, and cut to the part that is used."""

import hashlib
import logging
import os
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from hsisr_cli import inputs
from hsisr_cli.catalog.schema import Catalog, Crop, Dataset, WavelengthRange, load_catalog
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs.collections import Scenes, is_pattern, matched_scenes, scenes_of, stack_in
from hsisr_cli.io import atomic_path
from hsisr_cli.io.formats.archives import extract_matching, extract_member, member_names
from hsisr_cli.io.guards import exclusive
from hsisr_cli.io.metadata import nanometres_factor
from hsisr_cli.io.spectral_tables import read_wavelengths
from hsisr_cli.notices import warn
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Cutout, PixelWindow, Source
from hsisr_cli.raster.derived import BandSubset, Relabelled, ScaledImage
from hsisr_cli.wording import describe_bytes

DATA_DIR_VARIABLE = "HSISR_DATA_DIR"


LARGE_DOWNLOAD_BYTES = 500_000_000
_CHUNK_BYTES = 2**16

logger = logging.getLogger(__name__)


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
        return None if _archive_to_unpack(dataset, folder) else str(error)
    return None


def obtain_file(
    dataset: Dataset, folder: Path, allow_large_download: bool, progress: Progress
) -> tuple[Path, Source]:
    """Find the file, or else unpack or download it. A file of its name is never replaced."""
    target = folder / dataset.files[0]
    try:
        return find_file(dataset, folder)
    except HsisrError:
        archive = _archive_to_unpack(dataset, folder)
        if target.exists() or not (dataset.urls or archive):
            raise
    if archive:
        logger.info("Unpacking %s from %s.", target.name, archive)
        with atomic_path(target) as staged:
            _install(dataset, archive, staged)
    else:
        _download(dataset, target, _Meter(progress, allow_large_download))
    return find_file(dataset, folder)


def _archive_to_unpack(dataset: Dataset, folder: Path) -> Path | None:
    """The data set's archive, if it is already on this machine and its file is not."""
    path = folder / dataset.archive if dataset.archive else None
    return path if path and path.is_file() and not (folder / dataset.files[0]).exists() else None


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
    part = BandSubset(Cutout(whole, window), bands)
    wavelengths = _declared_wavelengths(dataset, count, bands) or part.metadata.wavelengths
    metadata = replace(part.metadata, wavelengths=wavelengths)
    gain = dataset.gains.get(dataset.scene or "")
    return Relabelled(ScaledImage(part, gain) if gain else part, metadata, dataset.name)


def _declared_wavelengths(
    dataset: Dataset, count: int, bands: tuple[int, ...]
) -> tuple[float, ...] | None:
    declared = dataset.wavelengths
    if declared is None:
        return None
    if isinstance(declared, WavelengthRange):
        values = np.linspace(declared.first, declared.last, count)
    else:
        values = np.array(read_wavelengths(declared) if isinstance(declared, Path) else declared)
    if len(values) not in (count, len(bands)):
        dataset.entry.fail(
            "wavelengths", f"{len(values)} are given, but the file has {count} bands."
        )
    values = values * nanometres_factor(values)
    return tuple((values[list(bands)] if len(values) == count else values).tolist())


def data_folder(given: str | os.PathLike[str] | None = None) -> Path:
    """The folder that was asked for, or the environment's, or the user's cache."""
    chosen = given or os.environ.get(DATA_DIR_VARIABLE)
    if chosen:
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("hsisr", appauthor=False)


def find_file(dataset: Dataset, folder: Path) -> tuple[Path, Source]:
    """The first candidate that opens with the declared shape. The error says why none did."""
    reasons, places = [], product((dataset.folder, folder), dataset.files)
    for path in dict.fromkeys((at / Path(name).expanduser()).absolute() for at, name in places):
        try:
            if path.exists() or is_pattern(path):
                return path, open_file(dataset, path)
        except UsageError:
            raise
        except HsisrError as error:
            reasons.append(str(error))
    catalog = dataset.entry.path
    beside = f", nor beside {catalog}" if dataset.folder == catalog.parent else ""
    raise HsisrError(" ".join(reasons) or f"{dataset.files[0]} is not in {folder}{beside}.")


def open_file(dataset: Dataset, path: Path) -> Source:
    """Open the data set's file. For a collection, open the named scene, or else the first."""
    if dataset.scenes:
        scenes = scenes_in(dataset, path)
        if dataset.scene not in (None, *scenes):
            raise UsageError(f"There is no scene {dataset.name}. Choose from {', '.join(scenes)}.")
        path = scenes[dataset.scene or min(scenes)]
    if listed := listed_scenes(dataset, path):
        first = next(iter(listed.values()))()
        source = next(image for image in (first.reference, first.lr) if image)
    else:
        source = inputs.open_cube(path, dataset.reading, dataset.shape)
    if dataset.shape and source.shape != dataset.shape:
        found, wanted = ("×".join(map(str, shape)) for shape in (source.shape, dataset.shape))
        raise HsisrError(f"{path} holds a {found} cube, not the {wanted} of {dataset.name}.")
    return source


def listed_scenes(dataset: Dataset, path: Path) -> Scenes | None:
    """The scenes of an entry that has its own pair, a pattern or a file of four axes."""
    options = dataset.reading
    if dataset.lr and dataset.hr:
        lr, hr = (dataset.folder / Path(name).expanduser() for name in (dataset.lr, dataset.hr))
        return matched_scenes({"lr": lr, "hr": hr, "reference": path}, {"reference": options})
    if is_pattern(path) or stack_in(path, "reference", dataset.variable):
        return scenes_of(path, options)
    return None


def scenes_in(dataset: Dataset, folder: Path) -> dict[str, Path]:
    """The files of a collection's scenes, by name. Text that all names share is removed."""
    pattern = dataset.scenes or "*"
    found = (path for path in folder.rglob(pattern) if not path.name.startswith("."))
    # An archive may hold a scene's folder inside another of the same name. The inner one wins.
    scenes = {path.name.removesuffix(pattern.rpartition("*")[2]): path for path in sorted(found)}
    if not scenes:
        raise HsisrError(f"{folder} holds no scene of the form {pattern}.")
    return scenes


def has_declared_checksum(dataset: Dataset, path: Path) -> bool:
    """Whether the file has the declared checksum, or none is declared."""
    if dataset.sha256 is None or not path.is_file():
        return True
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == dataset.sha256


def remedy(dataset: Dataset, folder: Path) -> str:
    """A sentence that says which file to put where."""
    free = [name for name in dataset.files if not (folder / name).exists()] or dataset.files
    shape = f" ({'×'.join(map(str, dataset.shape))})" if dataset.shape else ""
    archive = f" or {dataset.archive}" if dataset.archive else ""
    origin = f", from {dataset.urls[0]}" if dataset.urls else "; it has no download address."
    return f"Put {free[0]}{shape}{archive} in {folder}{origin}"


class _ConsentNeededError(HsisrError):
    """Unlike a mirror's failure, this is no reason to try the next one."""


@dataclass
class _Meter:
    """What pooch takes for a progress bar. It also stops a download that proves to be large."""

    progress: Progress
    allow_large: bool
    total: int = 0
    done: int = 0

    def check(self, size: int) -> None:
        if size > LARGE_DOWNLOAD_BYTES and not self.allow_large:
            raise _ConsentNeededError(
                f"The download is {describe_bytes(size)}: add --allow-large-download to agree."
            )

    def update(self, count: int) -> None:
        self.done += count
        self.check(max(self.done, self.total))
        if self.total:
            self.progress(min(self.done, self.total), self.total)

    def reset(self) -> None:
        self.done = 0

    close = reset


def _download(dataset: Dataset, target: Path, meter: _Meter) -> None:
    """Try each mirror until one gives a file with the declared checksum and shape."""
    meter.check(dataset.size_bytes or 0)
    target.parent.mkdir(parents=True, exist_ok=True)
    failures = []
    with exclusive(target, f"Another run is downloading {dataset.name}. Wait for it to end."):
        for url in dataset.urls:
            host = url.split("/")[2].rpartition("@")[2]
            logger.info("Downloading %s from %s.", dataset.archive or target.name, host)
            try:
                with atomic_path(target) as staged:
                    received = staged.with_name(dataset.archive or staged.name)
                    _retrieve(url, received, dataset.archive_sha256, replace(meter))
                    return _install(dataset, received, staged, is_download=True)
            except _ConsentNeededError:
                raise
            except HsisrError as error:
                failures.append(f"{host}: {str(error).rstrip('.')}")
    raise HsisrError(f"It could not be downloaded ({'; '.join(failures)}).")


def _retrieve(url: str, file: Path, sha256: str | None, meter: _Meter) -> None:
    import pooch
    import requests

    from hsisr_cli.inputs.web import TIMEOUT_SECONDS, describe_failure

    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(meter, _CHUNK_BYTES, timeout=TIMEOUT_SECONDS)
    try:
        pooch.retrieve(url, sha256, file.name, file.parent, downloader=downloader)
    except requests.RequestException as error:
        raise HsisrError(describe_failure(error)) from error
    except ValueError as error:
        raise HsisrError("wrong checksum") from error


def _install(dataset: Dataset, received: Path, staged: Path, *, is_download: bool = False) -> None:
    """Unpack the member of the file's name, or for a folder everything, and check that it opens."""
    if dataset.archive and (staged.suffix or staged.name in member_names(received)):
        extract_member(received, staged.name, staged)
    elif dataset.archive:
        extract_matching(received, lambda name: True, staged)
    if is_download and not has_declared_checksum(dataset, staged):
        raise HsisrError("wrong checksum")
    open_file(dataset.but(scene=None), staged)
