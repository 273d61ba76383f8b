"""Fusing two images straight into files, so that the result never has to fit in memory."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hsisr_cli.errors import UsageError
from hsisr_cli.io import CubeWriter, atomic_path, check_output, create_cube
from hsisr_cli.io.locations import is_stream
from hsisr_cli.io.outputs import output_files
from hsisr_cli.io.writing import STALE_SIDECARS, output_format
from hsisr_cli.pipeline.options import PairOptions, Recipe, Resources, SensorOptions
from hsisr_cli.pipeline.sensors.saved import save_sensors
from hsisr_cli.pipeline.tiles.job import Job
from hsisr_cli.pipeline.tiles.planning import TilePlan, check_disk, make_plan
from hsisr_cli.pipeline.tiles.quality import BAND_NAMES
from hsisr_cli.pipeline.tiles.store import TileFolder, TileStore, resumable_tiles
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Metadata, Source


@dataclass(frozen=True)
class Outputs:
    """Where the results go. Each may be ``-``, for standard output."""

    fused: str
    uncertainty: str | None = None
    sensors: str | None = None
    overwrite: bool = False
    resume: bool = False
    quality: str | None = None

    @property
    def cubes(self) -> list[str]:
        return [path for path in (self.fused, self.uncertainty) if path is not None]

    @property
    def rasters(self) -> list[str]:
        return self.cubes if self.quality is None else [*self.cubes, self.quality]

    def check(self, *inputs: Source | str | os.PathLike[str] | None) -> None:
        """Refuse now what could not or must not be written at the end."""
        paths = self.rasters if self.sensors is None else [*self.rasters, self.sensors]
        files = [file.resolve() for path in paths for file in output_files(path)]
        if repeated := [file for file in files if files.count(file) > 1]:
            raise UsageError(f"Two outputs would both go to {repeated[0].name}. Rename one.")
        if self.resume and is_stream(self.fused):
            raise UsageError("--resume finds finished tiles beside the output, so name a file.")
        for path in self.rasters:
            output_format(path)
        for path in paths:
            check_output(path, overwrite=self.overwrite, inputs=inputs)


def fuse_to_files(
    lr: Source,
    hr: Source,
    outputs: Outputs,
    recipe: Recipe,
    sensors: SensorOptions,
    options: PairOptions,
    resources: Resources,
    progress: Progress,
) -> None:
    """As `fuse`, with each block written as soon as it is finished. Check the outputs first."""
    plan = make_plan(options.pair(lr, hr), recipe, resources, in_memory=False)
    room = [(_place(path), plan.bytes_for(plan.area.pixels)) for path in outputs.cubes]
    with ExitStack() as stack:
        store = stack.enter_context(_tile_store(plan, outputs))
        check_disk(room)
        job = Job(plan, sensors, options)
        if isinstance(store, TileFolder):
            pixels = sum(tile.extent.pixels for tile in job.unsolved(store))
            check_disk([*room, (store.path, plan.bytes_for(pixels) * recipe.layers)])
        writers = [
            stack.enter_context(_create(path, plan.shape, about, outputs, store))
            for path, about in zip(outputs.cubes, job.metadata, strict=True)
        ]
        shape = *plan.area.shape, len(BAND_NAMES)
        mapper = outputs.quality and stack.enter_context(
            _create(outputs.quality, shape, job.quality_metadata, outputs, store)
        )
        for window, layers, quality in stack.enter_context(closing(job.run(store, progress))):
            for writer, layer in zip(writers, layers, strict=False):
                writer.write(window.top, window.left, layer)
            if mapper:
                mapper.write(window.top, window.left, quality)
        if outputs.sensors is not None:
            save_sensors(outputs.sensors, job.survey.sensors)


@contextmanager
def _tile_store(plan: TilePlan, outputs: Outputs) -> Iterator[TileStore]:
    if not plan.is_tiled:
        yield {}
    elif is_stream(outputs.fused):
        with tempfile.TemporaryDirectory(prefix="hsisr-") as folder:
            yield TileFolder(Path(folder), resume=False)
    else:
        beside = Path(f"{_place(outputs.fused)}.tiles")
        with resumable_tiles(beside, resume=outputs.resume) as tiles:
            yield tiles


@contextmanager
def _create(
    path: str, shape: tuple[int, int, int], metadata: Metadata, outputs: Outputs, store: TileStore
) -> Iterator[CubeWriter]:
    """A tiled result is drafted among its tiles, so that a killed run strands no huge file."""
    if not isinstance(store, TileFolder) or is_stream(path):
        with create_cube(path, shape, metadata, overwrite=outputs.overwrite) as writer:
            yield writer
        return
    draft = Path(tempfile.mkdtemp(dir=store.drafts), Path(path).name)
    with create_cube(draft, shape, metadata) as writer:
        yield writer
    check_output(path, overwrite=outputs.overwrite)
    targets = output_files(path)
    for made, target in zip(output_files(draft), targets, strict=True):
        with atomic_path(target) as temporary:
            shutil.move(made, temporary)
    for suffix in STALE_SIDECARS:
        Path(f"{targets[0]}{suffix}").unlink(missing_ok=True)


def _place(output: str) -> Path:
    """Where an output takes up room: a stream is put together in the temporary folder."""
    return Path(tempfile.gettempdir(), "stream") if is_stream(output) else Path(output).expanduser()
