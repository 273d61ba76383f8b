"""Finished runs on disk, each under a digest of everything that could change its result."""

import dataclasses
import hashlib
import json
import pkgutil
import sys
import zipfile
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import hsisr_cli
from hsisr_cli._version import __version__
from hsisr_cli.benchmark.previews import Preview
from hsisr_cli.benchmark.results import Measurement
from hsisr_cli.cube import Array
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import atomic_path
from hsisr_cli.solvers.registry import BUILT_IN_METHODS, ENTRY_POINT_GROUP

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True)
class Store:
    folder: Path

    def load(self, key: str) -> Measurement | None:
        """None if the run is absent, or its file is damaged."""
        path = self.folder / f"{key}.npz"
        try:
            with path.open("rb") as file, np.load(file) as stored:
                maps = dict(stored)
            values = json.loads(maps.pop("values").tobytes())
            if values.pop("format_version") > FORMAT_VERSION:
                raise HsisrError(f"{path} was written by a newer hsisr. Upgrade, or remove it.")
            return Measurement(**values, preview=Preview(**maps) if maps else None)
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            return None

    def save(self, key: str, measurement: Measurement) -> None:
        values = {"format_version": FORMAT_VERSION, **dataclasses.asdict(measurement)}
        maps = values.pop("preview") or {}
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(self.folder / f"{key}.npz") as path, path.open("wb") as file:
            np.savez(file, values=np.frombuffer(json.dumps(values).encode(), np.uint8), **maps)


def run_key(method: str, inputs: list[Any]) -> str:
    """``inputs`` holds the checksums, the parameters and the seed, as JSON values."""
    described = [method, inputs, software(), users_code_checksum(method)]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]


def array_checksum(values: Array) -> str:
    """SHA-256 of the values as little-endian float32, in (rows, cols, bands) order."""
    return hashlib.sha256(np.ascontiguousarray(values, "<f4").data).hexdigest()


@cache
def software() -> dict[str, str]:
    """The source is digested too, because an edited checkout keeps its version number."""
    return {
        "hsisr": __version__,
        "hsisr_source_sha256": _files_checksum(Path(hsisr_cli.__file__).parent.rglob("*.py")),
        "python": sys.version.split()[0],
        **{library: metadata.version(library) for library in ("numpy", "scipy")},
    }


def users_code_checksum(method: str) -> str | None:
    files = users_code(method)
    return _files_checksum(files) if files else None


def users_code(method: str) -> tuple[Path, ...]:
    """The source of a user's method: its package, or its module and those imported beside it."""
    if method in BUILT_IN_METHODS:
        return ()
    installed = metadata.entry_points(group=ENTRY_POINT_GROUP, name=method)
    address = next((point.value for point in installed), method)
    top = pkgutil.resolve_name(address.partition(":")[0].partition(".")[0])
    if hasattr(top, "__path__"):
        return tuple(file for folder in top.__path__ for file in Path(folder).rglob("*.py"))
    loaded = (getattr(module, "__file__", None) for module in list(sys.modules.values()))
    files = map(Path, filter(None, loaded))
    return tuple(file for file in files if file.parent == Path(top.__file__).parent)


def _files_checksum(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(files):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()
