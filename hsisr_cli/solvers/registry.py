"""Finding a method by name: built in, an entry point, ``module:function``, or a function."""

import inspect
import pickle
import pkgutil
from collections.abc import Callable
from importlib import metadata
from typing import Any

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.method import Method
from hsisr_cli.solvers.parameters import NoParameters
from hsisr_cli.solvers.problem import Problem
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
    "gsa": "baselines.gsa",
    "glp": "baselines.glp",
    "bicubic": "baselines.bicubic",
}


class OwnMethod(str):
    """A method's name that carries its function along, to any process.

    Everything else knows methods by name, and a function from a script or a notebook has no name
    that another process could import.
    """

    function: Callable[..., Array]

    def __new__(cls, name: str, function: Callable[..., Array] | bytes) -> "OwnMethod":
        self = super().__new__(cls, name)
        self.function = pickle.loads(function) if isinstance(function, bytes) else function
        return self

    def __reduce__(self) -> tuple[type["OwnMethod"], tuple[str, bytes]]:
        return OwnMethod, (str(self), self.pickled())

    def pickled(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self.function))
        except (TypeError, pickle.PicklingError) as error:
            raise UsageError(
                f"The method {self} cannot be sent to another process: {error}. Make that object "
                "inside the function."
            ) from error


def name_method(method: str | Callable[..., Array], label: str | None = None) -> str:
    """A name that `find_method` accepts. A function never takes a built-in method's name."""
    if isinstance(method, str):
        return method
    if not callable(method):
        raise UsageError(f"The method is {method!r}: give a name or a function.")
    name = label or getattr(method, "__name__", type(method).__name__).strip("<>")
    return OwnMethod(f"own-{name}" if name in method_names() else name, method)


def method_names() -> list[str]:
    """The built-in methods, then those that installed packages add."""
    return list(BUILT_IN_METHODS | _installed_methods())


def find_method(name: str) -> Method[Any]:
    if isinstance(name, OwnMethod):
        return _wrap_function(name.function, name)
    if name in BUILT_IN_METHODS:
        method: Method[Any] = pkgutil.resolve_name(f"{__package__}.{BUILT_IN_METHODS[name]}:METHOD")
        return method
    address = _installed_methods().get(name, name)
    if ":" not in address:
        known = method_names()
        raise UsageError(
            f"There is no method {name!r}.{suggest(name, known)} Choose from "
            f"{', '.join(known)}, or give your own as module:function."
        )
    return _load_users_method(address)


def _installed_methods() -> dict[str, str]:
    return {point.name: point.value for point in metadata.entry_points(group=ENTRY_POINT_GROUP)}


def _load_users_method(address: str) -> Method[Any]:
    try:
        found = pkgutil.resolve_name(address)
    except Exception as error:  # importing the user's module runs it, so anything may be raised
        raise HsisrError(
            f"Cannot load the method {address!r}: {type(error).__name__}: {error}. "
            "Its module must be installed, in the current folder or on PYTHONPATH."
        ) from error
    if not callable(found):
        raise HsisrError(f"The method {address!r} is a {type(found).__name__}, not a function.")
    return _wrap_function(found, address)


def _wrap_function(function: Callable[..., Array], address: str) -> Method[Any]:
    """Accept f(problem), f(problem, parameters: SomeDataclass), or that plus progress."""
    arguments = list(inspect.signature(function, eval_str=True).parameters.values())
    declared = arguments[1].annotation if len(arguments) > 1 else None
    kind: Any = declared if hasattr(declared, "__dataclass_fields__") else NoParameters
    required = sum(argument.default is argument.empty for argument in arguments)
    count = required if kind is NoParameters else len(arguments)

    def solve(problem: Problem, parameters: Any, progress: Progress) -> Array:
        return function(*(problem, parameters, progress)[:count])

    summary = (inspect.getdoc(function) or address).splitlines()[0]
    return Method(summary, kind, solve)
