"""The interface that every fusion method has, and its parameters, declared once."""

import dataclasses
import types
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import (
    Annotated,
    Any,
    Generic,
    Literal,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.values import Number, Rule, convert
from hsisr_cli.wording import suggest

P = TypeVar("P")

Origin = Literal["published", "reconstructed", "ours", "supplied"]
T = TypeVar("T")

AUTOMATIC = "auto"


@dataclass(frozen=True)
class Method(Generic[P]):
    """A fusion method.

    Attributes:
        summary: One line for ``hsisr methods``.
        parameters: The frozen dataclass of what can be set.
        solve: Returns the (rows, cols, HSI bands) cube, in the problem's units.
        solve_with_uncertainty: Returns that cube and each value's standard error.
        cite: Its keys in the benchmark's bibliography.
        origin: Whose it is. A reconstructed one was written from an abstract alone, so its results
            are not the authors'. A supplied one is the user's.
        working_cubes: Peak memory besides the result, in float64 cubes of its size.
        uses_msi: False for plain interpolation, whose misfit to the sharp image says nothing.
        extra: A module that it needs, and the extra of hsisr that installs it.
        quick: A tile takes seconds and touches no global state, so threads may solve the tiles.
    """

    summary: str
    parameters: type[P]
    solve: Callable[[Problem, P, Progress], Array]
    solve_with_uncertainty: Callable[[Problem, P, Progress], tuple[Array, Array]] | None = None
    citation: str = ""
    cite: tuple[str, ...] = ()
    origin: Origin = "published"
    working_cubes: float = 4
    uses_msi: bool = True
    extra: tuple[str, str] | None = None
    quick: bool = False

    @property
    def reconstruction(self) -> bool:
        return self.origin == "reconstructed"

    def check_is_installed(self, name: str) -> None:
        if self.how_to_install:
            raise HsisrError(f"The method {name} cannot run. {self.how_to_install}")

    @property
    def how_to_install(self) -> str | None:
        """None if it can run as things are."""
        if self.extra is None or find_spec(self.extra[0]):
            return None
        return f"It needs {self.extra[0]}: pip install 'hsisr[{self.extra[1]}]'"


def parameter(
    default: T,
    description: str,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> T:
    """A field of a method's frozen dataclass. None stands for "chosen from the data".

    Its type is bool, int, float, str, a Literal of strings or a tuple of numbers, each optionally
    with None. A trailing underscore is dropped from its key: ``lambda_`` is set as ``lambda``.
    """
    limits = {"ge": at_least, "gt": above, "le": at_most}
    return dataclasses.field(default=default, metadata={"description": description, **limits})


@dataclass(frozen=True)
class NoParameters:
    """For a method with nothing to set."""


@dataclass(frozen=True)
class ParameterDescription:
    """One parameter, as ``hsisr methods NAME`` shows it."""

    key: str
    default: str
    description: str


def describe_parameters(kind: type) -> list[ParameterDescription]:
    """Every parameter of a method's dataclass, in the order of its fields."""
    return [
        ParameterDescription(key, _as_text(field.default), field.metadata.get("description", ""))
        for key, field in _fields_by_key(kind).items()
    ]


def parameter_values(parameters: Any) -> dict[str, Any]:
    """The parameters by key, as JSON values that `parse_parameters` accepts."""
    values = {key: getattr(parameters, f.name) for key, f in _fields_by_key(parameters).items()}
    return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}


def parse_parameters(kind: type[T], settings: Mapping[str, Any], method: str) -> T:
    """Build the dataclass from values given as text (``--set``), YAML or Python."""
    fields, hints = _fields_by_key(kind), get_type_hints(kind)
    values = {}
    for key, given in settings.items():
        field = fields.get(str(key).rstrip("_").replace("-", "_"))
        if field is None:
            raise UsageError(_unknown_key_message(method, str(key), list(fields)))
        try:
            values[field.name] = _convert(
                _as_text(given).strip(), hints[field.name], field.metadata
            )
        except ValueError as expected:
            raise UsageError(
                f"{method}: {key}={_as_text(given)} is not valid: give {expected}."
            ) from None
    return kind(**values)


def _fields_by_key(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    return {field.name.rstrip("_"): field for field in dataclasses.fields(kind)}


def _unknown_key_message(method: str, key: str, known: list[str]) -> str:
    if not known:
        return f"{method} has no parameters, so {key!r} cannot be set."
    return f"{method} has no parameter {key!r}.{suggest(key, known)} It takes: {', '.join(known)}."


def _as_text(value: Any) -> str:
    if value is None:
        return AUTOMATIC
    if isinstance(value, tuple | list):
        return ",".join(map(_as_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _convert(text: str, hint: Any, limits: Mapping[str, Any]) -> Any:
    """Any other type than those of `parameter` gets the text, which a record can hold."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        return None if text == AUTOMATIC else _convert(text, arguments[0], limits)
    if origin is tuple:
        return tuple(_convert(item.strip(), arguments[0], limits) for item in text.split(","))
    if hint in (int, float):
        bounds = Rule("Field", **{key: limits[key] for key in ("ge", "gt", "le") if key in limits})
        return convert(text, Annotated[Number if hint is float else int, bounds])
    return convert(text, hint) if hint is bool or origin is Literal else text
