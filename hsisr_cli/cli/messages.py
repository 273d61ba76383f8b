"""What goes to stderr: the library's log, and progress as a bar or as an occasional line."""

import logging
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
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
            click.echo(message, file=sys.stderr, color=wants_colour(sys.stderr))
        except OSError:
            _discard_stderr()


def _discard_stderr() -> None:
    """With nobody to read the messages, the work still goes on, in the workers too."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 2)
    os.set_inheritable(2, True)
    sys.stderr = sys.stderr or os.fdopen(2, "w")


def wants_colour(stream: Any) -> bool:
    return bool(stream.isatty()) and not os.environ.get("NO_COLOR")


def log_to_stderr() -> None:
    """Show our own messages. Other libraries' logs repeat, less clearly, what our errors say."""
    if not sys.stderr:
        _discard_stderr()
    logging.getLogger().addHandler(logging.NullHandler())
    package_logger.handlers = [_StderrHandler()]
    package_logger.setLevel(logging.INFO)
    package_logger.propagate = False
    warnings.showwarning = _log_warning
    warnings.simplefilter("ignore", HsisrWarning)  # the log already shows these


def _log_warning(message: Warning | str, *origin: Any, **more_origin: Any) -> None:
    package_logger.warning("%s", message)


@contextmanager
def show_progress(description: str) -> Iterator["_Bar | _Lines"]:
    """A callback of (done, total) that shows how far the work is and how long remains.

    Nothing is drawn before the first call, and the bar is erased once ``done`` reaches ``total``.
    """
    with ExitStack() as stack:
        on_terminal = sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)
        yield _Bar(description, stack) if on_terminal else _Lines(description)


class _Described:
    def __init__(self, description: str) -> None:
        self._task = self._description = description

    def describe(self, part: str) -> None:
        """Name the part of the work that is under way."""
        self._description = f"{self._task} {part}"


class _Lines(_Described):
    def __init__(self, description: str) -> None:
        super().__init__(description)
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
        left = timedelta(seconds=round((now - start) * (total - done) / (done - done_at_start)))
        logger.info("%s: %d%%, %s remaining", self._description, 100 * done // total, left)


class _Bar(_Described):
    def __init__(self, description: str, stack: ExitStack) -> None:
        super().__init__(description)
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
        self._stack.enter_context(bar)
        task = bar.add_task(printable(self._description), completed=done_at_start)
        return lambda done, total: bar.update(
            task, completed=done, total=total, description=printable(self._description)
        )
