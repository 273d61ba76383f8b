"""The report that `fuse` writes on request."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from hsisr_cli.io import atomic_path
from hsisr_cli.io.guards import PathLike
from hsisr_cli.notices import Notice, announce, messages
from hsisr_cli.parallel.workers import Assistant
from hsisr_cli.pipeline.fuse import Observer
from hsisr_cli.pipeline.judge.result_sample import ResultSample
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.pipeline.solve.blocks import FinishedBlock
from hsisr_cli.pipeline.solve.job import Job
from hsisr_cli.pipeline.solve.planning import TilePlan
from hsisr_cli.plotting.fusion_report import FusionPage

_ASSISTANTS_LIBRARIES = (
    "hsisr_cli.plotting.fusion_figures",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
)

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Reporter(Observer):
    """An observer of a fusion. It writes once the result is safe, so it can never cost that.

    Only a ``strict`` run must be judged before then, since a bad verdict must leave no output.
    """

    maps_missed = True

    path: PathLike
    strict: bool = False
    _assistant: Assistant = field(default_factory=Assistant, init=False)

    def prepare(self, plan: TilePlan) -> None:
        """With a core to spare, the test and the figures are left to an assistant."""
        if plan.jobs > 1:
            self._assistant.start(_ASSISTANTS_LIBRARIES)

    def start(self, job: Job) -> None:
        self._sample = ResultSample(job.survey, job.plan.area, job.plan.recipe, self._assistant)
        self._page, self._plan = FusionPage(self._sample), job.plan

    def see(self, block: FinishedBlock) -> None:
        self._sample.see(block)
        if self._plan.jobs > 1:
            self._work_ahead(is_whole=block.window[2:] == self._plan.area.shape)

    def conclude(self) -> None:
        if self.strict:
            announce(self._sample.verdict().notices)

    def write(self, notices: Sequence[Notice]) -> Verdict:
        verdict, page = self._sample.verdict(), self._page.html(messages(notices))
        with atomic_path(self.path) as temporary:
            temporary.write_text(page, "utf-8", errors="replace")
        if verdict.notices:
            announce(verdict.notices)
            logger.info("See %s.", self.path)
        else:
            logger.info("%s. %s See %s.", verdict.headline, verdict.explanation, self.path)
        return verdict

    def close(self) -> None:
        self._assistant.close()

    def _work_ahead(self, *, is_whole: bool) -> None:
        """Begin each part that has what it needs. One that fails here fails again in `write`."""
        sample, page = self._sample, self._page
        with suppress(Exception):
            _ = sample.wald, page.sensors, sample.displacements
            if is_whole:
                _ = page.maps, page.missed
            if sample.has_close_up:
                _ = sample.checks, page.spectra, page.pictures
