"""Running another program on a pair, through files and with no shell."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli import io
from hsisr_cli.benchmarking.isolation import Outcome, Request
from hsisr_cli.benchmarking.outside import supervisor
from hsisr_cli.benchmarking.outside.rows import Command, fill_in
from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.array_writers import write_bundle
from hsisr_cli.parallel.machine import THREAD_VARIABLES
from hsisr_cli.privacy import HIDDEN, is_secret
from hsisr_cli.raster import Cube
from hsisr_cli.wording import one_line

_QUOTED_LETTERS, _READ_BYTES = 400, 2**14
_SHORTEST_SECRET = 4


def run_command(command: Command, request: Request, folder: Path, threads: int) -> Outcome:
    """The outcome is a file in ``folder``, which holds the inputs too, but never the reference."""
    files = {role: folder / f"{role}.{command.format}" for role in ("lr", "hr", "out")}
    _write_image(files["lr"], request.lr)
    _write_image(files["hr"], request.hr)
    known = {**files, **_as_arguments(request.facts, folder), "seed": request.seed}
    arguments, log = [fill_in(word, known) for word in command.arguments], folder / "log.txt"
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
    return (
        None if result.exists() else f"ended without writing its result to {{out}}, {result.name}"
    )


def _last_words(log: Path, command: Command) -> str:
    """They go into the tables, and a program that fails often repeats what it was given."""
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _READ_BYTES))
        words = file.read().decode(errors="replace")
    given = {word.split("=", 1)[-1] for word in {*command.arguments} - {*command.shown}}
    secrets = {word for word in given if not word.startswith("-")}
    secrets |= {value for name, value in os.environ.items() if is_secret(name)}
    for secret in sorted(secrets, key=len, reverse=True):
        words = words.replace(secret, HIDDEN) if len(secret) >= _SHORTEST_SECRET else words
    words = one_line(words)
    is_cut = len(words) > _QUOTED_LETTERS
    return f" It printed: {'…' * is_cut}{words[-_QUOTED_LETTERS:]}" if words else ""
