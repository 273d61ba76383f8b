"""How long work says how far it is."""

from collections.abc import Callable
from typing import Protocol

from hsisr_cli.raster import Array


class Progress(Protocol):
    def __call__(self, done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
        """Called after each step. ``estimate`` builds the current result, if anyone asks now."""


def no_progress(done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
    """For callers that do not watch."""


def as_progress(callback: Callable[[int, int], object] | None) -> Progress:
    """From a user's function of (done, total)."""

    def report(done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
        if callback:
            callback(done, total)

    return report
