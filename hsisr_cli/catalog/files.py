"""Finding a data set's file on this machine, and telling it from others of the same name."""

import hashlib
import os
from pathlib import Path

from hsisr_cli import inputs, io
from hsisr_cli.catalog.datasets import Dataset
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs.collections import Scenes, is_pattern, matched_scenes, scenes_of, stack_in
from hsisr_cli.raster import Source

DATA_DIR_VARIABLE = "HSISR_DATA_DIR"


def data_folder(given: str | os.PathLike[str] | None = None) -> Path:
    """The folder that was asked for, or the environment's, or the user's cache."""
    chosen = given or os.environ.get(DATA_DIR_VARIABLE)
    if chosen:
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("hsisr", appauthor=False)


def find_file(dataset: Dataset, folder: Path) -> tuple[Path, Source]:
    """The first candidate that opens with the declared shape. The error says why none did."""
    reasons = []
    for path in _candidates(dataset, folder):
        try:
            return path, open_file(dataset, path)
        except UsageError:
            raise
        except HsisrError as error:
            reasons.append(str(error))
    catalog = dataset.entry.path
    beside = f", nor beside {catalog}" if dataset.folder == catalog.parent else ""
    raise HsisrError(" ".join(reasons) or f"{dataset.files[0]} is not in {folder}{beside}.")


def find_archive(dataset: Dataset, folder: Path) -> Path | None:
    """The data set's archive, if it is already on this machine."""
    path = folder / dataset.archive if dataset.archive else None
    return path if path and path.is_file() else None


def open_file(dataset: Dataset, path: Path) -> Source:
    """Open the data set's file. For a collection, open the named scene, or else the first."""
    if dataset.scenes:
        scenes = scenes_in(dataset, path)
        if dataset.scene not in (None, *scenes):
            raise UsageError(f"There is no scene {dataset.name}. Choose from {', '.join(scenes)}.")
        path = scenes[dataset.scene or min(scenes)]
    hint = inputs.ShapeHint(*dataset.shape) if dataset.shape else None
    if listed := listed_scenes(dataset, path):
        first = next(iter(listed.values()))()
        source = next(image for image in (first.reference, first.lr) if image)
    else:
        source = inputs.open_cube(
            path, variable=dataset.variable, axes=dataset.axes, nodata=dataset.nodata, hint=hint
        )
    if dataset.shape and source.shape != dataset.shape:
        found, wanted = ("×".join(map(str, shape)) for shape in (source.shape, dataset.shape))
        raise HsisrError(f"{path} holds a {found} cube, not the {wanted} of {dataset.name}.")
    return source


def listed_scenes(dataset: Dataset, path: Path) -> Scenes | None:
    """The scenes of an entry that has its own pair, a pattern or a file of four axes."""
    options = io.ReadOptions(dataset.variable, dataset.axes, dataset.nodata)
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


def sha256_of(path: Path) -> str:
    """The file's SHA-256 checksum, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def has_declared_checksum(dataset: Dataset, path: Path) -> bool:
    """Whether the file has the declared checksum, or none is declared."""
    return dataset.sha256 is None or not path.is_file() or sha256_of(path) == dataset.sha256


def remedy(dataset: Dataset, folder: Path) -> str:
    """A sentence that says which file to put where."""
    free = [name for name in dataset.files if not (folder / name).exists()] or dataset.files
    shape = f" ({'×'.join(map(str, dataset.shape))})" if dataset.shape else ""
    archive = f" or {dataset.archive}" if dataset.archive else ""
    origin = f", from {dataset.urls[0]}" if dataset.urls else "; it has no download address."
    return f"Put {free[0]}{shape}{archive} in {folder}{origin}"


def _candidates(dataset: Dataset, folder: Path) -> list[Path]:
    paths = (
        (place / Path(name).expanduser()).absolute()
        for place in (dataset.folder, folder)
        for name in dataset.files
    )
    return [path for path in dict.fromkeys(paths) if path.exists() or is_pattern(path)]
