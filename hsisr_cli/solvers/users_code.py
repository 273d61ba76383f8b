"""The files of a user's own method: results go stale with them, and clusters need its code."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.solvers.registry import (
    ENTRY_POINT_GROUP,
    OwnMethod,
    is_built_in,
    unlabelled,
    users_function,
)


def users_code(method: str) -> list[Path]:
    """A method's whole package, or else its module and those imported from beside it, each after
    those that it imports. A built-in method has none."""
    if is_built_in(method := unlabelled(method)):
        return []
    points = metadata.entry_points(group=ENTRY_POINT_GROUP, name=method)
    address = next((point.value for point in points), method)
    if isinstance(method, OwnMethod):
        address = getattr(method.target, "__module__", None) or "__main__"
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


def declared_files(method: str) -> list[Path] | None:
    """The data that a method reads, such as its weights, as its ``depends_on`` lists them.

    None if a user's method does not say, so that nothing of its earlier runs can be trusted.
    """
    found = users_function(method)
    declared: Any = getattr(found.function, "depends_on", None) if found else ()
    if declared is None:
        return None
    try:
        names = [declared] if isinstance(declared, str | os.PathLike) else list(declared)
        paths = [Path(name).expanduser() for name in names]
    except TypeError:
        raise UsageError(f"The depends_on of {method} must be a list of paths.") from None
    if missing := [path for path in paths if not path.exists()]:
        raise HsisrError(f"The method {method} depends on {missing[0]}, which does not exist.")
    return [file for path in paths for file in (path, *path.rglob("*")) if file.is_file()]


def users_code_checksum(method: str) -> str | None:
    """A digest of all that is known to decide what a user's own method does, or else None."""
    files = users_code(method) + (declared_files(method) or [])
    if isinstance(method, OwnMethod) and callable(method.target):
        return hashlib.sha256(files_checksum(files).encode() + method.pickled()).hexdigest()
    return files_checksum(files) if files else None


def files_checksum(files: Iterable[Path]) -> str:
    """One SHA-256 digest of the files' contents."""
    digest = hashlib.sha256()
    for file in sorted(files):
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def in_current_folder(files: list[Path]) -> list[Path]:
    """The files that are not installed, and so must be sent to a cluster's workers."""
    return [file for file in files if file.resolve().parent == Path.cwd().resolve()]
