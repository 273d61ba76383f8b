"""How a user's function is called: with a Problem, or with the two images as plain arrays."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from functools import reduce
from inspect import Parameter
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.method import NoParameters
from hsisr_cli.solvers.problem import Problem

FACTS = ("ratio", "response", "kernel", "wavelengths", "scene")
"""What a function of the two images can ask for, by naming it."""

_PARAMETERS, _PROGRESS = "parameters", "progress"
_VARIABLE = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


@dataclass(frozen=True)
class UsersFunction:
    """A function whose signature is understood.

    Attributes:
        takes_arrays: Whether it is f(lr, hr) rather than f(problem).
        parameters: The dataclass of what ``--set`` can reach.
        keywords: What it is given under each name: its parameters, the callback, or one of `FACTS`.
    """

    function: Callable[..., Any]
    takes_arrays: bool
    parameters: type[Any]
    keywords: Mapping[str, str]

    @property
    def facts(self) -> set[str]:
        """Those of `FACTS` that it asks for."""
        return {*self.keywords.values()} & {*FACTS}

    def call(self, *first: Any, **offered: Any) -> Any:
        """With the problem or the images, and whichever of the ``offered`` values it asks for."""
        return self.function(
            *first, **{name: offered[role] for name, role in self.keywords.items()}
        )

    def solve(self, problem: Problem, parameters: Any, progress: Progress) -> Any:
        """As a method's solver. A function of arrays gets and gives the files' own units."""
        if not self.takes_arrays:
            return self.call(problem, parameters=parameters, progress=progress)
        gain = problem.msi_gain
        fused = self.call(
            problem.hsi * problem.scale,
            problem.msi * problem.scale * gain + problem.msi_offset,
            parameters=parameters,
            progress=progress,
            ratio=problem.ratio,
            response=(problem.response.T * gain).T,
            kernel=problem.blur.weights.copy(),
            wavelengths=problem.wavelengths,
            scene=problem.name,
        )
        cube = as_array(fused)
        cube = cube.transpose(1, 2, 0) if has_bands_first(cube.shape, problem.shape) else cube
        return cube / problem.scale if cube.dtype.kind in "fiu" else fused


def as_array(returned: Any) -> Array:
    """What a function returned, which may be a PyTorch tensor, or a batch of one."""
    cube: Array = np.asarray(returned.detach().cpu() if hasattr(returned, "detach") else returned)
    return cube[0] if cube.ndim == 4 and len(cube) == 1 else cube


def has_bands_first(found: tuple[int, ...], wanted: tuple[int, int, int]) -> bool:
    """Whether an array fits the wanted (rows, cols, bands) as (bands, rows, cols), and only so."""
    return wanted != found == (wanted[2], *wanted[:2])


def failure(method: str, error: Exception) -> HsisrError:
    """An error in a user's function, with its place in their code."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return HsisrError(
        f"The method {method} failed at {place.filename}, line {place.lineno}: "
        f"{type(error).__name__}: {error}"
    )


def understand(function: Callable[..., Any], name: str) -> UsersFunction:
    """The problem or the two images go by position, and all else by name."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        raise _misfit(name, "has no signature that Python can read") from None
    named = [each for each in arguments if each.kind not in _VARIABLE]
    if not named or named[0].kind is Parameter.KEYWORD_ONLY:
        raise _misfit(name, "does not name its first argument")
    first, *others = named
    types = {each.name: _annotation(function, each) for each in others}
    declared: dict[str, Any] = {key: kind for key, kind in types.items() if is_dataclass(kind)}
    roles = {_PARAMETERS: _PARAMETERS, _PROGRESS: _PROGRESS} | dict.fromkeys(declared, _PARAMETERS)
    takes_arrays = first.name != "problem" and any(_is_image(each, roles) for each in others[:1])
    if takes_arrays:
        others, roles = others[1:], roles | {fact: fact for fact in FACTS}
    for each in others:
        if each.name not in roles and each.default is each.empty:
            raise _misfit(name, f"needs the argument {each.name!r}, which hsisr cannot give")
    asked = {each.name for each in others}
    if takes_arrays and any(each.kind is Parameter.VAR_KEYWORD for each in arguments):
        asked |= {*FACTS}
    keywords = {key: role for key, role in roles.items() if key in asked}
    return UsersFunction(function, takes_arrays, [*declared.values(), NoParameters][0], keywords)


def _is_image(second: Parameter, roles: Mapping[str, str]) -> bool:
    is_required = second.default is second.empty and second.kind is not Parameter.KEYWORD_ONLY
    return second.name == "hr" or (is_required and second.name not in roles)


def _annotation(function: Callable[..., Any], argument: Parameter) -> Any:
    """One that is text is looked up by itself, since others may be for type checkers alone."""
    if not isinstance(argument.annotation, str):
        return argument.annotation
    owner = function if inspect.isroutine(function) else getattr(function, "func", type(function))
    scope = getattr(inspect.unwrap(owner), "__globals__", None) or vars(
        inspect.getmodule(owner) or inspect
    )
    first, *attributes = argument.annotation.split(".")
    return reduce(lambda owner, name: getattr(owner, name, None), attributes, scope.get(first))


def _misfit(name: str, problem: str) -> UsageError:
    return UsageError(
        f"The method {name} {problem}. Write it as f(lr, hr), which may also name any of "
        f"{', '.join(FACTS)}, or as f(problem). Any other argument needs a default."
    )
