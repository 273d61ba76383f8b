"""The source files of a user's own method: results go stale with them, and clusters need them."""

import hashlib
import inspect
import sys
from collections.abc import Iterable
from importlib import import_module, metadata
from pathlib import Path

from hsisr_cli.solvers.registry import BUILT_IN_METHODS, ENTRY_POINT_GROUP, OwnMethod


def users_code(method: str) -> list[Path]:
    """A method's whole package, or else its module and those imported from beside it, each after
    those that it imports. A built-in method has none."""
    if method in BUILT_IN_METHODS:
        return []
    points = metadata.entry_points(group=ENTRY_POINT_GROUP, name=method)
    address = next((point.value for point in points), method)
    if isinstance(method, OwnMethod):
        address = getattr(method.function, "__module__", None) or "__main__"
        if address == "__main__" or address not in sys.modules:
            return []
    root = import_module(address.partition(":")[0].partition(".")[0])
    if hasattr(root, "__path__"):
        return sorted(file for folder in root.__path__ for file in Path(folder).rglob("*.py"))
    modules = [module for module in sys.modules.copy().values() if inspect.ismodule(module)]
    # The caller's own script is left out, since a worker that imported it would run it.
    named = [vars(module).get("__file__") for module in modules if module.__name__ != "__main__"]
    folder = Path(vars(root).get("__file__") or "").parent
    return [Path(file) for file in named if file and Path(file).parent == folder]


def users_code_checksum(method: str) -> str | None:
    """A digest of all that decides what a user's own method does. None for a built-in one."""
    files = users_code(method)
    if isinstance(method, OwnMethod):
        return hashlib.sha256(files_checksum(files).encode() + method.pickled()).hexdigest()
    return files_checksum(files) if files else None


def files_checksum(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(files):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()


def in_current_folder(files: list[Path]) -> list[Path]:
    """The files that are not installed, and so must be sent to a cluster's workers."""
    return [file for file in files if file.resolve().parent == Path.cwd().resolve()]
