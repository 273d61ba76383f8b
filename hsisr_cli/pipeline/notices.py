"""Collecting the warnings that the library logs, to hand them to a caller or another process."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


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
