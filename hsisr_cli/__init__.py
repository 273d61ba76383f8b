"""Fuse a coarse hyperspectral image with a sharp multispectral one.

The names in ``__all__`` are the public interface; everything else is internal. They are imported
on first use, so that the command line starts quickly.
"""

import ast
import importlib
import inspect
import sys
from functools import cache
from typing import TYPE_CHECKING, Any

from hsisr_cli._version import __version__
from hsisr_cli.errors import HsisrError

if TYPE_CHECKING:
    from hsisr_cli.api.benchmarking import Benchmark, benchmark
    from hsisr_cli.api.evaluating import evaluate
    from hsisr_cli.api.fusing import fuse
    from hsisr_cli.api.previewing import preview
    from hsisr_cli.api.simulating import simulate
    from hsisr_cli.benchmarking.report.tables import ScoreTable
    from hsisr_cli.catalog import load_catalog
    from hsisr_cli.inputs import read
    from hsisr_cli.io import write
    from hsisr_cli.metrics.scores import Scores
    from hsisr_cli.notices import HsisrWarning, Notice, ResultWarning, RunWarning
    from hsisr_cli.pipeline.destinations import Fusion, SavedFusion
    from hsisr_cli.pipeline.evaluation.scoring import Consistency
    from hsisr_cli.pipeline.judge.verdict import Verdict
    from hsisr_cli.pipeline.simulate import Simulation
    from hsisr_cli.raster import Cube, Grid, Metadata
    from hsisr_cli.sensing.model import SensorModel
    from hsisr_cli.solvers.problem import Problem

__all__ = [
    "Benchmark",
    "Consistency",
    "Cube",
    "Fusion",
    "Grid",
    "HsisrError",
    "HsisrWarning",
    "Metadata",
    "Notice",
    "Problem",
    "ResultWarning",
    "RunWarning",
    "SavedFusion",
    "ScoreTable",
    "Scores",
    "SensorModel",
    "Simulation",
    "Verdict",
    "__version__",
    "benchmark",
    "evaluate",
    "fuse",
    "load_catalog",
    "preview",
    "read",
    "simulate",
    "write",
]


@cache
def _load(name: str) -> Any:
    """From the module that the imports above name for it."""
    nodes = ast.walk(ast.parse(inspect.getsource(sys.modules[__name__]))) if name in __all__ else ()
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return getattr(importlib.import_module(str(node.module)), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# A type checker that saw this would accept any name.
if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return list(__all__)
