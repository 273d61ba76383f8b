"""Counts, sizes, bands and values, as messages and labels put them."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from hsisr_cli.privacy import public


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe_runs(numbers: Sequence[int]) -> str:
    """Rising numbers as "1-3, 7"."""
    groups = groupby(enumerate(numbers), key=lambda item: item[1] - item[0])
    runs = [[number for _, number in group] for _, group in groups]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def name_bands(indices: Sequence[int]) -> str:
    """Rising 0-based indices as "bands 1, 130-135", counted from 1."""
    return f"band{'s' * (len(indices) > 1)} {describe_runs([index + 1 for index in indices])}"


def describe_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:,.0f} bytes"


def describe_shape(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def describe_values(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={describe_value(value)}" for key, value in public(values).items())


def describe_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(describe_value, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return public(value if isinstance(value, str) else str(value))


def one_line(text: str) -> str:
    """For a cell, a label or a note, which may be passed on."""
    return " ".join("".join(c if c.isprintable() else " " for c in public(text)).split())


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or nothing."""
    matches = difflib.get_close_matches(name.lower(), list(known), 1)
    return f" Did you mean {matches[0]!r}?" if matches else ""
