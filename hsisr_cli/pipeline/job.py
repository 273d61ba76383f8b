"""The second pass: solving the tiles of a plan, and yielding the result block by block."""

import hashlib
import json
import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hsisr_cli._version import __version__
from hsisr_cli.cube import Array, Metadata
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.machine import limit_threads
from hsisr_cli.pipeline.options import SensorOptions
from hsisr_cli.pipeline.planning import Plan
from hsisr_cli.pipeline.records import make_record, window_to_json
from hsisr_cli.pipeline.sensors.saved import sensors_to_json
from hsisr_cli.pipeline.solving import SolvedTile, TileTask, solve_tile, solve_watched
from hsisr_cli.pipeline.survey import fusable_pixels, survey_pair
from hsisr_cli.pipeline.tile_store import TileStore
from hsisr_cli.pipeline.tiling import Tile, blend
from hsisr_cli.pipeline.users_code import in_current_folder, users_code
from hsisr_cli.pipeline.windows import Window
from hsisr_cli.pipeline.workers import run_tasks
from hsisr_cli.sensing.model import Pair
from hsisr_cli.solvers.method import Progress, no_progress
from hsisr_cli.solvers.misfit import Misfit

RECONSTRUCTION_NOTICE = (
    "is a reconstruction from the published description, not the authors' program."
)

logger = logging.getLogger(__name__)


class Block(NamedTuple):
    """A finished window of the result: its values, then perhaps their standard errors."""

    window: Window
    layers: list[Array]


class Job:
    """A plan whose scene has been surveyed. A small image is a job with one tile."""

    def __init__(self, plan: Plan, sensors: SensorOptions) -> None:
        self.plan = plan
        with limit_threads(plan.threads):
            self.survey = survey_pair(plan.pairing, sensors)
        self._users_code = users_code(plan.recipe.method_name)
        self._keys = self._scan_tiles()
        if plan.recipe.method.reconstruction:
            logger.warning("%s %s", plan.recipe.method_name, RECONSTRUCTION_NOTICE)

    @cached_property
    def metadata(self) -> list[Metadata]:
        """For each layer: the HSI's description of its bands, on the MSI's grid."""
        plan, grid = self.plan, self.plan.pairing.grid
        sensors = sensors_to_json(self.survey.sensors)
        fields = {**plan.recipe.describe(), "ratio": plan.pairing.ratio, "sensors": sensors}
        if grid is None and plan.area != plan.pairing.common:
            fields["window"] = window_to_json(plan.area, plan.pairing.msi)
        record = make_record("fuse", **fields)
        fused = replace(
            plan.pairing.hsi.metadata,
            grid=grid and grid.window(plan.area.top, plan.area.left),
            bad_bands=self.survey.hsi_bands.missing,
            record=record | {"image": "fused"},
        )
        standard_error = replace(fused, offsets=None, record=record | {"image": "uncertainty"})
        return [fused, standard_error][: plan.recipe.layers]

    def unsolved(self, store: TileStore) -> list[Tile]:
        return [tile for tile, key in self._keys.items() if key not in store]

    def run(self, store: TileStore, progress: Progress) -> Generator[Block, None, None]:
        """The blocks that hold data, row by row. Closing the generator stops the workers."""
        if reused := len(self._keys) - len(self.unsolved(store)):
            logger.info("Resuming: %d of %d tiles are finished.", reused, len(self._keys))
        elif len(store):
            logger.warning("Starting afresh: the finished tiles are of other inputs or settings.")
        with closing(self._solve(store, progress)) as arrivals:
            for window, values in blend(self._in_order(store, arrivals)):
                yield Block(window.relative_to(self.plan.area), self._layers(values))

    def _scan_tiles(self) -> dict[Tile, str]:
        """The digest of each tile that has data. Bad values are found here, before any solving."""
        recipe = self.plan.recipe
        shared = [__version__, recipe.describe(), recipe.layers, asdict(self.survey.scene)]
        seed = hashlib.sha256(json.dumps(shared, default=lambda array: array.tolist()).encode())
        for file in self._users_code:
            seed.update(file.read_bytes())
        keys = {}
        for tile in self.plan.tiles:
            task = self._task(tile)
            if task.valid.any():
                digest = seed.copy()
                digest.update(repr(tile).encode())
                for image in task.pair:
                    digest.update(image.tobytes())
                keys[tile] = digest.hexdigest()
        if not keys:
            raise HsisrError("No pixel of the window has data in both images. Choose another.")
        return keys

    def _task(self, tile: Tile) -> TileTask:
        pairing, survey = self.plan.pairing, self.survey
        hsi, msi = pairing.read(tile.coarse)
        pair = Pair(survey.hsi_bands.select(hsi), survey.msi_bands.select(msi))
        kept = tile.extent.relative_to(tile.coarse.refined(pairing.ratio))
        valid = fusable_pixels(pair)[kept.slices]
        return TileTask(pair, survey.scene, self.plan.recipe, kept, valid)

    def _solve(self, store: TileStore, progress: Progress) -> Generator[None, None, None]:
        """Put one more tile in the store at each step, whichever finishes next."""
        plan, tiles, total = self.plan, self.unsolved(store), len(self._keys)
        watched = not plan.is_tiled and plan.scheduler is None
        solve = (
            partial(solve_watched, progress=self._restoring(progress)) if watched else solve_tile
        )
        report = no_progress if watched else progress
        results = run_tasks(
            solve,
            map(self._task, tiles),
            jobs=min(plan.jobs, len(tiles)),
            scheduler=plan.scheduler,
            threads=plan.threads,
            modules=in_current_folder(self._users_code),
        )
        done = total - len(tiles)
        report(done, total)
        with closing(results):
            for index, solved in results:
                store[self._keys[tiles[index]]] = solved
                del solved
                done += 1
                report(done, total)
                yield

    def _in_order(
        self, store: TileStore, arrivals: Iterator[None]
    ) -> Iterator[tuple[Tile, Array | None]]:
        findings = _Findings()
        for tile in self.plan.tiles:
            key = self._keys.get(tile)
            while key and key not in store:
                next(arrivals)
            yield tile, findings.note(store.pop(key)) if key else None
        findings.report()

    def _layers(self, values: Array) -> list[Array]:
        return [
            self.survey.hsi_bands.restore(layer, standard_error=index > 0)
            for index, layer in enumerate(np.split(values, self.plan.recipe.layers, axis=2))
        ]

    def _restoring(self, progress: Progress) -> Progress:
        def report(done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
            progress(done, total, estimate and (lambda: self.survey.hsi_bands.restore(estimate())))

        return report


class _Findings:
    """The tiles' warnings, gathered so that each kind is given once."""

    def __init__(self) -> None:
        self._misfits: list[Misfit] = []
        self._warnings: dict[str, str] = {}

    def note(self, solved: SolvedTile) -> Array:
        self._misfits.append(solved.misfit)
        self._warnings = solved.warnings | self._warnings
        return solved.values

    def report(self) -> None:
        for message in self._warnings.values():
            logger.warning("%s", message)
        if poor := [misfit for misfit in self._misfits if misfit.warning]:
            worst = max(poor, key=lambda misfit: misfit.severity)
            count = len(self._misfits)
            where = f" This concerns {len(poor)} of {count} tiles." if count > 1 else ""
            logger.warning("%s%s", worst.warning, where)
