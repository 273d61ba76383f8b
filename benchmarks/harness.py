"""Measuring time and memory, and holding the figures against their targets."""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import psutil

_SECONDS_BETWEEN_LOOKS, _LOOKS_PER_LISTING = 0.02, 15


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        too_high = self.at_most is not None and not self.value <= self.at_most
        too_low = self.at_least is not None and not self.value >= self.at_least
        return not (too_high or too_low)


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    messages: str = ""


def summarise(costs: Sequence[Cost], seconds: Callable[[list[float]], float]) -> Cost:
    """Of repeated runs: the chosen statistic of their times, and the worst of their memory."""
    gigabytes = max(cost.gigabytes for cost in costs)
    return Cost(seconds([cost.seconds for cost in costs]), gigabytes, costs[0].messages)


def run_hsisr(*arguments: object) -> Cost:
    return run_program("hsisr", *arguments)


def run_program(name: str, *arguments: object) -> Cost:
    """Run a command that is installed beside Python. Memory is the peak over all its processes."""
    with tempfile.TemporaryFile("w+") as messages:
        command = [Path(sys.executable).with_name(name), *map(str, arguments)]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=messages)
        with ThreadPoolExecutor(1) as watcher:
            peak = watcher.submit(_peak_memory, psutil.Process(process.pid))
            process.wait()
            seconds = time.perf_counter() - start
        messages.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command} failed: {messages.read()}")
        return Cost(seconds, peak.result() / 1e9, messages.read())


def _peak_memory(process: psutil.Process) -> int:
    """Until it ends. Its children are seldom listed, since that takes time from the command."""
    peak = 0
    while process.is_running():
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            for _ in range(_LOOKS_PER_LISTING):
                peak = max(peak, sum(member.memory_info().rss for member in family))
                time.sleep(_SECONDS_BETWEEN_LOOKS)
    return peak
