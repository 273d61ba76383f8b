"""`evaluate`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, overload

from hsisr_cli.api.inputs import open_joined, paths_among, read_options
from hsisr_cli.api.keywords import spelled_out
from hsisr_cli.api.options import EvaluateKeywords, PairKeywords
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs import open_alike
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.guards import guarding_files
from hsisr_cli.io.paths import STANDARD_STREAM
from hsisr_cli.metrics.registry import metric_names
from hsisr_cli.metrics.scores import Scores, as_peak
from hsisr_cli.notices import collect_notices, messages, warn
from hsisr_cli.pipeline.evaluation.results import (
    ResultImage,
    ResultReading,
    matrices_in,
    open_result,
    statements_by_label,
)
from hsisr_cli.pipeline.evaluation.scoring import (
    Consistency,
    common_area,
    measure_consistency,
    score_against,
)
from hsisr_cli.pipeline.joining import SharpInput
from hsisr_cli.pipeline.opening import Image, as_source, with_wavelengths
from hsisr_cli.pipeline.options import PairOptions
from hsisr_cli.privacy import public_names
from hsisr_cli.progress import as_progress
from hsisr_cli.raster import Source
from hsisr_cli.values import WholeNumber, as_ratio, checked

if TYPE_CHECKING:
    from hsisr_cli.benchmarking.report.tables import ScoreTable

T = TypeVar("T")
Sharp = Image | Sequence[Image]
_Results = dict[str, tuple[Image, ResultReading]]

_UNLABELLED = "FUSED"
_WITH_REFERENCE_ONLY = {"ratio", "metrics", "border", "figures"}
_WITH_REFERENCE_ONLY |= {"reference_variable", "reference_axes", "reference_nodata"}
_WITHOUT_REFERENCE_ONLY = {"srf", "psf", "shift", "sensors", "catalog"}
_WITHOUT_REFERENCE_ONLY |= PairKeywords.__annotations__.keys() - {"axes"}


@overload
def evaluate(
    reference: Image, fused: Mapping[str, Image], **keywords: Unpack[EvaluateKeywords]
) -> "ScoreTable": ...
@overload
def evaluate(reference: Image, fused: Image, **keywords: Unpack[EvaluateKeywords]) -> Scores: ...
@overload
def evaluate(
    fused: Mapping[str, Image], *, lr: Image, hr: Sharp, **keywords: Unpack[EvaluateKeywords]
) -> "ScoreTable": ...
@overload
def evaluate(
    fused: Image, *, lr: Image, hr: Sharp, **keywords: Unpack[EvaluateKeywords]
) -> Consistency: ...
@guarding_files  # type: ignore[misc]
@spelled_out
def evaluate(
    reference: Any = None,
    fused: Any = None,
    *,
    lr: Image | None = None,
    hr: Sharp | None = None,
    **keywords: Unpack[EvaluateKeywords],
) -> "Scores | Consistency | ScoreTable":
    """Score a fused image: `evaluate(reference, fused)`, or `evaluate(fused, lr=..., hr=...)`.

    Images are paths, Cubes, DataArrays or (rows, cols, bands) arrays. Files are read in windows,
    so they can be of any size. `wavelengths` are those of the reference, or else of `lr`, and
    `axes` is for all the images.

    Args:
        reference: The true image.
        fused: The image to score, or a dictionary of several by their labels.
        lr: With no reference, the coarse input.
        hr: With no reference, the sharp input, or a list of several.

    Keyword Args:
        keywords: One for each flag of the command.

    Returns:
        Scores against a reference, or else a Consistency. For a dictionary, a ScoreTable.

    Examples:
        >>> fused = hsisr.fuse("lr.tif", "hr.tif", method="bicubic")
        >>> round(hsisr.evaluate("reference.tif", fused).psnr)
        23
    """
    images = [image for image in (reference, fused) if image is not None]
    has_reference = len(images) == 2 and lr is None and hr is None
    if not has_reference and (len(images) != 1 or lr is None or hr is None):
        raise UsageError("Give either REFERENCE and FUSED, or FUSED with both --lr and --hr.")
    given, is_table = _checked(keywords, has_reference), isinstance(images[-1], Mapping)
    if not (labelled := images[-1] if is_table else {_UNLABELLED: images[-1]}):
        raise UsageError("The dictionary of results is empty.")
    stated = statements_by_label(given, list(labelled))
    common = ResultReading(axes=given.get("axes"), nodata=given.get("result_nodata"))
    results = {
        label: (image, replace(common, **stated[label], label=label if is_table else None))
        for label, image in labelled.items()
    }
    read = paths_among(*images[:-1], lr, hr, [image for image, _ in results.values()])
    if read.count(STANDARD_STREAM) > 1:
        raise UsageError("Only one image can come from standard input.")
    outcomes: Mapping[str, Scores | Consistency | str]
    if lr is None or hr is None:
        title, outcomes = _against_reference(reference, results, given)
    else:
        title, outcomes = _against_inputs(*open_joined(lr, hr, keywords), results, given)
    if not is_table:
        found = outcomes[_UNLABELLED]
        assert not isinstance(found, str)
        return found
    from hsisr_cli.benchmarking.report.tables import ScoreTable

    scoring = given["metrics"], given["peak"], given["border"]
    return ScoreTable(title, outcomes, has_reference, *scoring)


def _checked(keywords: Mapping[str, Any], has_reference: bool) -> dict[str, Any]:
    """The keywords, with those of the scoring converted. One that would be ignored is refused."""
    unused, reason = _WITH_REFERENCE_ONLY, "needs a reference: `evaluate REFERENCE FUSED`"
    if has_reference:
        unused, reason = _WITHOUT_REFERENCE_ONLY, "is for `evaluate FUSED --lr LR --hr HR`"
    for key in sorted(keywords.keys() & unused):
        default = {"border": 0, "catalog": ()}.get(key, getattr(PairOptions, key, None))
        value = keywords[key]
        if value is not None and not (isinstance(value, str | tuple | int) and value == default):
            raise UsageError(f"--{key.replace('_', '-')} {reason}.")
    ratio, metrics = keywords.get("ratio"), keywords.get("metrics")
    return {
        **keywords,
        "ratio": None if ratio is None else checked("ratio", ratio, as_ratio),
        "peak": checked("peak", keywords.get("peak", "band"), as_peak),
        "border": checked("border", keywords.get("border", 0), WholeNumber),
        "metrics": () if metrics is None else checked("list of metrics", metrics, metric_names),
        "progress": as_progress(keywords.get("progress")),
    }


def _each(results: _Results, score: Callable[[Image, ResultReading], T]) -> dict[str, T | str]:
    """In a table, a result that cannot be scored fails only its own row."""
    outcomes: dict[str, T | str] = {}
    for label, (image, reading) in results.items():
        try:
            outcomes[label] = score(image, reading)
        except HsisrError as error:
            if reading.label is None or isinstance(error, UsageError):
                raise
            warn("run-failed", f"{label} failed: {error}")
            outcomes[label] = str(error)
    return outcomes


def _against_reference(
    reference: Image, results: _Results, given: Mapping[str, Any]
) -> tuple[str, dict[str, Scores | str]]:
    options, (first, reading) = read_options("reference", given), next(iter(results.values()))
    with collect_notices() as notices:
        truth, opened = _open(reference, options, first, reading)
    truth = with_wavelengths(truth, given.get("wavelengths"))
    advice = messages(each for each in notices if each.code == "bands-look-first")
    if folder := given.get("figures"):
        from hsisr_cli.plotting.figures import check_result_figures, save_result_figures

        check_result_figures(Path(folder), overwrite=given.get("overwrite", False))
    names = public_names(results)
    drawn: dict[str, tuple[Source, Source, Scores]] = {}

    def score(image: Image, reading: ResultReading) -> Scores:
        result = opened or open_result(image, reading, truth.shape)
        result = result.in_units_of(truth, given["peak"])
        scoring = {key: given[key] for key in ("peak", "border", "metrics", "progress")}
        scores = score_against(truth, result, ratio=given.get("ratio"), **scoring)
        label = names[reading.label] if reading.label else Path(result.image.name).name
        drawn[label] = *common_area(truth, result.image, []), scores
        return replace(scores, notes=(*advice, *scores.notes))

    outcomes = _each(results, score)
    if folder and drawn:
        shown = next(iter(drawn.values()))[0]
        alike = {
            k: (fused, s) for k, (area, fused, s) in drawn.items() if area.shape == shown.shape
        }
        save_result_figures(Path(folder), shown, alike)
    return f"Scores against {truth.name}", outcomes


def _open(
    reference: Image, options: ReadOptions, fused: Image, reading: ResultReading
) -> tuple[Source, ResultImage | None]:
    """A lone result is opened with the reference, so that each can settle the other's axes."""
    if reading.label or matrices_in(fused, reading.options):
        return as_source(reference, "reference", options), None
    if isinstance(reference, str | os.PathLike) and isinstance(fused, str | os.PathLike):
        first, second = open_alike(reference, fused, options, reading.options)
        return first, ResultImage.of(second, reading)
    truth = as_source(reference, "reference", options)
    return truth, ResultImage.of(as_source(fused, "fused", reading.options), reading)


def _against_inputs(
    lr: Source, sharp: SharpInput, results: _Results, given: Mapping[str, Any]
) -> tuple[str, dict[str, Consistency | str]]:
    hr, options, sensors = sharp

    def score(image: Image, reading: ResultReading) -> Consistency:
        result = open_result(image, reading, (*hr.shape[:2], lr.shape[2]))
        result = result.in_units_of(lr, given["peak"])
        scoring = {key: given[key] for key in ("peak", "progress")}
        found = measure_consistency(result.image, lr, hr, sensors, options, **scoring)
        return replace(found, read_as=result.reading.stated)

    return f"Consistency with {lr.name} and {hr.name}", _each(results, score)
