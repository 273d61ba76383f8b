"""Progress on stderr: a bar on a terminal, and an occasional plain line elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from hsisr_cli.cli.messages import printable

if TYPE_CHECKING:
    from hsisr_cli.progress import Progress

SECONDS_BETWEEN_LINES = 10

logger = logging.getLogger(__name__)


@contextmanager
def show_progress(description: str) -> Iterator["Progress"]:
    """A callback of (done, total) that shows how far the work is and how long remains.

    Nothing is drawn before the first call, and the bar is erased once ``done`` reaches ``total``.
    """
    with ExitStack() as stack:
        on_terminal = sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)
        yield _Bar(description, stack) if on_terminal else _Lines(description)


class _Lines:
    def __init__(self, description: str) -> None:
        self._description = description
        self._first_report: tuple[float, int] | None = None
        self._last_line = time.monotonic()

    def __call__(self, done: int, total: int, estimate: object = None) -> None:
        now = time.monotonic()
        # Measured from the first report, so that set-up and resumed work do not skew the rate.
        if self._first_report is None or done < self._first_report[1]:
            self._first_report = (now, done)
        start, done_at_start = self._first_report
        if now - self._last_line < SECONDS_BETWEEN_LINES or not done_at_start < done < total:
            return
        self._last_line = now
        remaining = timedelta(
            seconds=round((now - start) * (total - done) / (done - done_at_start))
        )
        logger.info("%s: %d%%, %s remaining", self._description, 100 * done // total, remaining)


class _Bar:
    def __init__(self, description: str, stack: ExitStack) -> None:
        self._description = description
        self._stack = stack
        self._update: Callable[[int, int], None] | None = None

    def __call__(self, done: int, total: int, estimate: object = None) -> None:
        if done >= total:
            self._stack.close()
            self._update = None
            return
        self._update = self._update or self._start(done)
        self._update(done, total)

    def _start(self, done_at_start: int) -> Callable[[int, int], None]:
        from rich import progress
        from rich.console import Console

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            "remaining",
            console=Console(stderr=True, markup=False, emoji=False, highlight=False),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
            speed_estimate_period=600,
        )
        self._stack.enter_context(bar)
        task = bar.add_task(printable(self._description), completed=done_at_start)
        return lambda done, total: bar.update(task, completed=done, total=total)
