"""Finished runs on disk, each under a digest of everything that could change its result."""

import dataclasses
import hashlib
import json
import sys
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli._version import __version__
from hsisr_cli.benchmarking.results import Measurement
from hsisr_cli.errors import check_version
from hsisr_cli.io import atomic_path
from hsisr_cli.plotting.previews import Preview
from hsisr_cli.privacy import public
from hsisr_cli.raster import Array
from hsisr_cli.solvers.registry import unlabelled
from hsisr_cli.solvers.users_code import files_checksum, users_code_checksum

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True)
class RunStore:
    """A folder with one NPZ file for each finished run."""

    folder: Path

    def load(self, key: str) -> Measurement | None:
        """None if the run is absent, or its file is damaged."""
        path = self.folder / f"{key}.npz"
        try:
            with path.open("rb") as file, np.load(file) as stored:
                maps = dict(stored)
            values = json.loads(maps.pop("values").tobytes())
            check_version(path, values.pop("format_version"), FORMAT_VERSION)
            return Measurement(**values, preview=Preview(**maps) if maps else None)
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            return None

    def save(self, key: str, measurement: Measurement) -> None:
        values = {"format_version": FORMAT_VERSION, **dataclasses.asdict(measurement)}
        maps = values.pop("preview") or {}
        values = public(values)
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(self.folder / f"{key}.npz") as path, path.open("wb") as file:
            np.savez(file, values=np.frombuffer(json.dumps(values).encode(), np.uint8), **maps)


def run_key(method: str, inputs: list[Any]) -> str:
    """``inputs`` holds the checksums, the parameters and the seed, as JSON values."""
    described = [method, unlabelled(method), inputs, software(), users_code_checksum(method)]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]


def array_checksum(values: Array) -> str:
    """SHA-256 of the values as little-endian float32, in (rows, cols, bands) order."""
    return hashlib.sha256(np.ascontiguousarray(values, "<f4").data).hexdigest()


@cache
def software() -> dict[str, str]:
    """The source is digested too, because an edited checkout keeps its version number."""
    return {
        "hsisr": __version__,
        "hsisr_source_sha256": files_checksum(Path(__file__).parents[1].rglob("*.py")),
        "python": sys.version.split()[0],
        **{library: metadata.version(library) for library in ("numpy", "scipy")},
    }
