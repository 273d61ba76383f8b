"""Running a plan: simulate each pair once, hand it to every method, and keep what finishes."""

import logging
import math
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from hsisr_cli.benchmark import studies
from hsisr_cli.benchmark.isolation import Request
from hsisr_cli.benchmark.measuring import Task, measure
from hsisr_cli.benchmark.plan import Plan
from hsisr_cli.benchmark.previews import Pictures, thin
from hsisr_cli.benchmark.results import (
    Comparison,
    Measurement,
    Results,
    Row,
    Run,
    Skipped,
)
from hsisr_cli.benchmark.scenes import Scene
from hsisr_cli.benchmark.store import Store, array_checksum, run_key, software, users_code
from hsisr_cli.benchmark.variants import Variant, check_setting
from hsisr_cli.catalog import Catalog, Dataset
from hsisr_cli.catalog.sections import suggest
from hsisr_cli.cube import Cube
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.pipeline.machine import available_cores
from hsisr_cli.pipeline.protocol import Protocol
from hsisr_cli.pipeline.simulate import Simulation, plan_simulation
from hsisr_cli.pipeline.workers import run_tasks
from hsisr_cli.solvers.method import Progress, no_progress
from hsisr_cli.solvers.registry import method_names

logger = logging.getLogger(__name__)


def run_benchmark(
    plan: Plan,
    scenes: Sequence[Scene],
    skipped: Sequence[Skipped],
    catalog: Catalog,
    store: Store,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Results:
    """A run that fails is recorded with its error. One that ``store`` holds is not repeated."""
    pending = [
        (scene, _empty_comparison(plan, scene, condition))
        for scene in scenes
        for condition in plan.conditions()
    ]
    comparisons = [comparison for _, comparison in pending]
    results = Results(comparisons, list(skipped), plan.seeds, plan.blind, _environment())
    cores = available_cores()
    jobs = min(jobs or cores, len(results.runs))
    threads = 1 if scheduler else max(1, cores // jobs)
    feed = _Feed(plan, catalog, store, threads, results.runs, progress)
    tasks = (task for scene, comparison in pending for task in feed.tasks(scene, comparison))
    own_files = [file for name in plan.method_names for file in users_code(name)]
    modules = [file for file in own_files if file.resolve().parent == Path.cwd().resolve()]
    with closing(
        run_tasks(measure, tasks, jobs=jobs, scheduler=scheduler, modules=modules)
    ) as done:
        for index, outcome in done:
            feed.finish(index, outcome)
    if reused := sum(run.reused for run in results.runs):
        logger.info("Reused %d of %d runs from %s.", reused, len(results.runs), store.folder)
    return results


@dataclass(eq=False)
class _Feed:
    """Makes the tasks that are still to do, one simulation at a time, and files their outcomes."""

    plan: Plan
    catalog: Catalog
    store: Store
    threads: int
    runs: list[Run]
    progress: Progress
    sent: list[tuple[str, Run, str]] = field(default_factory=list)

    def tasks(self, scene: Scene, comparison: Comparison) -> Iterator[Task]:
        for seed in self.plan.seeds:
            runs = [(s, row.variant, run) for s, row in comparison.all_rows() for run in row.runs]
            runs = [(study, variant, run) for study, variant, run in runs if run.seed == seed]
            try:
                simulation = self._simulate(scene, comparison, seed)
            except UsageError:
                raise
            except HsisrError as error:
                logger.warning("%s cannot be simulated: %s", comparison.title, error)
                for _, _, run in runs:
                    run.error = str(error)
                continue
            for study, variant, run in runs:
                task = self._task(simulation, comparison, variant, run, study)
                key = _key(task, comparison.checksums[seed])
                if not self._reuse(key, task, run):
                    self.sent.append((key, run, f"{variant.label} on {comparison.title}"))
                    self._report()
                    yield task

    def finish(self, index: int, outcome: Measurement | str) -> None:
        key, run, title = self.sent[index]
        if isinstance(outcome, str):
            run.error = outcome
            logger.warning("%s failed: %s", title, outcome)
        else:
            run.measurement = outcome
            self.store.save(key, outcome)
        self._report()

    def _report(self) -> None:
        fresh = [run for run in self.runs if not run.reused]
        self.progress(sum(run.is_finished for run in fresh), len(fresh))

    def _simulate(self, scene: Scene, comparison: Comparison, seed: int) -> Simulation:
        protocol = Protocol(**self.plan.simulation_arguments(comparison.condition), seed=seed)
        protocol = protocol.completed_by(scene.dataset) if scene.dataset else protocol
        images = plan_simulation(scene.source, protocol, self.catalog)
        simulation = Simulation(*(image.load() for image in images))
        comparison.shape = simulation.reference.shape
        comparison.protocol = _as_simulated(protocol, simulation)
        comparison.checksums[seed] = {
            name: array_checksum(image.data) for name, image in simulation._asdict().items()
        }
        if self._is_first(comparison, seed):
            reference = simulation.reference
            comparison.pictures = Pictures.of(thin(reference), reference.metadata.wavelengths)
        return simulation

    def _is_first(self, comparison: Comparison, seed: int) -> bool:
        return (comparison.condition, seed) == (self.plan.conditions()[0], self.plan.seeds[0])

    def _task(
        self,
        simulation: Simulation,
        comparison: Comparison,
        variant: Variant,
        run: Run,
        study: str | None,
    ) -> Task:
        lr, hr = (_unrecorded(image) if self.plan.blind else image for image in simulation[:2])
        shown = study is None and self._is_first(comparison, run.seed)
        traced = shown and self.plan.wants_studies and variant.method in studies.STUDIED_METHODS
        request = Request(lr, hr, variant.method, run.parameters, run.seed, traced)
        bands = comparison.pictures.bands if shown and comparison.pictures else None
        return Task(request, simulation.reference, bands, self.threads)

    def _reuse(self, key: str, task: Task, run: Run) -> bool:
        stored = self.store.load(key)
        if (
            stored
            and (stored.preview or not task.bands)
            and (stored.convergence or not task.request.traced)
        ):
            run.measurement, run.reused = stored, True
        return run.reused


def _empty_comparison(plan: Plan, scene: Scene, condition: Mapping[str, Any]) -> Comparison:
    dataset, changes = scene.dataset, plan.simulation_arguments(condition)
    changed = {key for key, value in changes.items() if value != getattr(dataset, key, None)}
    # A data set's factors and ranks were chosen for its own ratio.
    own_parameters = dataset.parameters if dataset and "ratio" not in changed else {}

    def rows(variants: Sequence[Variant], seeds: Sequence[int]) -> list[Row]:
        parameters = (v.all_parameters(own_parameters.get(v.method, {})) for v in variants)
        return [
            Row(variant, [Run(seed, values) for seed in seeds])
            for variant, values in zip(variants, parameters, strict=True)
        ]

    if dataset:
        _check_parameters(dataset, plan.method_names)
    with_studies = plan.wants_studies and condition == plan.conditions()[0]
    further = studies.study_variants(plan.variants) if with_studies else {}
    return Comparison(
        dataset=scene.name,
        description=dataset.description if dataset else "",
        credit=dataset.credit if dataset else "",
        condition=condition,
        published=dataset.published if dataset and not (changed or plan.blind) else None,
        rows=rows(plan.variants, plan.seeds),
        studies={name: rows(variants, plan.seeds[:1]) for name, variants in further.items()},
    )


def _check_parameters(dataset: Dataset, methods: Sequence[str]) -> None:
    """A mistake in the catalogue is reported with its place there."""
    for method, entry in dataset.entry.sections("parameters").items():
        if method not in method_names() and ":" not in method:
            entry.fail(None, f"there is no such method.{suggest(method, method_names())}")
        for key in entry.values if method in methods else ():
            entry.optional(key, partial(check_setting, [method], key))


def _key(task: Task, checksums: Mapping[str, str]) -> str:
    request = task.request
    records = [image.metadata.record for image in (request.lr, request.hr)]
    described = [checksums, records, request.lr.metadata.wavelengths, request.parameters]
    return run_key(request.method, [*described, request.seed])


def _as_simulated(protocol: Protocol, simulation: Simulation) -> dict[str, Any]:
    record = simulation.lr.metadata.record
    return {
        "ratio": record["ratio"],
        "srf": protocol.srf or f"default ({simulation.hr.shape[2]} bands)",
        "psf": record["blur"]["name"],
        **{key: math.inf if record[key] is None else record[key] for key in ("snr_hsi", "snr_msi")},
        "shift": record["shift"],
    }


def _unrecorded(image: Cube) -> Cube:
    return replace(image, metadata=replace(image.metadata, record={}))


def _environment() -> dict[str, Any]:
    return software() | {
        "platform": f"{platform.system()} {platform.machine()}",
        "cores": available_cores(),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
    }
