"""The types of the values that users give, as flags, as keywords, in YAML or in JSON.

pydantic converts and checks them, and `explain` puts its findings in our words. Where a type is
asked for, a converter will do: a function that raises a ValueError saying what to give instead.
"""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from functools import lru_cache, partial
from typing import Annotated, Any, get_args, get_origin

from hsisr_cli.errors import UsageError

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?", re.IGNORECASE)
# What to give, by the start of the name of pydantic's error.
_EXPECTED = {
    "int_": "a whole number",
    "float_": "a finite number, with a point for decimals",
    "finite_number": "a finite number",
    "greater_than_equal": "a number of at least {ge:g}",
    "greater_than": "a number above {gt:g}",
    "less_than_equal": "a number of at most {le:g}",
    "less_than": "a number below {lt:g}",
    "literal_error": "one of {expected}",
    "bool_": "true or false",
    "string_": "text (in quotes, if YAML could take it for something else)",
    "too_short": "a list of at least {min_length} values",
    "too_long": "a list of at most {max_length} values",
    "missing": "a longer list",
    "tuple_": "a list",
    "list_": "a list",
    "dict_": "lines of the form `key: value`",
    "model_": "lines of the form `key: value`",
    "dataclass_": "lines of the form `key: value`",
    "value_error": "{error}",
}


class Rule:
    """One of pydantic's annotations, as in ``Annotated[int, Rule("Field", ge=1)]``.

    It is made only when a value is checked, so a run with no options never imports pydantic.
    """

    __is_annotated_types_grouped_metadata__ = True

    def __init__(self, name: str, *arguments: Any, **keywords: Any) -> None:
        self._name, self._arguments, self._keywords = name, arguments, keywords

    def __iter__(self) -> Iterator[Any]:
        import pydantic

        made = getattr(pydantic, self._name)(*self._arguments, **self._keywords)
        return iter(getattr(made, "metadata", [made]))


limits, before = partial(Rule, "Field"), partial(Rule, "BeforeValidator")
after, converter = partial(Rule, "AfterValidator"), partial(Rule, "PlainValidator")


def explain(error: Mapping[str, Any]) -> str:
    """What to give in place of the value that pydantic refused."""
    known = (text for start, text in _EXPECTED.items() if error["type"].startswith(start))
    expected = next(known, "another value").format(**error.get("ctx", {}))
    is_choice = error["type"] == "literal_error"
    return expected.replace("' or '", ", ").replace("'", "") if is_choice else expected


def convert(value: Any, kind: Any) -> Any:
    """The value as this type, or a ValueError that says what to give instead."""
    if inspect.isfunction(kind):
        return kind(value)
    from pydantic import ValidationError

    try:
        return validate(value, kind)
    except ValidationError as error:
        raise ValueError(explain(error.errors()[0])) from None


def checked(name: str, value: Any, kind: Any) -> Any:
    try:
        return convert(value, kind)
    except ValueError as expected:
        raise UsageError(sentence(f"The {name} is {value!r}: give {expected}")) from None


def convert_fields(options: Any, **kinds: Any) -> None:
    """Convert, in place, the fields of a frozen dataclass whose types are annotated with checks,
    and those that are named. None and the defaults stay."""
    declared = {each.name: each.type for each in fields(options) if _has_checks(each.type)}
    for key, kind in (declared | kinds).items():
        value, default = getattr(options, key), getattr(type(options), key, None)
        if value is not None and value is not default:
            name = "number of jobs" if key == "jobs" else key.replace("_", " ")
            object.__setattr__(options, key, checked(name, value, kind))


def sentence(text: str) -> str:
    return text if text.endswith("?") else f"{text}."


def validate(value: Any, kind: Any) -> Any:
    """The value as this type, or else pydantic's own error."""
    return _adapter(kind).validate_python(value)


@lru_cache(maxsize=128)
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def _has_checks(kind: Any) -> bool:
    return any(get_origin(each) is Annotated for each in (kind, *get_args(kind)))


def _as_text(value: Any) -> str:
    """YAML makes numbers and dates of some names."""
    if isinstance(value, bool | dict | list | None):
        raise ValueError(_EXPECTED["string_"])
    return str(value).strip()


def _as_number(value: Any) -> Any:
    """YAML's "yes" is not 1. NumPy's numbers become Python's."""
    if isinstance(value, bool):
        raise ValueError("a number")
    return value.tolist() if hasattr(value, "tolist") else value


ANY_CASE = before(lambda value: str(value).strip().lower())
ONE_OR_MORE = before(lambda value: value if isinstance(value, list | tuple) else [value])
"""For a tuple: a lone value stands for a list of one."""

Text = Annotated[str, limits(min_length=1), before(_as_text)]
Texts = Annotated[tuple[Text, ...], limits(min_length=1), ONE_OR_MORE]
Number = Annotated[float, limits(allow_inf_nan=False), before(_as_number)]
PositiveNumber = Annotated[Number, limits(gt=0)]
Integer = Annotated[int, before(_as_number)]
WholeNumber = Annotated[Integer, limits(ge=0)]
PositiveInteger = Annotated[Integer, limits(ge=1)]


def one_of(*choices: str) -> Callable[[Any], str]:
    """A converter to one of these words, in any case."""

    def choose(value: Any) -> str:
        if (word := str(value).strip().lower()) not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return word

    return choose


def _decibels(value: Any) -> float:
    if str(value).strip().lower() in ("inf", "none"):
        return math.inf
    return float(_or_else(value, Number, "a number of decibels, or none for no noise"))


def as_ratio(value: Any) -> float:
    """A converter. The inverse of the ratio is a common slip."""
    expected = "the coarse pixel size divided by the fine one, which is at least 1"
    if 0 < (number := float(_or_else(value, PositiveNumber, expected))) < 1:
        raise ValueError(f"{expected}. Did you mean {1 / number:.3g}?")
    return number


def _byte_count(value: Any) -> int:
    if not isinstance(value, str):
        return int(convert(value, PositiveInteger))
    match = _SIZE.fullmatch(value.strip())
    if not match or not float(match[1]):
        raise ValueError("a size with a unit, such as 2GB or 800MB")
    unit: int = (1024 if match[3] else 1000) ** ("kmgt".index(match[2].lower()) + 1)
    return round(float(match[1]) * unit)


def _with_commas(kind: Any, expected: str) -> Callable[[Any], Any]:
    return lambda value: _or_else(
        value.split(",") if isinstance(value, str) else _as_number(value), kind, expected
    )


def _or_else(value: Any, kind: Any, expected: str) -> Any:
    try:
        return convert(value, kind)
    except ValueError:
        raise ValueError(expected) from None


_shift = _with_commas(tuple[Number, Number], "two numbers, for rows and columns, such as 1.5,-1")
_window = _with_commas(
    tuple[WholeNumber, WholeNumber, PositiveInteger, PositiveInteger],
    "four whole numbers, for the first row, the first column, the height and the width, such as "
    "1000,500,256,256",
)

Decibels = Annotated[float, converter(_decibels)]
"""A signal-to-noise ratio, which is infinite when there is no noise."""
Ratio = Annotated[int, converter(lambda value: convert(as_ratio(value), PositiveInteger))]
ByteCount = Annotated[int, converter(_byte_count)]
Shift = Annotated[tuple[float, float], converter(_shift)]
Region = Annotated[tuple[int, int, int, int], converter(_window)]
