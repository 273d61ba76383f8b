"""Warnings as data. Python's warnings, the log, ``--strict``, results and reports all read
the same notices.

Nothing here depends on how a program has set up logging.
"""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

from hsisr_cli.errors import HsisrError
from hsisr_cli.privacy import without_secrets

logger = logging.getLogger(__name__)
# Without a handler, logging would print each notice next to its Python warning.
logger.addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Notice:
    """A warning.

    Attributes:
        code: Its kind, such as `"poor-agreement"`. Programs should test this, not the words.
        message: What was found, and what to try.
        is_doubt: Whether it speaks against the result, rather than about the run. Only a doubt
            stops a strict run.
    """

    code: str
    message: str
    is_doubt: bool = True


class HsisrWarning(UserWarning):
    """The base of all our warnings. Its text starts with the notice's code, as in `"enlarged: …"`.

    Attributes:
        notice: The same warning as data.
    """

    def __init__(self, notice: Notice) -> None:
        super().__init__(notice)
        self.notice = notice

    def __str__(self) -> str:
        return f"{self.notice.code}: {self.notice.message}"


class ResultWarning(HsisrWarning):
    """A reason to doubt the result. These are the warnings that stop a strict run."""


class RunWarning(HsisrWarning):
    """Something to know about the run, which does not speak against its result."""


class _Listener(NamedTuple):
    heard: list[Notice]
    strict: bool
    silent: bool


# The innermost comes first. Each thread has its own.
_listeners: ContextVar[tuple[_Listener, ...]] = ContextVar("listeners", default=())


def warn(code: str, message: str, *, is_doubt: bool = True) -> None:
    announce([Notice(code, without_secrets(message), is_doubt)])


def announce(notices: Iterable[Notice]) -> None:
    """Hand each notice to whoever collects them, and then to the log and to `warnings`."""
    for notice in notices:
        for listener in _listeners.get():
            if listener.strict and notice.is_doubt:
                raise HsisrError(f"Stopped by --strict, with no output: {notice.message}")
            listener.heard.append(notice)
            if listener.silent:
                break
        else:
            logger.warning("%s", notice.message, extra={"code": notice.code})
            kind = ResultWarning if notice.is_doubt else RunWarning
            warnings.warn(kind(notice), stacklevel=_callers_level())


def heard_so_far() -> list[Notice]:
    """What the innermost `collect_notices` has collected."""
    return next((list(listener.heard) for listener in _listeners.get()), [])


def _callers_level() -> int:
    """The stack level of the line that called into this package, for a warning to point at."""
    frame, level, outermost = inspect.currentframe(), 0, 0
    while frame:
        if frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
            outermost = level
        frame, level = frame.f_back, level + 1
    return outermost + 1


@contextmanager
def collect_notices(*, strict: bool = False, silently: bool = False) -> Iterator[list[Notice]]:
    """The notices that are announced meanwhile.

    If ``strict``, the first doubt is raised as an error. ``silently``, they go no further.
    """
    heard: list[Notice] = []
    token = _listeners.set((_Listener(heard, strict, silently), *_listeners.get()))
    try:
        yield heard
    finally:
        _listeners.reset(token)


def messages(notices: Iterable[Notice]) -> tuple[str, ...]:
    return tuple(notice.message for notice in notices)
