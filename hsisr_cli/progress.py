"""How long work says how far it is."""

import inspect
from collections.abc import Callable
from typing import Protocol

from hsisr_cli.raster import Array


class Progress(Protocol):
    def __call__(self, done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
        """Called after each step. ``estimate`` builds the current result, if anyone asks now."""


def no_progress(done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
    """For callers that do not watch."""


def as_progress(callback: Callable[..., object] | None) -> Progress:
    """Accept a user's function of (done, total), with or without the third argument."""
    if callback is None:
        return no_progress
    try:
        inspect.signature(callback).bind(0, 1, None)
    except (TypeError, ValueError):
        count = 2
    else:
        count = 3

    def report(done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
        callback(*(done, total, estimate)[:count])

    return report
