"""A fusion from start to end. The command, the function and the benchmark all come through here."""

from contextlib import closing
from typing import TypeVar

from hsisr_cli.parallel.machine import one_blas_thread
from hsisr_cli.pipeline.destinations import Destination
from hsisr_cli.pipeline.options import FusionOptions, asks_for_good
from hsisr_cli.pipeline.solve.blocks import Assembler, FinishedBlock
from hsisr_cli.pipeline.solve.job import Job, start_workers
from hsisr_cli.pipeline.solve.planning import TilePlan, make_plan, with_good_bands
from hsisr_cli.pipeline.surveying import survey_pair
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Source

T = TypeVar("T")


class Observer:
    """Looks at the blocks on their way, as a report does. This one does nothing."""

    maps_missed = False

    def prepare(self, plan: TilePlan) -> None:
        """Called before the survey, which leaves the other cores idle."""

    def start(self, job: Job) -> None:
        pass

    def see(self, block: FinishedBlock) -> None:
        pass

    def conclude(self) -> None:
        """Called before the result appears, which an error here prevents."""


def fuse_sources(
    hsi: Source,
    msi: Source,
    options: FusionOptions,
    destination: Destination[T],
    progress: Progress = no_progress,
    observer: Observer | None = None,
) -> T:
    # Find the ratio and the common area, and cut that into tiles that fit in memory.
    pairing = options.pair.pair(hsi, msi)
    plan = make_plan(pairing, options.recipe, options.resources, in_memory=destination.in_memory)
    observer = observer or Observer()
    observer.prepare(plan)

    with destination.tile_store(plan) as store, start_workers(plan) as workers:
        # Learn from a sample all that the tiles must agree on: bands, alignment, sensors, faults.
        with one_blas_thread():
            survey = survey_pair(
                pairing, options.sensors, options.pair, to_fuse=options.recipe.method.uses_msi
            )
        if asks_for_good(options.resources.output_bands):
            plan = with_good_bands(plan, survey.informative)

        job = Job(plan, survey, store, maps_missed=observer.maps_missed)
        assembler = Assembler(plan, survey.hsi_bands)
        observer.start(job)
        with destination.open(job) as writer, closing(job.solve(progress, workers)) as tiles:
            # The workers align, screen and solve each tile, as `solve_tile` says.
            for tile, solved in tiles:
                block = assembler.finish(tile, solved)
                observer.see(block)
                writer.write(block.with_bands(plan.bands))
            assembler.announce_warnings()
            observer.conclude()
    return writer.result()
