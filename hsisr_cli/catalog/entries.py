"""Reading YAML into models, so that every mistake is reported with its file, entry and key."""

import re
import reprlib
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, NoReturn, Self, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from hsisr_cli.errors import HsisrError, check_version
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.text import read_text
from hsisr_cli.values import PositiveInteger, Text, convert, explain, sentence
from hsisr_cli.wording import suggest

FORMAT_VERSION = 1
MOST_VALUES = 1_000_000
_INTEGER, _FLOAT, _MERGE = (f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "merge"))

Model = TypeVar("Model", bound="Entry")
T = TypeVar("T")


def _empty_if_none(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    return {name: {} if value is None else value for name, value in given.items()}


ByName = Annotated[dict[Text, T], BeforeValidator(_empty_if_none)]
"""Entries under names of the user's choice."""


@dataclass(frozen=True)
class Place:
    """A YAML file, and the keys that lead to a mapping in it."""

    path: Path
    keys: tuple[str, ...] = ()

    def under(self, *keys: str) -> "Place":
        return Place(self.path, (*self.keys, *keys))

    def fail(self, key: str | None, problem: str) -> NoReturn:
        keys = ".".join(filter(None, (*self.keys, key)))
        raise HsisrError(f"{self.path}: {keys}: {problem}") from None

    @contextmanager
    def checking(self, key: str, value: Any) -> Iterator[None]:
        """Give this place to a converter's error."""
        try:
            yield
        except ValueError as expected:
            self.fail(key, _not_valid(value, expected))
        except HsisrError as error:
            self.fail(key, str(error))


def mistake(problem: str, key: str | None = None) -> PydanticCustomError:
    """For a model's own check to raise, about the entry or one of its keys."""
    return PydanticCustomError("mistake", "{problem}", {"key": key, "problem": problem})


class Entry(BaseModel):
    """A mapping in a YAML file. A key with no value counts as left out, unless ``never_empty``.

    A field with ``exclude`` is not a key: it is filled in later.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)
    never_empty: ClassVar[Collection[str]] = ()

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        known = [each.alias or key for key, each in cls.model_fields.items() if not each.exclude]
        for key in map(str, given):
            if key not in known:
                raise mistake(f"unknown key.{suggest(key, known)} Use: {', '.join(known)}.", key)
            if key in cls.never_empty and given[key] in (None, []):
                raise mistake("it has no value. Give one, or leave the key out.", key)
        return {key: value for key, value in given.items() if value not in (None, [], {})}

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


def file_or_name(spec: str, folder: Path) -> str:
    """A response or blur, with any file that it names looked for in the folder."""
    is_file = any((folder / part).is_file() for part in (spec, spec.split(":")[0]))
    return str(folder.absolute() / spec) if is_file else spec


def _beside_the_file(spec: str, info: ValidationInfo) -> str:
    return file_or_name(spec, info.context) if info.context else spec


FileOrName = Annotated[Text, AfterValidator(_beside_the_file)]


def read_document(path: Path, model: type[Model]) -> Model:
    """A YAML file that may hold the model's keys, and ``format_version``."""
    content, place = read_yaml(path), Place(path)
    if not isinstance(content, dict):
        raise HsisrError(f"{path}: expected YAML lines of the form `key: value`.")
    if (version := content.pop("format_version", None)) is not None:
        with place.checking("format_version", version):
            check_version("The file", convert(version, PositiveInteger), FORMAT_VERSION)
    try:
        return model.model_validate(content, context=path.parent)
    except ValidationError as errors:
        error = errors.errors()[0]
        place = place.under(*(key for key in error["loc"] if isinstance(key, str)))
        if error["type"] == "mistake":
            place.fail(error["ctx"]["key"], error["ctx"]["problem"])
        if error["type"] == "missing":
            place.fail(None, "this key is required, and it is missing or empty.")
        place.fail(None, _not_valid(error["input"], explain(error)))


def _not_valid(value: Any, expected: object) -> str:
    return sentence(f"{reprlib.repr(value)} is not valid: give {expected}")


class _Loader(yaml.SafeLoader):
    """Numbers as in YAML 1.2: 1e-3 is one, 010 is ten, and 1:30 is text."""


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag not in (_INTEGER, _FLOAT)]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _pattern in (
    (_INTEGER, r"[-+]?\d+(_\d{3})*$"),
    (_FLOAT, r"([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN))$"),
):
    _Loader.add_implicit_resolver(_tag, re.compile(_pattern), list("+-.0123456789"))
_Loader.add_constructor(_INTEGER, lambda _, node: int(node.value))


def read_yaml(path: PathLike) -> Any:
    """The one document in a file, as plain lists, dictionaries and scalars. None if it is empty."""
    # Text pasted from a web page is indented with no-break spaces, which YAML takes for letters.
    text = read_text(path).replace("\xa0", " ")
    text = re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE)
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _count_values(root, {}, path)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = ", ".join(part for part in (error.context, error.problem) if part)
        remedy = "Indent with spaces, not tabs" if r"'\t'" in cause else "Correct that line"
        raise HsisrError(f"{path}, line {line}: not valid YAML: {cause}. {remedy}.") from error
    except (yaml.YAMLError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise HsisrError(f"{path}: not valid YAML: {cause}. Correct or quote it.") from error
    except RecursionError as error:
        raise HsisrError(
            f"{path}: the YAML is nested too deeply, or an alias contains itself. Flatten it."
        ) from error


def _count_values(node: yaml.Node, counts: dict[int, int], path: PathLike) -> int:
    """How many values a node has once its aliases are expanded, without expanding them."""
    if id(node) not in counts:
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            _refuse_repeated_keys(node, path)
            children = [child for pair in node.value for child in pair]
        counts[id(node)] = 1 + sum(_count_values(child, counts, path) for child in children)
    if counts[id(node)] > MOST_VALUES:
        raise HsisrError(
            f"{path}, line {node.start_mark.line + 1}: with its aliases expanded, the YAML has "
            f"over {MOST_VALUES:,} values. Use fewer aliases within aliases."
        )
    return counts[id(node)]


def _refuse_repeated_keys(mapping: yaml.MappingNode, path: PathLike) -> None:
    lines: dict[Hashable, int] = {}
    for key, _ in mapping.value:
        if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
            line = key.start_mark.line + 1
            if key.value in lines:
                raise HsisrError(
                    f"{path}, line {line}: the key {key.value!r} is already on line "
                    f"{lines[key.value]}. Remove or rename one of them."
                )
            lines[key.value] = line
