"""`simulate`."""

import os
from pathlib import Path
from typing import Any, Unpack, overload

from hsisr_cli import values
from hsisr_cli.api.inputs import own_catalog
from hsisr_cli.api.keywords import filled, spelled_out
from hsisr_cli.api.options import SimulateKeywords
from hsisr_cli.catalog import load_catalog, open_dataset
from hsisr_cli.catalog.opening import data_folder
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs.collections import is_pattern, scenes_of
from hsisr_cli.io import ReadOptions, check_output
from hsisr_cli.io.formats.array_writers import BUNDLE_FORMATS
from hsisr_cli.io.guards import PathLike, guarding_files
from hsisr_cli.pipeline.opening import Image, as_source, with_wavelengths
from hsisr_cli.pipeline.simulate import (
    Simulation,
    SimulationProtocol,
    find_dataset,
    output_paths,
    plan_simulation,
    write_simulation,
    write_together,
)
from hsisr_cli.pipeline.training import TEST, TrainingSplit, write_training_sets
from hsisr_cli.progress import as_progress
from hsisr_cli.raster import Source


@overload
def simulate(
    scene: Image, *, output: PathLike, **keywords: Unpack[SimulateKeywords]
) -> list[Path]: ...
@overload
def simulate(
    scene: Image, *, output: None = None, **keywords: Unpack[SimulateKeywords]
) -> Simulation: ...
@guarding_files
@spelled_out
def simulate(
    scene: Image, *, output: PathLike | None = None, **keywords: Unpack[SimulateKeywords]
) -> Simulation | list[Path]:
    """Degrade a scene into the two images that `fuse` takes, as in Wald's protocol.

    What is left as None comes from the data set's own protocol, or else from a logged default.

    Args:
        scene: A data set's name, a path, a Cube, a DataArray or a (rows, cols, bands) array.
        output: A folder to stream `lr.tif`, `hr.tif` and `reference.tif` to. Or one `.mat`, `.h5`
            or `.npz` file for all three, with the response and the kernel.

    Keyword Args:
        keywords: One for each flag of the command.

    Returns:
        The three images, or with `output` the paths of the files.

    Examples:
        >>> lr, hr, reference = hsisr.simulate("indian-pines", ratio=4, snr_hsi="none")
        >>> lr.shape
        (36, 36, 200)
    """
    given: dict[str, Any] = {key: value for key, value in keywords.items() if value is not None}
    known = own_catalog(given.get("catalog")) or load_catalog()
    reading = filled(ReadOptions, given | {"flags": "--"})
    chosen = filled(SimulationProtocol, {**known.protocol(given.get("protocol")), **given})
    dataset = find_dataset(scene, known)
    split = None
    if "patches" in given:
        split = TrainingSplit(given["patches"], given.get("stride"), given.get("test"))
    elif given.keys() & {"stride", "test"}:
        raise UsageError("--stride and --test are for training data. Give --patches too.")
    overwrite = given.get("overwrite", False)
    paths = _planned_outputs(output, given.get("format"), split, overwrite=overwrite)
    wavelengths, folder = given.get("wavelengths"), data_folder(given.get("data_dir"))
    allow_large, progress = given.get("allow_large_download", False), given.get("progress")
    if dataset and reading != ReadOptions():
        raise UsageError(f"--variable, --axes and --nodata are for files, not for {dataset.name}.")
    chosen = chosen.completed_by(dataset) if dataset else chosen
    downloading = as_progress(given.get("download_progress"))
    if split:
        from hsisr_cli.benchmarking.scenes import Library

        fetching = False, allow_large, downloading
        library = Library(known, folder, *fetching, wavelengths, {"reference": reading})
        scenes = library.references(scene)
        write_training_sets(scenes, split, chosen, known, paths[0].parent, as_progress(progress))
        return paths
    if dataset:
        source = open_dataset(
            dataset, folder, catalog=known, allow_large_download=allow_large, progress=downloading
        )
    else:
        source = _one_scene(scene, reading)
    images = plan_simulation(with_wavelengths(source, wavelengths), chosen, known)
    if not paths:
        return Simulation(*(image.load() for image in images))
    if len(paths) == 1:
        write_together(images, paths[0])
    else:
        write_simulation(images, paths[0].parent, as_progress(progress))
    return paths


def _one_scene(scene: Image, reading: ReadOptions) -> Source:
    try:
        return as_source(scene, "scene", reading)
    except HsisrError:
        is_folder = isinstance(scene, str | os.PathLike) and Path(scene).is_dir()
        if (is_folder or is_pattern(scene)) and len(scenes_of(str(scene), reading)) > 1:
            raise UsageError(
                f"{scene!s} is a collection of scenes. Give one of its files, or add --patches."
            ) from None
        raise


def _planned_outputs(
    output: PathLike | None, format: str | None, split: TrainingSplit | None, *, overwrite: bool
) -> list[Path]:
    """The files to write, which are checked before any work."""
    if output is None:
        if format or split:
            raise UsageError("format= and patches= describe files, so give output= too.")
        return []
    place = Path(output).expanduser()
    named = None if place.is_dir() else place.suffix.lower().lstrip(".")
    is_file = named in BUNDLE_FORMATS
    kind = format and values.checked("format", format, values.one_of("tif", *BUNDLE_FORMATS))
    if split and (is_file or kind not in (None, "h5")):
        raise UsageError("--patches writes train.h5 and test.h5. Give a folder, and no --format.")
    if is_file and kind not in (None, named):
        raise UsageError(f"{place} is not a .{kind} file. Leave out --format, or give a folder.")
    if split:
        paths = [place / name for name in split.files]
        if split.test is None and (place / TEST).exists():
            raise HsisrError(
                f"{place / TEST} exists, and the new patches could hold its pixels. Give --test, "
                "or another folder."
            )
    elif is_file or kind in BUNDLE_FORMATS:
        paths = [place if is_file else place / f"simulation.{kind}"]
    else:
        paths = output_paths(place)
    for path in paths if paths[0].parent.exists() else ():
        check_output(path, overwrite=overwrite)
    return paths
