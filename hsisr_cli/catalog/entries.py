"""Reading YAML into models, so that every mistake is reported with its file, entry and key."""

import reprlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, NoReturn, TypeVar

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
from hsisr_cli.io.tables.yaml_files import read_yaml
from hsisr_cli.values import PositiveInteger, Text, convert, explain, sentence
from hsisr_cli.wording import suggest

FORMAT_VERSION = 1
_MISSING = "this key is required, and it is missing or empty."

Model = TypeVar("Model", bound="Entry")
T = TypeVar("T")

ByName = Annotated[
    dict[Text, T],
    BeforeValidator(
        lambda given: (
            {name: {} if value is None else value for name, value in given.items()}
            if isinstance(given, Mapping)
            else given
        )
    ),
]
"""Entries under names of the user's choice."""


@dataclass(frozen=True)
class Place:
    """A YAML file, and the keys that lead to a mapping in it."""

    path: Path
    keys: tuple[str, ...] = ()

    def under(self, *keys: str) -> "Place":
        return Place(self.path, (*self.keys, *keys))

    def error(self, key: str | None, problem: str) -> HsisrError:
        return HsisrError(f"{self.path}: {'.'.join(filter(None, (*self.keys, key)))}: {problem}")

    def fail(self, key: str | None, problem: str) -> NoReturn:
        raise self.error(key, problem) from None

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
        is_missing = error["type"] == "missing"
        problem = _MISSING if is_missing else _not_valid(error["input"], explain(error))
        raise place.error(None, problem) from None


def _not_valid(value: Any, expected: object) -> str:
    return sentence(f"{reprlib.repr(value)} is not valid: give {expected}")
