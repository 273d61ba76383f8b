"""Keywords that are declared once, in a TypedDict, for all the functions that share them."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import wraps
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin

from hsisr_cli.wording import suggest

Function = TypeVar("Function", bound=Callable[..., Any])
Options = TypeVar("Options")


@dataclass(frozen=True)
class Option:
    """Describes a keyword and its flag, as in ``seed: Annotated[int, Option("N", "Fixes...")]``.

    Attributes:
        value: What `--help` calls the flag's value; or its choices; or None if it takes no value.
        default: What applies if it is not given, in words.
        python: What a caller from Python needs to know besides ``help``.
        flags: By default, the keyword with dashes. With none at all, it is for Python only.
        parse: Converts the flag's text. The function checks the value, whoever gave it.
        repeats: Whether the flag may be given several times.
        for_each: Whether it may be given once for each of several sharp images.
        alone: The value of the flag when it is given without one.
        completion: The function of `cli.completion` that Tab asks. By default, it offers files.
    """

    value: str | tuple[str, ...] | None
    help: str
    default: str = ""
    python: str = ""
    flags: tuple[str, ...] | None = None
    parse: Callable[[str], Any] = str
    repeats: bool = False
    for_each: bool = False
    alone: str | None = None
    completion: str = "files"

    def for_each_image(self) -> "Option":
        return replace(self, for_each=True, parse=str)

    def in_python_only(self) -> "Option":
        return replace(self, flags=())


def options_of(keywords: type) -> dict[str, Option]:
    """The keywords of a TypedDict that are described by an Option."""
    annotations = keywords.__annotations__.items()
    return {name: kind.__metadata__[0] for name, kind in annotations if _is_described(kind)}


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


def _is_described(annotation: Any) -> bool:
    return get_origin(annotation) is Annotated


def _type(annotation: Any) -> Any:
    kind = get_args(annotation)[0] if _is_described(annotation) else annotation
    return getattr(kind, "__forward_arg__", kind)


def _listed(keywords: type) -> str:
    entries = (
        f"{name}: {option.help} {option.python}".rstrip()
        + (f" Default: {option.default}." if option.default else "")
        for name, option in options_of(keywords).items()
    )
    indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    return "\n".join(textwrap.fill(entry, 96, **indents) for entry in entries)


def filled(options: type[Options], keywords: Mapping[str, Any]) -> Options:
    """A dataclass from the keywords that name its fields. It has the defaults and the checks."""
    names = [field.name for field in fields(cast(Any, options))]
    return options(**{name: keywords[name] for name in names if name in keywords})
