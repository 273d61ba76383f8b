"""Keywords that are declared once, in a TypedDict, for all the functions that share them."""

import ast
import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, wraps
from itertools import pairwise
from types import ModuleType
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, is_typeddict

from hsisr_cli.wording import suggest

Function = TypeVar("Function", bound=Callable[..., Any])
Options = TypeVar("Options")


@dataclass(frozen=True)
class Option:
    """Describes a keyword and its flag, as in ``seed: Annotated[int, Option("N")]``.

    Attributes:
        value: What `--help` calls the flag's value; or its choices; or None if it takes no value.
        help: By default, the docstring below the keyword. From "In Python:" on, it is ``python``.
        default: What applies if it is not given, in words.
        flags: By default, the keyword with dashes. With none at all, it is for Python only.
        parse: Converts the flag's text. The function checks the value, whoever gave it.
        repeats: Whether the flag may be given several times.
        for_each: Whether it may be given once for each of several sharp images.
        alone: The value of the flag when it is given without one.
        completion: What Tab offers: methods, a section of the catalogue, or else files.
    """

    value: str | tuple[str, ...] | None = None
    help: str = ""
    default: str = ""
    python: str = ""
    flags: tuple[str, ...] | None = None
    parse: Callable[[str], Any] = str
    repeats: bool = False
    for_each: bool = False
    alone: str | None = None
    completion: str = "files"
    heading: str = "Options"

    def of(self, image: str) -> "Option":
        return replace(self, help=self.help.format(image))

    def for_each_image(self) -> "Option":
        return replace(self, for_each=True, parse=str)


@cache
def options_of(keywords: type) -> dict[str, Option]:
    """The keywords of a TypedDict, each with its docstring and under that of its own class."""
    module = sys.modules[keywords.__module__]
    # Python keeps neither the docstrings of attributes nor the bases of a TypedDict.
    group = _classes_in(module)[keywords.__name__]
    found: dict[str, Option] = {}
    for base in (getattr(module, ast.unparse(name)) for name in group.bases):
        found |= options_of(base) if is_typeddict(base) else {}
    for line, below in pairwise([*group.body, None]):
        if isinstance(line, ast.AnnAssign):
            name = ast.unparse(line.target)
            (option,) = getattr(keywords.__annotations__[name], "__metadata__", [Option()])
            text = ast.literal_eval(below.value) if isinstance(below, ast.Expr) else option.help
            help, _, python = " ".join(text.split()).partition(" In Python: ")
            heading = ast.get_docstring(group) or option.heading
            found[name] = replace(
                option, help=help, python=python or option.python, heading=heading
            )
    return found


@cache
def _classes_in(module: ModuleType) -> dict[str, ast.ClassDef]:
    statements = ast.parse(inspect.getsource(module)).body
    return {each.name: each for each in statements if isinstance(each, ast.ClassDef)}


def _type(annotation: Any) -> Any:
    kind = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    return getattr(kind, "__forward_arg__", kind)


def spelled_out(function: Function) -> Function:
    """Make a final ``**keywords: Unpack[...]`` behave as if each keyword were written out.

    `help` and completion then list them, and any other is a TypeError. A line ``keywords: ...`` in
    the docstring is replaced by their descriptions.
    """
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    (declared,) = get_args(rest.annotation)
    listed = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=..., annotation=_type(kind))
        for name, kind in declared.__annotations__.items()
    ]
    signature = signature.replace(parameters=[*named, *listed])

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - signature.parameters.keys():
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}."
                f"{suggest(name, signature.parameters)}"
            )
        return function(*arguments, **keywords)

    checked.__doc__ = re.sub(
        r"(?m)^    keywords: .*", lambda _: _listed(declared), inspect.getdoc(function) or ""
    )
    checked.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Function, checked)


def _listed(keywords: type) -> str:
    entries = (
        f"{name}: {option.help} {option.python[:1].upper()}{option.python[1:]}".rstrip()
        + (f" Default: {option.default}." if option.default else "")
        for name, option in options_of(keywords).items()
    )
    indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    return "\n".join(textwrap.fill(entry, 96, **indents) for entry in entries)


def filled(options: type[Options], keywords: Mapping[str, Any]) -> Options:
    """A dataclass from the keywords that name its fields. It has the defaults and the checks."""
    names = [field.name for field in fields(cast(Any, options))]
    return options(**{name: keywords[name] for name in names if name in keywords})
