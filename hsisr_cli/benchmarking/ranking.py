"""Ranking methods on one real pair, by the measures of a fusion's report."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hsisr_cli.benchmarking.inputs import SENSOR_KEYS
from hsisr_cli.benchmarking.plan import Plan
from hsisr_cli.benchmarking.results import Results
from hsisr_cli.benchmarking.variants import Variant
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.pipeline.fuse import fuse_sources
from hsisr_cli.pipeline.judge.checks import Checks
from hsisr_cli.pipeline.judge.result_sample import CloseUp, judge
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.pipeline.judge.wald import WaldTest
from hsisr_cli.pipeline.options import FusionOptions, PairOptions, Recipe, Resources, SensorOptions
from hsisr_cli.pipeline.solve.one_tile import TileTask, solve_tile
from hsisr_cli.pipeline.surveying import survey_pair
from hsisr_cli.pipeline.write.destinations import InFiles
from hsisr_cli.privacy import public
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array, Source
from hsisr_cli.sensing.survey import Survey
from hsisr_cli.solvers.registry import unlabelled

_GRADES = ("good", "doubtful", "none")


@dataclass(frozen=True, eq=False)
class RankedRun:
    """``verdict`` is None if the method failed. ``picture`` has three bands of its close-up.

    ``file`` is where its result is to be saved.
    """

    variant: Variant
    options: FusionOptions
    file: str | None
    verdict: Verdict | None = None
    seconds: float | None = None
    picture: Array | None = None
    error: str | None = None

    @property
    def order(self) -> tuple[int, float]:
        """A method that passes the checks comes before any that does not, whatever its gain."""
        if self.verdict is None:
            return len(_GRADES), 0
        return _GRADES.index(self.verdict.grade), -(self.verdict.gain or 0)

    def record(self) -> dict[str, Any]:
        verdict = self.verdict
        return {
            "method": unlabelled(self.variant.method),
            "label": self.variant.label,
            "verdict": verdict and verdict.headline,
            "gain": verdict and verdict.gain,
            **vars(verdict.checks if verdict else Checks()),
            "seconds": self.seconds,
            "error": self.error,
        }


@dataclass(frozen=True, eq=False)
class Ranking:
    """The runs from best to worst, and a picture of the coarse image in their colours."""

    images: tuple[Source, Source]
    runs: list[RankedRun]
    before: Array
    ratio: int
    test_ratio: int | None

    @property
    def title(self) -> str:
        return " with ".join(public(image.name) for image in self.images)


def rank_methods(
    laid_out: Results, plan: Plan, options: PairOptions, progress: Progress
) -> Ranking:
    """Under each condition, every method meets the same aligned pair, sensors and windows."""
    hsi, msi, _ = laid_out.comparisons[0].scene.images
    assert hsi
    assert msi
    pairing, runs = options.pair(hsi, msi), list[RankedRun]()
    for comparison in laid_out.comparisons:
        sensors = _stated_sensors(plan, comparison.condition)
        survey = survey_pair(pairing, sensors, options)
        close_up, test = CloseUp.choose(survey, pairing.common), WaldTest.of(survey)
        for row, run in ((each, run) for each in comparison.rows for run in each.runs):
            progress(len(runs), len(laid_out.runs))
            recipe = Recipe(row.variant.method, row.variant.parameters({}), run.seed)
            apart = {**comparison.condition, **({"seed": run.seed} if plan.seeds[1:] else {})}
            variant = replace(row.variant, varied={**row.variant.varied, **apart})
            ranked = RankedRun(variant, FusionOptions(recipe, sensors, options), run.file)
            runs.append(_judged(ranked, survey, close_up, test))
    progress(len(runs), len(runs))
    runs.sort(key=lambda run: run.order)
    return Ranking((hsi, msi), runs, close_up.picture, pairing.ratio, test.ratio if test else None)


def save_ranked(ranking: Ranking, resources: Resources, *, overwrite: bool) -> None:
    """Fuse the whole pair for each run that has a file, since a ranking solves only windows."""
    failures = []
    for run in ranking.runs:
        if run.file and run.error is None:
            Path(run.file).parent.mkdir(parents=True, exist_ok=True)
            options = replace(run.options, resources=resources)
            try:
                fuse_sources(*ranking.images, options, InFiles(run.file, overwrite=overwrite))
            except HsisrError as error:
                failures.append(f"The result of {run.variant.label} was not saved: {error}")
    if failures:
        raise HsisrError(" ".join(failures))


def _stated_sensors(plan: Plan, condition: Mapping[str, Any]) -> SensorOptions:
    stated: dict[str, Any] = {"srf": "estimate", "psf": "estimate"} if plan.blind else {}
    stated |= plan.simulation_arguments(condition)
    if "ratio" in stated:
        raise UsageError("--ratio is for simulated pairs, not for --lr and --hr.")
    return SensorOptions(**{key: stated.get(key) for key in SENSOR_KEYS}, catalog=plan.catalog)


def _judged(run: RankedRun, survey: Survey, close_up: CloseUp, test: WaldTest | None) -> RankedRun:
    recipe, start = run.options.recipe, time.perf_counter()
    whole = close_up.window.relative_to(close_up.window)
    try:
        solved = solve_tile(
            TileTask(close_up.excerpt, survey.preparation, survey.scene, recipe, whole)
        )
        fused, seconds = survey.hsi_bands.restore(solved.values), time.perf_counter() - start
        gain, ratio = (test.gain(recipe), test.ratio) if test else (None, None)
        verdict = judge(survey, gain, ratio, close_up.check(fused, survey))
        return replace(run, verdict=verdict, seconds=seconds, picture=fused[..., close_up.colours])
    except Exception as error:  # whatever one method raises, the others must still run
        kind = "" if isinstance(error, HsisrError) else f"{type(error).__name__}: "
        return replace(run, error=f"{kind}{error}")
