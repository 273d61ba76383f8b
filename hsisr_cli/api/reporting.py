"""The report that `fuse` writes on request."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hsisr_cli.io import atomic_path
from hsisr_cli.io.failures import PathLike
from hsisr_cli.pipeline.judging.verdict import Verdict
from hsisr_cli.pipeline.judging.witness import Witness
from hsisr_cli.pipeline.tiles.job import FinishedBlock, Job
from hsisr_cli.plotting.fusion_report import make_fusion_report

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Reporter:
    """An observer of a fusion. It writes once the result is safe, so it can never cost that."""

    path: PathLike

    def __call__(self, job: Job, blocks: Iterator[FinishedBlock]) -> Iterator[FinishedBlock]:
        self._recipe, self._witness = job.plan.recipe, Witness(job.survey, job.plan.area)
        return self._witness.watch(blocks)

    def write(self, warnings: Sequence[str]) -> Verdict:
        verdict = self._witness.verdict(self._recipe)
        page = make_fusion_report(self._witness, verdict, self._recipe.method_name, warnings)
        with atomic_path(self.path) as temporary:
            temporary.write_text(page, "utf-8", errors="replace")
        logger.info("%s. %s See %s.", verdict.headline, verdict.explanation, self.path)
        return verdict
