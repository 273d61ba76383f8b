"""Doing the runs: make each pair once, get and score every method's result, and keep the scores."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsisr_cli import io
from hsisr_cli.benchmarking.inputs import Inputs, make_inputs
from hsisr_cli.benchmarking.isolation import Outcome, Request, fuse_in_isolation
from hsisr_cli.benchmarking.layout import GRAPH
from hsisr_cli.benchmarking.outside import Command, ResultFiles, run_command
from hsisr_cli.benchmarking.plan import Variant
from hsisr_cli.benchmarking.results import (
    Comparison,
    Measurement,
    ResultRow,
    Results,
    Run,
    RunStore,
    array_checksum,
    run_key,
)
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs import read
from hsisr_cli.io.guards import scratch_folder, unrecorded
from hsisr_cli.metrics.mistakes import likely_mistakes
from hsisr_cli.metrics.registry import METRICS
from hsisr_cli.metrics.scores import Coverage, Peak, Scores, compare
from hsisr_cli.notices import collect_notices, messages, warn
from hsisr_cli.parallel.machine import available_cores
from hsisr_cli.parallel.workers import run_tasks
from hsisr_cli.pipeline.evaluation.results import ResultImage, ResultReading, open_result
from hsisr_cli.pipeline.evaluation.scoring import inside, measure_consistency, omissions
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.pipeline.opening import Image
from hsisr_cli.pipeline.records import make_record
from hsisr_cli.plotting.previews import REFERENCE, Pictures, Shown, make_preview
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Cube, Metadata
from hsisr_cli.raster.derived import Relabelled
from hsisr_cli.raster.scanning import live_bands
from hsisr_cli.solvers.registry import in_current_folder, users_code
from hsisr_cli.wording import count_of, name_bands

logger = logging.getLogger(__name__)


@contextmanager
def _only_warnings_of_the_pipeline() -> Iterator[None]:
    """The tables state each protocol, and what the pipeline says of a pair names no run."""
    with ExitStack() as restoring:
        for stages in map(logging.getLogger, ("hsisr_cli.pipeline", "hsisr_cli.reporting")):
            restoring.callback(stages.setLevel, stages.level)
            stages.setLevel(max(logging.WARNING, stages.getEffectiveLevel()))
        yield


@dataclass(frozen=True, eq=False)
class Task:
    """One row's run on one pair.

    Attributes:
        view: Asks for a preview.
        threads: How many BLAS may use.
        result: That of a row which is read from a file, and not run.
        keep: Asks for the result itself.
    """

    variant: Variant
    request: Request
    inputs: Inputs
    view: Shown | None
    threads: int
    border: int = 0
    peak: Peak = "band"
    result: ResultImage | None = None
    keep: bool = False


class _Sent(NamedTuple):
    """A task's runs, the key to store them under, and the file and metadata for their result."""

    title: str
    runs: list[Run]
    key: str | None = None
    saved: tuple[Path, Metadata] | None = None


@dataclass(eq=False)
class Runner:
    """Fills in every run with its measurement or its error. What ``store`` holds is not redone.

    ``status`` is told the method and the scene of the run that has been under way longest.
    """

    results: Results
    store: RunStore
    overwrite: bool = False
    progress: Progress = no_progress
    status: Callable[[str], object] | None = None
    _sent: list[_Sent] = field(default_factory=list)
    _runs_by_key: dict[str, list[Run]] = field(default_factory=dict)

    def run(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        runs, cores = self.results.runs, min(jobs or available_cores(), available_cores())
        jobs = min(jobs or cores, len(runs))
        self._threads, tasks = 1 if scheduler else max(1, cores // jobs), self._tasks()
        code = (file for method in self.results.plan.method_names for file in users_code(method))
        modules = in_current_folder(list(dict.fromkeys(code)))
        outcomes = run_tasks(measure, tasks, jobs=jobs, scheduler=scheduler, modules=modules)
        logger.info("Doing %s, to be kept in %s.", count_of(len(runs), "run"), self.store.folder)
        with closing(outcomes), _only_warnings_of_the_pipeline():
            for index, outcome in outcomes:
                self._file(self._sent[index], outcome)
                self._report()
        if self.results.has_verdicts:
            self.results.rank_rows()
        if reused := sum(run.reused for run in runs):
            logger.info("Reused %d of %d runs from %s.", reused, len(runs), self.store.folder)
        for row in (row for found in self.results.summarised for row in found.rows):
            for text in row.warnings if row.variant.is_in_own_units else ():
                warn("doubtful-result", f"{row.variant.label}: {text}")

    def _report(self) -> None:
        waiting = [sent.title for sent in self._sent if sent.runs[-1].outcome is None]
        if self.status and waiting:
            self.status(waiting[0])
        fresh = [run for run in self.results.runs if not run.reused]
        self.progress(sum(run.outcome is not None for run in fresh), len(fresh))

    def _tasks(self) -> Iterator[Task]:
        """Those that are still to do, one pair at a time."""
        for comparison in self.results.comparisons:
            for seed in self.results.plan.seeds:
                if inputs := self._inputs(comparison, seed):
                    yield from self._tasks_for(comparison, seed, inputs)

    def _file(self, sent: _Sent, outcome: tuple[Measurement, Array | None] | str) -> None:
        for run in sent.runs:
            run.outcome = outcome if isinstance(outcome, str) else outcome[0]
        if isinstance(outcome, str):
            warn("run-failed", f"{sent.title} failed: {outcome}")
            return
        if sent.saved and outcome[1] is not None:
            path, metadata = sent.saved
            path.parent.mkdir(parents=True, exist_ok=True)
            io.write(path, Cube(outcome[1], metadata), overwrite=self.overwrite)
        if sent.key:
            self.store.save(sent.key, outcome[0])

    def _inputs(self, comparison: Comparison, seed: int) -> Inputs | None:
        try:
            inputs = make_inputs(comparison, seed, self.results.plan)
        except HsisrError as error:
            if isinstance(error, UsageError) or len(self.results.comparisons) == 1:
                raise
            verb = "used" if comparison.scene.is_given else "simulated"
            warn("simulation-failed", f"{comparison.title} cannot be {verb}: {error}")
            for _, _, run in comparison.runs_with(seed):
                run.outcome = str(error)
            return None
        inside(inputs.hr, self.results.plan.border)  # refuses a border that leaves nothing
        comparison.shape, comparison.protocol = inputs.shape, inputs.protocol
        comparison.checksums[seed] = inputs.checksums
        if comparison.in_detail and not comparison.pictures:
            title = REFERENCE if inputs.reference else "Coarse input"
            model, wavelengths = inputs.reference or inputs.enlarged, inputs.lr.metadata.wavelengths
            comparison.pictures = Pictures.of(model, wavelengths, title)
        return inputs

    def _tasks_for(self, comparison: Comparison, seed: int, inputs: Inputs) -> Iterator[Task]:
        for study, row, run in comparison.runs_with(seed):
            sent = _Sent(f"{row.variant.label} on {comparison.title}", [run])
            shown = study is None and seed == self.results.plan.seeds[0]
            try:
                task = self._task(comparison, row, run, inputs, shown=shown)
            except HsisrError as error:
                self._file(sent, str(error))
                continue
            if task.keep and run.file:
                sent = sent._replace(saved=(Path(run.file), _result_metadata(inputs, row.variant)))
            if row.variant.is_repeatable:
                key = _key(task)
                sent = sent._replace(key=key, runs=self._runs_by_key.setdefault(key, []))
                sent.runs.append(run)
                if self._reuse(sent, task):
                    continue
            self._sent.append(sent)
            self._report()
            yield task

    def _reuse(self, sent: _Sent, task: Task) -> bool:
        first, run = sent.runs[0], sent.runs[-1]
        # A study's point may be a run that the main table has already.
        if first is not run and not (task.view or task.keep):
            run.outcome, run.reused = first.outcome, first.reused
            return True
        stored = self.store.load(sent.key) if sent.key else None
        if not stored or (sent.saved and not _holds(sent.saved[0], stored)):
            return False
        # An earlier run may have been made without the details that are wanted now.
        if (stored.preview or not task.view) and (stored.convergence or not task.request.traced):
            run.outcome, run.reused = stored, True
        return run.reused

    def _task(
        self, comparison: Comparison, row: ResultRow, run: Run, inputs: Inputs, *, shown: bool
    ) -> Task:
        variant, scene, result = row.variant, comparison.scene, None
        if isinstance(variant.outside, ResultFiles):
            image = run.file or variant.outside.file
            result = load_result(image, variant.reading, inputs, scene.position)
        studied = [each.variant.method for each in comparison.studies.get(GRAPH, ())]
        request = Request(
            *(inputs.lr, inputs.hr, variant.method, row.parameters, run.seed),
            *(inputs.options, inputs.sensors, inputs.facts(variant.facts, scene.key)),
            traced=shown and variant.method in studied,
            judged=inputs.reference is None,
        )
        view = comparison.pictures.shown if shown and comparison.pictures else None
        plan, keep = self.results.plan, bool(run.file and not result)
        return Task(
            variant, request, inputs, view, self._threads, plan.border, plan.peak, result, keep
        )


def _key(task: Task) -> str:
    request = task.request
    given = [task.inputs.fingerprint, request.parameters, request.seed, request.facts.get("scene")]
    return run_key(request.method, [*given, task.border, task.peak, task.variant.reading.stated])


def _result_metadata(inputs: Inputs, variant: Variant) -> Metadata:
    """The coarse image's bands on the sharp image's grid, as plain values."""
    record = make_record("benchmark", method=variant.label, ratio=inputs.ratio)
    placed = inputs.lr.metadata.on_grid(inputs.hr.metadata.grid)
    return replace(placed, scales=None, offsets=None, nodata=None, record=record)


def _holds(path: Path, measurement: Measurement) -> bool:
    """Whether the file still holds the result that was measured."""
    with suppress(HsisrError), unrecorded():
        return array_checksum(read(path).data) == measurement.result_sha256
    return False


def measure(task: Task) -> tuple[Measurement, Array | None] | str:
    """All that a worker does: the measurement and perhaps the result, or what went wrong."""
    try:
        return _score(task, *_obtain(task))
    except HsisrError as error:
        return str(error)
    except Exception as error:  # whatever one method raises, the others must still run
        return f"{type(error).__name__}: {error}"


def load_result(
    image: Image, reading: ResultReading, inputs: Inputs, position: tuple[int, int] | None = None
) -> ResultImage:
    """Read a result into memory, on the pair's pixels and bands. Any other shape is an error."""
    opened = open_result(image, reading, inputs.shape, position)
    source = opened.image
    if position is None or not isinstance(image, str | os.PathLike):
        source = Relabelled(source, source.metadata, "the result")
    fitted = inputs.fitted(source, "result")
    return replace(opened, image=Cube(fitted.read(), name=fitted.name))


def _obtain(task: Task) -> tuple[Outcome, ResultImage]:
    if task.result:
        return Outcome(task.result.image), task.result
    if not isinstance(command := task.variant.outside, Command):
        outcome = fuse_in_isolation(task.request, task.threads)
        return outcome, load_result(outcome.fused, task.variant.reading, task.inputs)
    with unrecorded(), scratch_folder() as folder, collect_notices(silently=True) as notices:
        outcome = run_command(command, task.request, folder, task.threads)
        result = load_result(outcome.fused, task.variant.reading, task.inputs)
    return replace(outcome, warnings=messages(notices)), result


def _score(task: Task, outcome: Outcome, opened: ResultImage) -> tuple[Measurement, Array | None]:
    inputs, reference = task.inputs, task.inputs.reference
    opened = opened.in_units_of(reference or inputs.lr, task.peak)
    fused = Cube(opened.image.read(), name=opened.image.name)
    if reference is None:
        found = _without_reference(task, fused, outcome.verdict)
    else:
        found = _against(reference, task, fused, outcome)
    model = reference or inputs.enlarged
    measurement = replace(
        found,
        seconds=outcome.seconds,
        peak_memory_bytes=outcome.peak_memory_bytes,
        threads=task.threads,
        warnings=[*_mistakes(task.variant, opened, model), *found.warnings, *outcome.warnings],
        preview=make_preview(model, fused, task.view) if task.view else None,
        result_sha256=array_checksum(fused.data),
        reading=opened.reading.stated,
    )
    return measurement, fused.data if task.keep else None


def _against(reference: Cube, task: Task, fused: Cube, outcome: Outcome) -> Measurement:
    truth, result = (inside(image, task.border) for image in (reference, fused))
    scores = compare(truth, result, ratio=task.inputs.ratio, peak=task.peak, metrics=METRICS)
    if task.variant.is_in_own_units:
        _check_is_whole(fused, scores.coverage, task.inputs)
    return Measurement(
        dict(scores.values),
        scores.per_band.psnr.tolist(),
        [
            [step, _psnr(truth.read(), inside(Cube(estimate), task.border).read(), scores)]
            for step, estimate in outcome.snapshots.items()
        ],
        warnings=list(omissions(scores.coverage, fused.name, reference.name)),
    )


def _without_reference(task: Task, fused: Cube, verdict: Verdict | None) -> Measurement:
    pair = task.inputs
    with collect_notices(silently=True):
        found = measure_consistency(
            fused, pair.lr, pair.hr, pair.sensors, pair.options, peak=task.peak
        )
    plain = Measurement(found.values, warnings=list(found.notes))
    if verdict is None:
        return plain
    metrics = {"gain": verdict.gain, **vars(verdict.checks), **found.values}
    return replace(plain, metrics=metrics, verdict=verdict.headline, grade=verdict.grade)


def _check_is_whole(fused: Cube, coverage: Coverage, inputs: Inputs) -> None:
    """Gaps are not scored, so they would flatter a row. Only gaps in the inputs excuse them."""
    lr, hr = (image.data[..., live_bands(image)] for image in (inputs.lr, inputs.hr))
    bands = sorted({*coverage.unfilled_bands} & {*np.flatnonzero(live_bands(inputs.lr)).tolist()})
    if bands or (coverage.unfilled_pixels and np.isfinite(lr).all() and np.isfinite(hr).all()):
        gap = name_bands(bands) if bands else count_of(coverage.unfilled_pixels, "pixel")
        raise HsisrError(f"{fused.name} is missing or NaN in {gap}, where the inputs have data.")


def _mistakes(variant: Variant, result: ResultImage, model: Cube) -> Iterator[str]:
    if variant.is_in_own_units:
        yield from result.warnings(model)
    elif variant.function:
        yield from (
            f"{mistake.message} A Problem's images are divided by problem.scale. For the files' "
            "own units, write the method as f(lr, hr)."
            for mistake in likely_mistakes(model, result.image)
            if mistake.factor
        )


def _psnr(reference: Array, estimate: Array, final: Scores) -> float:
    """The final PSNR, moved by how much larger each band's error was at an earlier step."""
    scored = np.isfinite(final.per_band.psnr)
    errors = (estimate - reference)[..., scored].reshape(-1, scored.sum())
    errors = errors[np.isfinite(errors).all(axis=1)]
    rmse = np.sqrt(np.mean(np.square(errors), axis=0, dtype=np.float64))
    return final.psnr - 20 * float(np.mean(np.log10(rmse / final.per_band.rmse[scored])))
