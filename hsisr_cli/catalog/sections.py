"""Reading YAML so that every mistake is reported with its file, its entry and its key."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from hsisr_cli.errors import HsisrError, check_version
from hsisr_cli.io.tables.yaml_files import read_yaml
from hsisr_cli.values import mapping, positive_integer, sentence
from hsisr_cli.wording import suggest

T = TypeVar("T")

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Section:
    """A mapping in a YAML file, and the keys that lead to it.

    Values are read through converters, which raise ValueError with what they expected.
    """

    path: Path
    keys: tuple[str, ...]
    values: Mapping[str, Any]

    def fail(self, key: str | None, problem: str) -> NoReturn:
        place = ".".join(self.keys if key is None else (*self.keys, key))
        raise HsisrError(f"{self.path}: {place}: {problem}")

    def allow(self, *known: str) -> None:
        for key in self.values:
            if key not in known:
                self.fail(key, f"unknown key.{suggest(key, known)} Use: {', '.join(known)}.")

    def optional(self, key: str, convert: Callable[[Any], T]) -> T | None:
        return None if self.values.get(key) in (None, []) else self.required(key, convert)

    def required(self, key: str, convert: Callable[[Any], T]) -> T:
        value = self.values.get(key)
        if value is None:
            self.fail(key, "this key is required, and it is missing or empty.")
        try:
            return convert(value)
        except ValueError as expected:
            self.fail(key, sentence(f"{reprlib.repr(value)} is not valid: give {expected}"))
        except HsisrError as error:
            self.fail(key, str(error))

    def section(self, key: str) -> "Section":
        """The mapping under a key; an empty one if the key is absent."""
        return Section(self.path, (*self.keys, key), self.optional(key, mapping) or {})

    def sections(self, key: str) -> dict[str, "Section"]:
        """The named mappings under a key."""
        parent = self.section(key)
        return {name: parent.section(name) for name in parent.values}

    def file_or_name(self, spec: str) -> str:
        """A response or blur, with any file that it names looked for beside the YAML file."""
        is_file = any((self.path.parent / part).is_file() for part in (spec, spec.split(":")[0]))
        return str(self.path.parent.absolute() / spec) if is_file else spec


def read_document(path: Path, *keys: str) -> Section:
    """The top of a YAML file that may hold these keys, and ``format_version``."""
    content = read_yaml(path)
    if not isinstance(content, Mapping):
        raise HsisrError(f"{path}: expected a YAML mapping with keys among: {', '.join(keys)}.")
    document = Section(path, (), mapping(content))
    document.optional("format_version", _readable_version)
    document.allow("format_version", *keys)
    return document


def _readable_version(value: Any) -> None:
    check_version("The file", positive_integer(value), FORMAT_VERSION)
