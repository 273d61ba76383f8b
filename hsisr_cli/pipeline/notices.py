"""Collecting the warnings that the library logs, to hand them to a caller or another process."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hsisr_cli.errors import HsisrError


class _Collector(logging.Handler):
    def __init__(self, show: bool) -> None:
        super().__init__(logging.WARNING)
        self.records: list[logging.LogRecord] = []
        self._show = show
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.records.append(record)
            if self._show and logging.lastResort:
                logging.lastResort.handle(record)


class _Refuser(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and getattr(record, "is_doubt", True):
            raise HsisrError(f"Stopped by --strict, with no output: {record.getMessage()}")


@contextmanager
def refusing_doubts(strict: bool) -> Iterator[None]:
    """If ``strict``, the first warning about the result is raised as an error instead."""
    logger, refuser = logging.getLogger("hsisr_cli"), _Refuser()
    if strict:
        logger.handlers.insert(0, refuser)
    try:
        yield
    finally:
        logger.removeHandler(refuser)


@contextmanager
def collect_warnings(name: str, *, silently: bool = False) -> Iterator[list[logging.LogRecord]]:
    """The warnings that this thread logs under ``name``. ``silently`` shows no message at all."""
    logger = logging.getLogger(name)
    # Python shows warnings by itself only while there is no handler, and this adds one.
    collector = _Collector(show=not silently and not logger.hasHandlers())
    propagated = logger.propagate
    logger.propagate = propagated and not silently
    logger.addHandler(collector)
    try:
        yield collector.records
    finally:
        logger.removeHandler(collector)
        logger.propagate = propagated


def messages(records: list[logging.LogRecord]) -> tuple[str, ...]:
    return tuple(record.getMessage() for record in records)
