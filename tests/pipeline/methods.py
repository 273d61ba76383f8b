"""Methods that misbehave or take their time, for use as ``tests.pipeline.methods:NAME``."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsisr_cli.notices import warn


@dataclass(frozen=True)
class Gate:
    """Each call leaves a file in ``folder``. Those after the first few wait while it has `hold`."""

    folder: str = ""
    free_calls: int = 0


def gated(problem, gate: Gate):
    folder = Path(gate.folder)
    earlier = len(calls(folder))
    (folder / f"call-{os.getpid()}-{time.monotonic_ns()}").touch()
    while earlier >= gate.free_calls and (folder / "hold").exists():
        time.sleep(0.02)
    return problem.blur.interpolate(problem.hsi)


def calls(folder):
    """The process id behind each call of `gated` so far, oldest first."""
    stamps = [file.name.split("-")[1:] for file in folder.glob("call-*")]
    return [int(pid) for pid, _ in sorted(stamps, key=lambda stamp: int(stamp[1]))]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def stepwise(problem, parameters, progress):
    result = problem.blur.interpolate(problem.hsi)
    progress(1, 2, lambda: result)
    return result


def too_dark(problem):
    warn("example", f"A doubt of {problem.hsi.sum():g}.")
    return 0.88 * problem.blur.interpolate(problem.hsi)


def collapsed(problem):
    return np.zeros(problem.shape)


def coarse(problem):
    return problem.hsi


def nothing(problem):
    return None


def not_finite(problem):
    return np.full(problem.shape, np.nan)


def broken(problem):
    return problem.no_such_thing
