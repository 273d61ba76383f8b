"""Rows that other programs fill: files of results, and commands, which are run with no shell."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from hsisr_cli import io
from hsisr_cli.benchmarking import supervisor
from hsisr_cli.benchmarking.isolation import Outcome, Request
from hsisr_cli.catalog.entries import Entry
from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.array_writers import write_bundle
from hsisr_cli.io.paths import as_address
from hsisr_cli.parallel.machine import THREAD_VARIABLES
from hsisr_cli.pipeline.evaluation.results import as_axes, as_scale
from hsisr_cli.privacy import HIDDEN, is_secret
from hsisr_cli.raster import Cube
from hsisr_cli.solvers.signatures import FACTS
from hsisr_cli.values import ANY_CASE, PositiveNumber, Text, convert
from hsisr_cli.wording import one_line

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_HARMLESS = re.compile(r"\{\w+\}|[^\s=]+\.(py|m|R|jl|sh)")
_QUOTED_LETTERS, _READ_BYTES = 400, 2**14
_SHORTEST_SECRET = 4


def placeholders(text: str) -> set[str]:
    """The names that stand in braces."""
    return set(_PLACEHOLDER.findall(text))


def fill_in(text: str, known: Mapping[str, object]) -> str:
    """In one pass, so that braces in a file's name stay. Other names in braces stay too."""
    return _PLACEHOLDER.sub(lambda found: str(known.get(found[1], found[0])), text)


def _arguments(value: Any) -> tuple[str, ...]:
    """From a list, or a text that is split at spaces outside quotes."""
    if isinstance(value, list | tuple):
        arguments = tuple(map(str, value))
    else:
        splitter = shlex.shlex(convert(value, Text), posix=True)
        # A backslash is part of a path on Windows, and # starts no comment.
        splitter.whitespace_split, splitter.escape, splitter.commenters = True, "", ""
        try:
            arguments = tuple(splitter)
        except ValueError:
            raise ValueError("a command in which every quotation mark is closed") from None
    if "out" not in placeholders(" ".join(arguments)):
        raise ValueError("a program with {out} for its result, as in: rival {lr} {hr} {out}")
    return arguments


def _beside_the_file(value: Any, info: ValidationInfo) -> str:
    name = convert(value, Text)
    return as_address(name) or str(Path(info.context or "", Path(name).expanduser()))


ImageOrPath = Annotated[Any, PlainValidator(_beside_the_file)]
"""In YAML, a path from the file's own folder. From Python, an image will do too."""
_Format = Literal["tif", "mat", "npy", "npz", "h5", "img"]
_WITHOUT_DOT = BeforeValidator(lambda extension: str(extension).lstrip("."))


class OutsideRow(Entry):
    """What the user states about a row's results."""

    scale: Annotated[Any, PlainValidator(as_scale)] = None
    axes: Annotated[Any, PlainValidator(as_axes)] = None
    variable: Text | None = None


class ResultFiles(OutsideRow):
    """The path may hold {scene} and the like."""

    file: ImageOrPath

    @property
    def pattern(self) -> str | None:
        return os.fspath(self.file) if isinstance(self.file, str | os.PathLike) else None

    @property
    def summary(self) -> str:
        return f"Results read from {self.pattern or 'an array'}"

    def record(self) -> dict[str, Any]:
        """Where the row comes from, for results.json."""
        return {"result": self.pattern or "an array"}


class Command(OutsideRow):
    """A program and its arguments, which is run in ``folder``, or else in the current one."""

    run: Annotated[tuple[str, ...], PlainValidator(_arguments)]
    format: Annotated[_Format, ANY_CASE, _WITHOUT_DOT] = "tif"
    # In seconds. The slowest published methods take some tens of minutes for a scene.
    timeout: PositiveNumber = 3600.0
    folder: Path | None = Field(None, exclude=True)

    def __str__(self) -> str:
        return " ".join(f'"{word}"' if re.search(r"\s|^$", word) else word for word in self.run)

    @property
    def shown(self) -> list[str]:
        """Its words, less any that could be a secret: all but the program, a script and {names}."""
        program, *others = self.run
        return [program, *(word if _HARMLESS.fullmatch(word) else HIDDEN for word in others)]

    @property
    def summary(self) -> str:
        return f"The command {' '.join(self.shown)}"

    @property
    def facts(self) -> set[str]:
        """Those of `FACTS` that it asks for."""
        return placeholders(" ".join(self.run)) & {*FACTS}

    def record(self) -> dict[str, Any]:
        """Where the row comes from, for results.json."""
        return {"command": self.shown, "format": self.format, "timeout": self.timeout}


def run_command(command: Command, request: Request, folder: Path, threads: int) -> Outcome:
    """The outcome is a file in ``folder``, which holds the inputs too, but never the reference."""
    files = {role: folder / f"{role}.{command.format}" for role in ("lr", "hr", "out")}
    _write_image(files["lr"], request.lr)
    _write_image(files["hr"], request.hr)
    known = {**files, **_as_arguments(request.facts, folder), "seed": request.seed}
    arguments, log = [fill_in(word, known) for word in command.run], folder / "log.txt"
    with (
        log.open("wb") as printed,
        subprocess.Popen(
            [sys.executable, "-I", supervisor.__file__, str(command.timeout), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=printed,
            cwd=command.folder,
            env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads)),
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        ) as process,
    ):
        assert process.stdout
        ending = json.loads(process.stdout.readline() or '{"error": "it was killed"}')
    if problem := _problem(ending, command, files["out"]):
        raise HsisrError(f"The command {arguments[0]} {problem}.{_last_words(log, command)}")
    return Outcome(files["out"], ending["seconds"], ending["peak_memory_bytes"])


def _write_image(path: Path, image: Cube) -> None:
    """As plain values, since most programs would ignore a scale or a nodata value."""
    if path.suffix == ".h5":
        write_bundle(path, {"cube": image.data})
    else:
        plain = replace(image.metadata, scales=None, offsets=None, nodata=None)
        io.write(path, replace(image, metadata=plain))


def _as_arguments(facts: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """An array is handed over as a CSV file."""
    arguments = dict(facts)
    for name, value in facts.items():
        if value is None:
            raise HsisrError(
                f"The command asks for {{{name}}}, which are not known. Give --{name}."
            )
        if isinstance(value, np.ndarray):
            arguments[name] = folder / f"{name}.csv"
            np.savetxt(arguments[name], value, delimiter=",")
    return arguments


def _problem(ending: Mapping[str, Any], command: Command, result: Path) -> str | None:
    if "error" in ending:
        return f"could not be run: {ending['error']}"
    if (status := ending["status"]) and ending["seconds"] >= command.timeout:
        return f"was stopped after {command.timeout:g} s. For more, give --command-timeout"
    if status:
        return f"failed ({signal.strsignal(-status) if status < 0 else f'exit status {status}'})"
    if not result.exists():
        return f"ended without writing its result to {{out}}, {result.name}"
    return None


def _last_words(log: Path, command: Command) -> str:
    """They go into the tables, and a program that fails often repeats what it was given."""
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _READ_BYTES))
        words = file.read().decode(errors="replace")
    given = {word.split("=", 1)[-1] for word in {*command.run} - {*command.shown}}
    secrets = {word for word in given if not word.startswith("-")}
    secrets |= {value for name, value in os.environ.items() if is_secret(name)}
    for secret in sorted(secrets, key=len, reverse=True):
        words = words.replace(secret, HIDDEN) if len(secret) >= _SHORTEST_SECRET else words
    words = one_line(words)
    is_cut = len(words) > _QUOTED_LETTERS
    return f" It printed: {'…' * is_cut}{words[-_QUOTED_LETTERS:]}" if words else ""
