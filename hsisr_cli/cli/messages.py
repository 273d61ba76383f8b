"""What the library logs, shown on stderr."""

import logging
import os
import re
import sys
import warnings
from typing import Any

import click

from hsisr_cli.notices import HsisrWarning
from hsisr_cli.privacy import without_secrets

package_logger = logging.getLogger("hsisr_cli")

_CONTROL_CHARACTERS = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)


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
