"""Finding a method by name: built in, an entry point, ``module:function``, or a function.

A user's own method also has files: its results go stale with them, and clusters need its code.
"""

import hashlib
import inspect
import logging
import os
import pickle
import pkgutil
import sys
from collections.abc import Callable, Iterable
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.migrations import REMOVED_METHODS
from hsisr_cli.notices import warn
from hsisr_cli.raster import Array
from hsisr_cli.solvers.method import Method
from hsisr_cli.solvers.signatures import UsersFunction, understand
from hsisr_cli.wording import suggest

DEFAULT_METHOD = "fctn"
ENTRY_POINT_GROUP = "hsisr.methods"

# Imported on demand, so that a run pays only for the method that it uses.
BUILT_IN_METHODS = {
    "fctn": "fctn.automatic",
    "fctn-paper": "fctn.paper",
    "guided": "guided",
    "cnmf": "baselines.cnmf",
    "hysure": "baselines.hysure",
    "ltmr": "baselines.ltmr",
    "lttr": "baselines.lttr",
    "hctr": "baselines.hctr",
    "nptsr": "baselines.nptsr",
    "miae": "baselines.miae",
    "atprk": "baselines.atprk",
    "gsa": "baselines.gsa",
    "glp": "baselines.glp",
    "bicubic": "baselines.bicubic",
}

logger = logging.getLogger(__name__)


class OwnMethod(str):
    """A name that the user gave to a function or to another method, and carries to any process.

    Everything else knows methods by name, and a function from a script or a notebook has no name
    that another process could import.
    """

    target: Callable[..., Array] | str

    def __new__(cls, name: str, target: Callable[..., Array] | str | bytes) -> "OwnMethod":
        self = super().__new__(cls, name)
        self.target = pickle.loads(target) if isinstance(target, bytes) else target
        return self

    def __reduce__(self) -> tuple[type["OwnMethod"], tuple[str, bytes]]:
        return OwnMethod, (str(self), self.pickled())

    def pickled(self) -> bytes:
        """The function or name as bytes, with the code of a function that cannot be imported."""
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self.target))
        except (TypeError, pickle.PicklingError) as error:
            raise UsageError(
                f"The method {self} cannot be sent to another process: {error}. Make that object "
                "inside the function."
            ) from error


def name_method(method: str | Callable[..., Array], label: str | None = None) -> str:
    """A name that `find_method` accepts, from a function, a name or ``LABEL=name``.

    Nothing else ever takes a built-in method's name.
    """
    if isinstance(method, str):
        if label is None and "=" in method:
            label, _, method = (part.strip() for part in method.rpartition("="))
        if label in (None, "", method):
            return method
    elif not callable(method):
        raise UsageError(f"The method is {method!r}: give a name or a function.")
    name = label or getattr(method, "__name__", type(method).__name__).strip("<>")
    return OwnMethod(f"own-{name}" if name in method_names() else name, method)


def unlabelled(name: str) -> str:
    """The name or address behind a label. A function has none but its own."""
    return name.target if isinstance(name, OwnMethod) and isinstance(name.target, str) else name


def is_built_in(name: str) -> bool:
    return unlabelled(name) in BUILT_IN_METHODS | REMOVED_METHODS


def method_names() -> list[str]:
    """The built-in methods, then those that installed packages add."""
    return list(BUILT_IN_METHODS | _installed_methods())


def working_methods() -> list[str]:
    """Every method, less any installed one that will not load: it must not block the others."""
    names = []
    for name in method_names():
        try:
            find_method(name)
        except HsisrError as error:
            warn("method-left-out", f"Leaving out {name}. {error}")
        else:
            names.append(name)
    return names


def runnable_methods() -> list[str]:
    """Those of the working methods whose extras are installed."""
    missing = {name: find_method(name).how_to_install for name in working_methods()}
    for name in filter(missing.get, missing):
        logger.info("Leaving out %s. %s", name, missing[name])
    return [name for name in missing if not missing[name]]


def find_method(name: str) -> Method[Any]:
    """The method of this name. Raises `UsageError` if there is none."""
    if found := users_function(name):
        summary = (inspect.getdoc(found.function) or unlabelled(name)).splitlines()[0]
        return Method(summary, found.parameters, found.solve, origin="supplied")
    module = BUILT_IN_METHODS[REMOVED_METHODS.get(unlabelled(name), unlabelled(name))]
    method: Method[Any] = pkgutil.resolve_name(f"{__package__}.{module}:METHOD")
    return method


def users_function(name: str) -> UsersFunction | None:
    """None for a built-in method."""
    if isinstance(name, OwnMethod) and callable(name.target):
        return understand(name.target, name)
    if is_built_in(name := unlabelled(name)):
        return None
    address = _installed_methods().get(name, name)
    if ":" not in address:
        known = method_names()
        raise UsageError(
            f"There is no method {name!r}.{suggest(name, known)} Choose from "
            f"{', '.join(known)}, or give your own as module:function."
        )
    if address == name and str(Path.cwd()) not in sys.path:
        # Last, so that the user's files shadow nothing that is installed.
        sys.path.append(str(Path.cwd()))
    return understand(_load_function(address), address)


def _installed_methods() -> dict[str, str]:
    return {point.name: point.value for point in metadata.entry_points(group=ENTRY_POINT_GROUP)}


def _load_function(address: str) -> Callable[..., Array]:
    try:
        found: Callable[..., Array] = pkgutil.resolve_name(address)
    except Exception as error:  # importing the user's module runs it, so anything may be raised
        raise HsisrError(
            f"Cannot load the method {address!r}: {type(error).__name__}: {error}. "
            "Its module must be installed, in the current folder or on PYTHONPATH."
        ) from error
    if not callable(found):
        raise HsisrError(f"The method {address!r} is a {type(found).__name__}, not a function.")
    return found


def users_code(method: str) -> list[Path]:
    """A method's whole package, or else its module and those imported from beside it, each after
    those that it imports. A built-in method has none."""
    if is_built_in(method := unlabelled(method)):
        return []
    address = _installed_methods().get(method, method)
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
