"""A fusion from start to end. The command, the function and the benchmark all come through here."""

from collections.abc import Iterator
from contextlib import closing
from typing import Protocol, TypeVar

from hsisr_cli.parallel.machine import one_blas_thread
from hsisr_cli.pipeline.options import FusionOptions
from hsisr_cli.pipeline.pair.choosing import asks_for_good
from hsisr_cli.pipeline.solve.job import FinishedBlock, Job, start_workers
from hsisr_cli.pipeline.solve.planning import TilePlan, make_plan, with_good_bands
from hsisr_cli.pipeline.surveying import survey_pair
from hsisr_cli.pipeline.write.destinations import Destination
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Source

T = TypeVar("T")


class Observer(Protocol):
    """Looks at the blocks on their way, as a report does."""

    def prepare(self, plan: TilePlan) -> None:
        """Called before the survey, which leaves the other cores idle."""

    def watch(self, job: Job, blocks: Iterator[FinishedBlock]) -> Iterator[FinishedBlock]: ...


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
    if observer:
        observer.prepare(plan)

    with destination.tile_store(plan) as store, start_workers(plan) as workers:
        # Learn from a sample all that the tiles must agree on: bands, alignment, sensors, faults.
        with one_blas_thread():
            survey = survey_pair(
                pairing, options.sensors, options.pair, to_fuse=options.recipe.method.uses_msi
            )
        if asks_for_good(options.resources.output_bands):
            plan = with_good_bands(plan, survey.informative)

        # Align, screen and solve each tile. Blend it with its neighbours, and hand it on.
        job = Job(plan, survey, store, maps_missed=observer is not None)
        with closing(job.run(progress, workers)) as blocks:
            seen = observer.watch(job, blocks) if observer else blocks
            return destination.receive(job, job.with_chosen_bands(seen))
