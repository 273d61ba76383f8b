"""Fusing in a process of its own.

That process never holds the reference, its peak memory is the run's alone, and a method that
crashes it takes nothing else down.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import collect_notices, messages, warn
from hsisr_cli.parallel.processes import Processes
from hsisr_cli.parallel.workers import Assistant, import_all
from hsisr_cli.pipeline.destinations import InMemory
from hsisr_cli.pipeline.fuse import Observer, fuse_sources
from hsisr_cli.pipeline.judge.result_sample import ResultSample
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.pipeline.opening import Image
from hsisr_cli.pipeline.options import FusionOptions, PairOptions, Recipe, Resources, SensorOptions
from hsisr_cli.pipeline.solve.blocks import FinishedBlock
from hsisr_cli.pipeline.solve.job import Job
from hsisr_cli.progress import no_progress
from hsisr_cli.raster import Array, Cube
from hsisr_cli.solvers.registry import users_function
from hsisr_cli.solvers.signatures import UsersFunction, as_array, failure

SNAPSHOTS = 12
_LIBRARIES = ("pydantic", "scipy.fft", "scipy.ndimage", "scipy.optimize", "scipy.sparse.linalg")


@dataclass(frozen=True, eq=False)
class Request:
    """All that a method is given.

    Attributes:
        facts: What a function of the two images, or a command, asks for besides them.
        traced: Asks for estimates along the way.
        judged: Asks for the verdict of a report.
    """

    lr: Cube
    hr: Cube
    method: str
    parameters: Mapping[str, Any]
    seed: int
    options: PairOptions
    sensors: SensorOptions
    facts: Mapping[str, Any]
    traced: bool
    judged: bool


@dataclass(frozen=True, eq=False)
class Outcome:
    """``fused`` is as the method left it, and is yet to be checked."""

    fused: Image
    seconds: float | None = None
    peak_memory_bytes: int | None = None
    warnings: tuple[str, ...] = ()
    snapshots: dict[int, Array] = field(default_factory=dict)
    verdict: Verdict | None = None


def fuse_in_isolation(request: Request, threads: int) -> Outcome:
    """Run the method in a new process, which never holds the reference and may crash."""
    with Processes(1, threads) as process:
        return process.submit(fuse_here, request).result()


def fuse_here(request: Request) -> Outcome:
    """Run the method in this process, and measure its time and peak memory."""
    # First, so that no method's time includes importing it or its libraries.
    import_all(_LIBRARIES)
    recipe = Recipe(
        request.method, request.parameters, request.seed, keeps_diverged=not request.judged
    )
    own = users_function(request.method)
    # Silently, because the warnings go back with the result.
    with tempfile.TemporaryFile() as spool, collect_notices(silently=True) as warnings:
        recorder = _Recorder(spool, SNAPSHOTS if request.traced else 0)
        judge = _Judge()
        start = time.perf_counter()
        if own and own.takes_arrays:
            fused = _call_with_arrays(own, recipe, request)
        else:
            options = FusionOptions(recipe, request.sensors, request.options, Resources(jobs=1))
            observer = judge if request.judged else None
            fusion = fuse_sources(request.lr, request.hr, options, InMemory(), recorder, observer)
            fused = Cube(fusion.data, fusion.metadata, "the result")
        seconds = time.perf_counter() - start - recorder.seconds - judge.seconds
        peak, verdict = _peak_memory(), judge.verdict()
        return Outcome(fused, seconds, peak, messages(warnings), recorder.snapshots(), verdict)


def _call_with_arrays(own: UsersFunction, recipe: Recipe, request: Request) -> Image:
    """On the whole pair, as it is. Copies, since the function may write to them."""
    images = (np.array(image.data, order="C") for image in (request.lr, request.hr))
    offered = {"parameters": recipe.parse_parameters(), "progress": no_progress, **request.facts}
    try:
        returned = own.call(*images, **offered)
        fused = as_array(returned)
    except Exception as error:  # the user's code may raise anything
        raise failure(request.method, error) from None
    if fused.ndim not in (2, 3) or fused.dtype.kind not in "fiu":
        found = f"{fused.dtype} of shape {fused.shape}" if fused.ndim else type(returned).__name__
        raise HsisrError(f"The method {request.method} returned {found}, which is not an image.")
    return fused


class _Judge(Observer):
    """An observer of a fusion, as a report is, that counts the time that it takes."""

    maps_missed = True

    def __init__(self) -> None:
        self.seconds = 0.0
        self._sample: ResultSample | None = None

    def start(self, job: Job) -> None:
        start = time.perf_counter()
        self._sample = ResultSample(job.survey, job.plan.area, job.plan.recipe, Assistant())
        self.seconds = time.perf_counter() - start

    def see(self, block: FinishedBlock) -> None:
        if self._sample:
            self._sample.see(block)

    def verdict(self) -> Verdict | None:
        """None if it saw no fusion. Parameters that suit the pair may not suit a coarser one."""
        try:
            return self._sample.verdict() if self._sample else None
        except HsisrError as error:
            warn(
                "no-verdict",
                f"It has no verdict, since the test at a coarser scale failed: {error}",
            )
            return None


class _Recorder:
    """A progress callback that keeps some estimates on disk, and counts the time that it takes."""

    def __init__(self, spool: IO[bytes], count: int) -> None:
        self.seconds = 0.0
        self._spool = spool
        self._count = count
        self._steps: list[int] = []

    def __call__(self, done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
        if estimate is None or done not in np.geomspace(1, max(total, 1), self._count).round():
            return
        start = time.perf_counter()
        np.save(self._spool, estimate().astype(np.float32, copy=False))
        self._steps.append(done)
        self.seconds += time.perf_counter() - start

    def snapshots(self) -> dict[int, Array]:
        self._spool.seek(0)
        return {step: np.load(self._spool) for step in self._steps}


def _peak_memory() -> int:
    """The most that this process has held in RAM, in bytes."""
    if sys.platform == "linux":
        # getrusage would include the peak of the process that started this one.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    elif sys.platform == "win32":  # noqa: RET505  (mypy needs the branches to be exclusive)
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
