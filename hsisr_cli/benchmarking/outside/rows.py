"""Result files and commands, as the command line or a declaration gives them."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsisr_cli import values
from hsisr_cli.errors import UsageError
from hsisr_cli.pipeline.opening import Image
from hsisr_cli.privacy import HIDDEN
from hsisr_cli.solvers.signatures import FACTS

COMMAND_FORMATS = ("tif", "mat", "npy", "npz", "h5", "img")
DEFAULT_TIME_LIMIT = 3600.0
"""In seconds. The slowest published methods take some tens of minutes for a scene."""

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_HARMLESS = re.compile(r"\{\w+\}|[^\s=]+\.(py|m|R|jl|sh)")


def placeholders(text: str) -> set[str]:
    """The names that stand in braces."""
    return set(_PLACEHOLDER.findall(text))


def fill_in(text: str, known: Mapping[str, object]) -> str:
    """In one pass, so that braces in a file's name stay. Other names in braces stay too."""
    return _PLACEHOLDER.sub(lambda found: str(known.get(found[1], found[0])), text)


@dataclass(frozen=True, eq=False)
class ResultFiles:
    """A path that may hold {scene} and the like, or from Python an image."""

    image: Image

    @property
    def pattern(self) -> str | None:
        return os.fspath(self.image) if isinstance(self.image, str | os.PathLike) else None

    @property
    def summary(self) -> str:
        return f"Results read from {self.pattern or 'an array'}"

    def record(self) -> dict[str, Any]:
        """Where the row comes from, for results.json."""
        return {"result": self.pattern or "an array"}


@dataclass(frozen=True)
class Command:
    """A program and its arguments, which is run in ``folder``, or else in the current one."""

    arguments: tuple[str, ...]
    format: str = COMMAND_FORMATS[0]
    timeout: float = DEFAULT_TIME_LIMIT
    folder: Path | None = None

    def __str__(self) -> str:
        return " ".join(
            f'"{word}"' if re.search(r"\s|^$", word) else word for word in self.arguments
        )

    @property
    def shown(self) -> list[str]:
        """Its words, less any that could be a secret: all but the program, a script and {names}."""
        program, *others = self.arguments
        return [program, *(word if _HARMLESS.fullmatch(word) else HIDDEN for word in others)]

    @property
    def summary(self) -> str:
        return f"The command {' '.join(self.shown)}"

    @property
    def facts(self) -> set[str]:
        """Those of `FACTS` that it asks for."""
        return placeholders(" ".join(self.arguments)) & {*FACTS}

    def record(self) -> dict[str, Any]:
        """Where the row comes from, for results.json."""
        return {"command": self.shown, "format": self.format, "timeout": self.timeout}


def command_arguments(value: Any) -> tuple[str, ...]:
    """A converter: from a list, or a text that is split at spaces outside quotes."""
    if isinstance(value, list | tuple):
        arguments = tuple(map(str, value))
    else:
        splitter = shlex.shlex(values.convert(value, values.Text), posix=True)
        # A backslash is part of a path on Windows, and # starts no comment.
        splitter.whitespace_split, splitter.escape, splitter.commenters = True, "", ""
        try:
            arguments = tuple(splitter)
        except ValueError:
            raise ValueError("a command in which every quotation mark is closed") from None
    if "out" not in placeholders(" ".join(arguments)):
        raise ValueError("a program with {out} for its result, as in: rival {lr} {hr} {out}")
    return arguments


def command_format(value: Any) -> str:
    """A converter: an extension, with or without its dot."""
    return str(values.convert(str(value).lstrip("."), values.one_of(*COMMAND_FORMATS)))


def labelled(
    flag: str, given: str | Sequence[str] | Mapping[str, Any], form: str
) -> dict[str, Any]:
    """From a dictionary, or from texts of the form ``LABEL=...``."""
    if isinstance(given, Mapping):
        return {str(label): value for label, value in given.items()}
    found: dict[str, Any] = {}
    for text in [given] if isinstance(given, str) else given:
        label, _, value = (part.strip() for part in str(text).partition("="))
        if not (label and value) or placeholders(label):
            raise UsageError(f"{flag} {text!r} has no label. Write it as 'LABEL={form}'.")
        if label in found:
            raise UsageError(f"Two rows are called {label}. Give each its own label.")
        found[label] = value
    return found
