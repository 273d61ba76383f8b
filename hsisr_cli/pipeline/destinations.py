"""Where a fusion's blocks go: into arrays, or straight into files so that no size is too large."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from hsisr_cli.errors import UsageError
from hsisr_cli.io import CubeWriter, check_output, create_cube
from hsisr_cli.io.encoding import Encoding
from hsisr_cli.io.guards import PathLike, claim, exclusive, scratch_folder
from hsisr_cli.io.outputs import changed_files, check_room, place_of
from hsisr_cli.io.paths import is_stream
from hsisr_cli.io.writing import PLAIN, bytes_per_value, check_shape, output_format
from hsisr_cli.notices import Notice
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.pipeline.records import recorded_warnings, save_sensors
from hsisr_cli.pipeline.solve.blocks import QUALITY_BANDS, FinishedBlock
from hsisr_cli.pipeline.solve.job import Job
from hsisr_cli.pipeline.solve.planning import TilePlan
from hsisr_cli.pipeline.solve.store import TileFolder, TileStore, resumable_tiles
from hsisr_cli.raster import Array, Cube, Metadata
from hsisr_cli.sensing.model import SensorModel

T_co = TypeVar("T_co", covariant=True)

_SMALLER = " Or ask for less, with --resolution, --area or --window."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fusion(Cube):
    """A fused float32 Cube: the bands and units of the coarse image, on the sharp image's grid.

    Attributes:
        sensors: The model that was used. Bands that were set aside have NaN for their noise.
        uncertainty: The standard error of each value, if it was asked for.
        quality: (rows, cols, 2): how far the sharp image was used, and the reason if it was not.
        notices: The warnings, each with its message and its code.
        verdict: Whether the fusion helped, if a report was asked for.
    """

    sensors: SensorModel
    uncertainty: Array | None = None
    quality: Array | None = None
    verdict: Verdict | None = None
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class SavedFusion:
    """A fused image that went straight to a file. It can be given wherever a path can.

    Attributes:
        path: The file.
        shape: (rows, cols, bands).
        sensors: The model that was used.
        notices: The warnings, each with its message and its code.
        verdict: Whether the fusion helped, if a report was asked for.
    """

    path: Path
    shape: tuple[int, int, int]
    sensors: SensorModel = field(repr=False)
    verdict: Verdict | None = None
    notices: tuple[Notice, ...] = ()

    def __fspath__(self) -> str:
        return str(self.path)


@dataclass(frozen=True)
class BlockWriter(Generic[T_co]):
    """The ``result`` is complete once every block is written."""

    write: Callable[[FinishedBlock], None]
    result: Callable[[], T_co]


class Destination(Protocol[T_co]):
    in_memory: ClassVar[bool]

    def check(self) -> None:
        """Refuse now what could not or must not be written at the end."""

    def tile_store(self, plan: TilePlan) -> AbstractContextManager[TileStore]:
        """Where solved tiles wait. It refuses a plan that there is no room for."""

    def open(self, job: Job) -> AbstractContextManager[BlockWriter[T_co]]:
        """Files appear when it is left without an error."""


@dataclass(frozen=True)
class InMemory:
    """Only the sensors and the report may go to files."""

    in_memory: ClassVar[bool] = True

    sensors: PathLike | None = None
    report: PathLike | None = None
    overwrite: bool = False

    def check(self) -> None:
        _check_all([self.sensors, self.report], self.overwrite)

    def tile_store(self, plan: TilePlan) -> AbstractContextManager[TileStore]:
        return nullcontext({})

    @contextmanager
    def open(self, job: Job) -> Iterator[BlockWriter[Fusion]]:
        plan, described, cubes = job.plan, job.metadata[0], list[Array]()
        if plan.is_tiled:
            shapes = (*plan.area.shape, len(QUALITY_BANDS)), *[plan.shape] * plan.recipe.layers
            cubes += [np.full(shape, np.nan, np.float32) for shape in shapes]

        def write(block: FinishedBlock) -> None:
            parts = block.quality, *block.layers
            if not plan.is_tiled:
                cubes.extend(map(np.ascontiguousarray, parts))
                return
            for cube, part in zip(cubes, parts, strict=False):
                cube[block.window.slices] = part

        def result() -> Fusion:
            quality, fused, *errors = cubes
            return Fusion(
                fused,
                replace(described, record={**described.record, **recorded_warnings()}),
                "the fused image",
                sensors=job.survey.sensors,
                uncertainty=errors[0] if errors else None,
                quality=quality,
            )

        yield BlockWriter(write, result)
        if self.sensors is not None:
            save_sensors(self.sensors, job.survey.sensors)


@dataclass(frozen=True)
class InFiles:
    """Each path may be ``-``, for standard output."""

    in_memory: ClassVar[bool] = False

    fused: PathLike
    uncertainty: PathLike | None = None
    quality: PathLike | None = None
    sensors: PathLike | None = None
    report: PathLike | None = None
    overwrite: bool = False
    resume: bool = False
    encoding: Encoding = PLAIN

    def check(self) -> None:
        if self.resume and is_stream(self.fused):
            raise UsageError("--resume finds finished tiles beside the output, so name a file.")
        for path in filter(None, (*self._cubes, self.quality)):
            output_format(path, self._encoding_of(path))
        _check_all([*self._cubes, self.quality, self.sensors, self.report], self.overwrite)

    @contextmanager
    def tile_store(self, plan: TilePlan) -> Iterator[TileStore]:
        for path in self._cubes:
            check_shape(path, plan.shape)
        with ExitStack() as stack:
            store: TileStore = {}
            if not is_stream(self.fused):
                busy = f"Another run is writing {self.fused}. Wait for it, or use another name."
                stack.enter_context(exclusive(place_of(self.fused).resolve(), busy))
            if plan.is_tiled and is_stream(self.fused):
                store = TileFolder(stack.enter_context(scratch_folder()), resume=False)
            elif plan.is_tiled:
                beside = Path(f"{place_of(self.fused)}.tiles")
                claim(beside, beside, promised=False)
                store = stack.enter_context(resumable_tiles(beside, resume=self.resume))
            check_room(self._room(plan.shape), _SMALLER)
            yield store

    @contextmanager
    def open(self, job: Job) -> Iterator[BlockWriter[SavedFusion]]:
        plan, drafts = job.plan, None
        if isinstance(job.store, TileFolder):
            # The result is drafted among its tiles, so that a killed run strands no huge file.
            drafts = job.store.drafts
            tiles = plan.bytes_for(sum(tile.extent.pixels for tile in job.unsolved()))
            check_room(
                [*self._room(job.plan.shape), (drafts, tiles * plan.recipe.layers)], _SMALLER
            )
        with ExitStack() as stack:

            def create(path: PathLike, bands: int, metadata: Metadata) -> CubeWriter:
                shape = *plan.area.shape, bands
                return stack.enter_context(
                    create_cube(
                        path,
                        shape,
                        metadata,
                        encoding=self._encoding_of(path),
                        overwrite=self.overwrite,
                        drafts=drafts,
                        threads=plan.threads and plan.jobs * plan.threads,
                    )
                )

            # The last to be created is the first to appear, so no side output can cost the result.
            mapper = self.quality and create(self.quality, len(QUALITY_BANDS), job.quality_metadata)
            described = reversed(list(zip(self._cubes, job.metadata, strict=True)))
            writers = [create(path, plan.shape[2], metadata) for path, metadata in described][::-1]

            def write(block: FinishedBlock) -> None:
                for writer, layer in zip(writers, block.layers, strict=False):
                    writer.write(*block.window[:2], layer)
                if mapper:
                    mapper.write(*block.window[:2], block.quality)

            saved = SavedFusion(Path(self.fused), plan.shape, job.survey.sensors)
            yield BlockWriter(write, lambda: saved)
            writers[0].late_record = recorded_warnings()
        if self.sensors is not None:
            save_sensors(self.sensors, job.survey.sensors)

    @property
    def _cubes(self) -> list[PathLike]:
        return [path for path in (self.fused, self.uncertainty) if path is not None]

    def _encoding_of(self, path: PathLike) -> Encoding:
        """Errors and shares are too small for the result's own steps, so they stay floats."""
        if path == self.fused:
            return self.encoding
        is_alike = Path(path).suffix == Path(self.fused).suffix
        return replace(self.encoding, dtype="float32") if is_alike else PLAIN

    def _room(self, shape: tuple[int, int, int]) -> list[tuple[PathLike, int]]:
        sizes = (bytes_per_value(path, self._encoding_of(path)) for path in self._cubes)
        return [
            (path, math.prod(shape) * size) for path, size in zip(self._cubes, sizes, strict=True)
        ]


def _check_all(outputs: Sequence[PathLike | None], overwrite: bool) -> None:
    paths = [path for path in outputs if path is not None]
    files = [file.resolve() for path in paths for file in changed_files(path)]
    if repeated := [
        file for file in files if sum(file.is_relative_to(other) for other in files) > 1
    ]:
        raise UsageError(f"Two outputs would both go to {repeated[0].name}. Rename one.")
    for path in paths:
        check_output(path, overwrite=overwrite)
