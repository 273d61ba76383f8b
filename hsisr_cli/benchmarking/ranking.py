"""Ranking methods on one real pair, by the measures of a fusion's report."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hsisr_cli.benchmarking.variants import Variant
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.judge.checks import Checks
from hsisr_cli.pipeline.judge.result_sample import CloseUp, judge
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.pipeline.judge.wald import WaldTest
from hsisr_cli.pipeline.options import PairOptions, Recipe, SensorOptions
from hsisr_cli.pipeline.solve.one_tile import TileTask, solve_tile
from hsisr_cli.pipeline.surveying import survey_pair
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array, Source
from hsisr_cli.solvers.registry import unlabelled

_GRADES = ("good", "doubtful", "none")


@dataclass(frozen=True, eq=False)
class RankedRun:
    """``verdict`` is None if the method failed. ``picture`` has three bands of its close-up."""

    variant: Variant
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

    title: str
    runs: list[RankedRun]
    before: Array
    ratio: int
    test_ratio: int | None


def rank_methods(
    hsi: Source,
    msi: Source,
    variants: Sequence[Variant],
    sensors: SensorOptions,
    options: PairOptions,
    seed: int,
    progress: Progress,
) -> Ranking:
    """Every method meets the same aligned pair, the same sensors and the same windows."""
    pairing = options.pair(hsi, msi)
    survey = survey_pair(pairing, sensors, options)
    close_up, test = CloseUp.choose(survey, pairing.common), WaldTest.of(survey)
    whole, runs = close_up.window.relative_to(close_up.window), []
    for done, variant in enumerate(variants):
        progress(done, len(variants))
        recipe, start = Recipe(variant.method, variant.parameters({}), seed), time.perf_counter()
        try:
            solved = solve_tile(
                TileTask(close_up.excerpt, survey.preparation, survey.scene, recipe, whole)
            )
            fused, seconds = survey.hsi_bands.restore(solved.values), time.perf_counter() - start
            gain, ratio = (test.gain(recipe), test.ratio) if test else (None, None)
            verdict = judge(survey, gain, ratio, close_up.check(fused, survey))
            runs.append(RankedRun(variant, verdict, seconds, fused[..., close_up.colours]))
        except Exception as error:  # whatever one method raises, the others must still run
            kind = "" if isinstance(error, HsisrError) else f"{type(error).__name__}: "
            runs.append(RankedRun(variant, error=f"{kind}{error}"))
    progress(len(variants), len(variants))
    runs.sort(key=lambda run: run.order)
    title = f"{hsi.name} with {msi.name}"
    return Ranking(title, runs, close_up.picture, pairing.ratio, test.ratio if test else None)
