"""The second pass: solving the tiles of a plan, on any workers, so that a run can resume."""

import hashlib
import json
import logging
import time
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing
from dataclasses import asdict, replace
from functools import cached_property, partial

import numpy as np

from hsisr_cli._version import __version__
from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import warn
from hsisr_cli.parallel.machine import release_freed_memory
from hsisr_cli.parallel.threads import Workers
from hsisr_cli.parallel.workers import run_tasks, start_early, start_threads
from hsisr_cli.pipeline.records import make_record, sensors_to_json, window_to_json
from hsisr_cli.pipeline.solve.blocks import QUALITY_BANDS
from hsisr_cli.pipeline.solve.one_tile import SolvedTile, TileTask, solve_tile, solve_watched
from hsisr_cli.pipeline.solve.planning import TilePlan
from hsisr_cli.pipeline.solve.store import TileStore
from hsisr_cli.pipeline.solve.tiling import Tile
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Metadata
from hsisr_cli.sensing.prepare.preparing import has_data
from hsisr_cli.sensing.survey import Survey
from hsisr_cli.solvers.registry import in_current_folder, users_code, users_code_checksum

RECONSTRUCTION_NOTICE = (
    "is a reconstruction from the published description, not the authors' program."
)
# In seconds for all the tiles, and in bytes for one.
_NOT_WORTH_RESUMING, _SLOW_TO_SAVE = 30, 2**25
# The tile that it solves, as much again for the work, and its last tile, until that is written.
_CUBES_PER_THREAD = 3
_WORKERS_LIBRARIES = ("scipy.ndimage", "scipy.sparse")

logger = logging.getLogger(__name__)


def start_workers(plan: TilePlan) -> AbstractContextManager[Workers | None]:
    """Before the survey, which leaves the other cores idle."""
    if plan.in_threads:
        cubes = _CUBES_PER_THREAD * plan.jobs if plan.is_tiled else _CUBES_PER_THREAD / 2
        return start_threads(plan.jobs, plan.bytes_for(round(cubes * plan.tiles[0].extent.pixels)))
    return start_early(plan.jobs, plan.threads or 1, [solve_tile.__module__, *_WORKERS_LIBRARIES])


class Job:
    """A plan whose scene has been surveyed. A small image is a job with one tile."""

    def __init__(
        self, plan: TilePlan, survey: Survey, store: TileStore, *, maps_missed: bool = False
    ) -> None:
        self.plan, self.survey, self.store = plan, survey, store
        self._checked = survey.informative_of_used if maps_missed else None
        # Now, because the file may be edited while the run goes on.
        self._users_code = users_code_checksum(plan.recipe.method_name)
        self._with_data: list[Tile] = []
        self._stored: dict[Tile, str] = {}
        self._scan_tiles()
        if plan.recipe.method.reconstruction:
            warn(
                "reconstruction",
                f"{plan.recipe.method_name} {RECONSTRUCTION_NOTICE}",
                is_doubt=False,
            )

    @cached_property
    def metadata(self) -> list[Metadata]:
        """For each layer: the HSI's description of its bands, on the MSI's grid."""
        plan, grid = self.plan, self.plan.pairing.grid
        sensors = sensors_to_json(self.survey.sensors)
        fields = {**plan.recipe.describe(), "ratio": plan.pairing.ratio, "sensors": sensors}
        preparation = self.survey.preparation
        fields["align_to"] = "hr" if preparation.geometry.kept_shift is None else "lr"
        fields["screen"] = preparation.cleaning.screen
        if grid is None and plan.area != plan.pairing.common:
            fields["window"] = window_to_json(plan.area, plan.pairing.msi)
        record = make_record("fuse", **fields)
        fused = replace(
            plan.pairing.hsi.metadata.on_grid(grid and grid.window(plan.area.top, plan.area.left)),
            bad_bands=self.survey.hsi_bands.missing,
            record=record | {"image": "fused"},
        )
        fused = fused if self.plan.bands is None else fused.of_bands(self.plan.bands)
        standard_error = replace(fused, offsets=None, record=record | {"image": "uncertainty"})
        return [fused, standard_error][: plan.recipe.layers]

    @property
    def quality_metadata(self) -> Metadata:
        fused = self.metadata[0]
        record = {**fused.record, "image": "quality"}
        return Metadata(band_names=QUALITY_BANDS, grid=fused.grid, record=record)

    def unsolved(self) -> list[Tile]:
        return [tile for tile in self._with_data if tile not in self._stored]

    def solve(
        self, progress: Progress, workers: Workers | None = None
    ) -> Generator[tuple[Tile, SolvedTile | None], None, None]:
        """The tiles in order, with None for one that has no data.

        Closing the generator stops any workers that it started.
        """
        if self._stored:
            logger.info(
                "Resuming: %d of %d tiles are finished.", len(self._stored), len(self._with_data)
            )
        elif len(self.store):
            warn(
                "tiles-not-reused",
                "Starting afresh: the finished tiles are of other inputs or settings.",
                is_doubt=False,
            )
        in_memory: dict[Tile, SolvedTile | None]
        in_memory = dict.fromkeys(set(self.plan.tiles) - set(self._with_data))
        with closing(self._arrivals(progress, workers, in_memory)) as arrivals:
            for tile in self.plan.tiles:
                while tile not in self._stored and tile not in in_memory:
                    next(arrivals)
                key = self._stored.get(tile)
                yield tile, self.store.pop(key) if key else in_memory.pop(tile)

    def _scan_tiles(self) -> None:
        """Find the tiles with data, and those that are finished. Bad values show up here too."""
        for tile in self.plan.tiles:
            if not (wanted := self.plan.pairing.is_wanted(tile.extent)).any():
                continue
            task = self._task(tile)
            if has_data(task.excerpt, task.preparation.geometry)[task.kept.slices][wanted].any():
                self._with_data.append(tile)
                if len(self.store) and (key := self._key(tile, task)) in self.store:
                    self._stored[tile] = key
        if not self._with_data:
            raise HsisrError("No pixel of the chosen part has data in both images. Choose another.")

    def _key(self, tile: Tile, task: TileTask) -> str:
        """A digest of all that decides the tile's values."""
        digest = hashlib.sha256(self._settings + repr(tile).encode())
        for image in (*task.excerpt.images, *task.excerpt.faults, task.excerpt.paired.centres):
            digest.update(np.ascontiguousarray(image).data)
        return digest.hexdigest()

    @cached_property
    def _settings(self) -> bytes:
        recipe, survey = self.plan.recipe, self.survey
        shared = [
            __version__,
            recipe.describe(),
            recipe.layers,
            self._users_code,
            asdict(survey.scene),
            asdict(survey.preparation),
        ]
        return json.dumps(shared, default=lambda array: array.tolist()).encode()

    def _task(self, tile: Tile) -> TileTask:
        survey, ratio = self.survey, self.plan.pairing.ratio
        excerpt = survey.reader.read(tile.coarse, survey.preparation.geometry)
        kept = tile.extent.relative_to(tile.coarse.refined(ratio))
        return TileTask(
            excerpt, survey.preparation, survey.scene, self.plan.recipe, kept, self._checked
        )

    def _arrivals(
        self, progress: Progress, workers: Workers | None, in_memory: dict[Tile, SolvedTile | None]
    ) -> Generator[None, None, None]:
        """Put one more tile in the store at each step, whichever finishes next.

        Each worker's final one stays ``in_memory``: saving it would only keep the user waiting. So
        do the large tiles of a run that will be over soon.
        """
        plan, tiles, total = self.plan, self.unsolved(), len(self._with_data)
        watched = not plan.is_tiled and plan.scheduler is None
        solve = (
            partial(solve_watched, progress=self._restoring(progress)) if watched else solve_tile
        )
        report = no_progress if watched else progress
        running: dict[Tile, TileTask] = {}
        results = run_tasks(
            solve,
            (running.setdefault(tile, self._task(tile)) for tile in tiles),
            jobs=min(plan.jobs, len(tiles)),
            scheduler=plan.scheduler,
            threads=plan.threads,
            modules=in_current_folder(users_code(plan.recipe.method_name)),
            ready=workers,
        )
        start, resumed = time.monotonic(), total - len(tiles)
        done = resumed
        report(done, total)
        with closing(results):
            for index, solved in results:
                seconds = (time.monotonic() - start) / (done + 1 - resumed) * (total - resumed)
                is_quick = seconds < _NOT_WORTH_RESUMING and solved.values.nbytes > _SLOW_TO_SAVE
                tile = tiles[index]
                if is_quick or done + plan.jobs >= total:
                    in_memory[tile] = solved
                else:
                    self._stored[tile] = self._key(tile, running[tile])
                    self.store[self._stored[tile]] = solved
                del solved, running[tile]
                done += 1
                if done + plan.jobs > total:
                    release_freed_memory()
                report(done, total)
                yield

    def _restoring(self, progress: Progress) -> Progress:
        def report(done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
            progress(done, total, estimate and (lambda: self.survey.hsi_bands.restore(estimate())))

        return report
