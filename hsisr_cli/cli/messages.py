"""What goes to stderr: the library's log, and progress as a bar or as an occasional line."""

import logging
import os
import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from typing import Any

import click

from hsisr_cli.notices import HsisrWarning
from hsisr_cli.privacy import without_secrets

package_logger = logging.getLogger("hsisr_cli")

_CONTROL_CHARACTERS = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)


SECONDS_BETWEEN_LINES = 10

logger = logging.getLogger(__name__)


def printable(text: str) -> str:
    """The text with anything that a terminal would obey spelled out instead."""
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0]).strip("'"), text)


class _StderrHandler(logging.Handler):
    """Shows each message once, however many runs repeat it."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = printable(without_secrets(record.getMessage()))
        if message in self._shown:
            return
        self._shown.add(message)
        if record.levelno >= logging.ERROR:
            message = f"{click.style('Error:', fg='red', bold=True)} {message}"
        elif record.levelno >= logging.WARNING:
            message = f"{click.style('Warning:', fg='yellow', bold=True)} {message}"
        # Looked up each time, because a progress bar replaces the stream while it is drawn.
        try:
            in_colour = sys.stderr.isatty() and not os.environ.get("NO_COLOR")
            click.echo(message, file=sys.stderr, color=in_colour)
        except OSError:
            _discard_stderr()


def _discard_stderr() -> None:
    """With nobody to read the messages, the work still goes on, in the workers too."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 2)
    os.set_inheritable(2, True)
    sys.stderr = sys.stderr or os.fdopen(2, "w")


def log_to_stderr() -> None:
    """Show our own messages. Other libraries' logs repeat, less clearly, what our errors say."""
    if not sys.stderr:
        _discard_stderr()
    logging.getLogger().addHandler(logging.NullHandler())
    package_logger.handlers = [_StderrHandler()]
    package_logger.setLevel(logging.INFO)
    package_logger.propagate = False
    warnings.showwarning = lambda message, *_, **__: package_logger.warning("%s", message)
    warnings.simplefilter("ignore", HsisrWarning)  # the log already shows these


@contextmanager
def show_progress(description: str) -> Iterator["_Display"]:
    """A callback of (done, total) that shows how far the work is and how long remains.

    Nothing is drawn before the first call, and the bar is erased once ``done`` reaches ``total``.
    """
    with closing(_Display(description)) as display:
        yield display


class _Display:
    def __init__(self, task: str) -> None:
        self._task = self._description = task
        self._on_terminal = sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)
        self._bar: Any = None
        self._first_report: tuple[float, int] | None = None
        self._last_line = time.monotonic()

    def describe(self, part: str) -> None:
        """Name the part of the work that is under way."""
        self._description = f"{self._task} {part}"

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None

    def __call__(self, done: int, total: int) -> None:
        if not self._on_terminal:
            self._log(done, total)
        elif done >= total:
            self.close()
        else:
            self._bar, label = self._bar or _new_bar(done), printable(self._description)
            self._bar.update(*self._bar.task_ids, completed=done, total=total, description=label)
            self._bar.start()

    def _log(self, done: int, total: int) -> None:
        now = time.monotonic()
        # Measured from the first report, so that set-up and resumed work do not skew the rate.
        if self._first_report is None or done < self._first_report[1]:
            self._first_report = (now, done)
        start, done_at_start = self._first_report
        if now - self._last_line < SECONDS_BETWEEN_LINES or not done_at_start < done < total:
            return
        self._last_line = now
        left = timedelta(seconds=round((now - start) * (total - done) / (done - done_at_start)))
        logger.info("%s: %d%%, %s remaining", self._description, 100 * done // total, left)


def _new_bar(done: int) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(20),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        "remaining ",
        # Last, so that the bar stays in its place when the text changes.
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        speed_estimate_period=600,
    )
    bar.add_task("", completed=done)
    return bar
