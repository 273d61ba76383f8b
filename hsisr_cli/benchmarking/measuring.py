"""One run: get the result, then score it. This is all that a worker does."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.benchmarking.inputs import Inputs
from hsisr_cli.benchmarking.isolation import Outcome, Request, fuse_in_isolation
from hsisr_cli.benchmarking.outside import Command, run_command
from hsisr_cli.benchmarking.plan import Variant
from hsisr_cli.benchmarking.results import Measurement, array_checksum
from hsisr_cli.errors import HsisrError
from hsisr_cli.io.guards import scratch_folder, unrecorded
from hsisr_cli.metrics.mistakes import likely_mistakes
from hsisr_cli.metrics.registry import METRICS
from hsisr_cli.metrics.scores import Coverage, Peak, Scores, compare
from hsisr_cli.notices import collect_notices, messages
from hsisr_cli.pipeline.evaluation.consistency import measure_consistency
from hsisr_cli.pipeline.evaluation.results import ResultImage, ResultReading, open_result
from hsisr_cli.pipeline.evaluation.scoring import inside, omissions
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.pipeline.opening import Image
from hsisr_cli.plotting.previews import Shown, make_preview
from hsisr_cli.raster import Array, Cube
from hsisr_cli.raster.derived import Relabelled
from hsisr_cli.raster.scanning import live_bands
from hsisr_cli.wording import count_of, name_bands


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

    def is_met_by(self, measurement: Measurement) -> bool:
        """An earlier run may have been made without the details that are wanted now."""
        lacks_preview = self.view and not measurement.preview
        return not (lacks_preview or (self.request.traced and not measurement.convergence))


def measure(task: Task) -> tuple[Measurement, Array | None] | str:
    """The measurement and perhaps the result, or what went wrong."""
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
    inputs = task.inputs
    with collect_notices(silently=True):
        found = measure_consistency(
            fused, inputs.lr, inputs.hr, inputs.sensors, inputs.options, peak=task.peak
        )
    if verdict is None:
        return Measurement(found.values, warnings=list(found.notes))
    metrics = {"gain": verdict.gain, **vars(verdict.checks), **found.values}
    return Measurement(
        metrics, warnings=list(found.notes), verdict=verdict.headline, grade=verdict.grade
    )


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
