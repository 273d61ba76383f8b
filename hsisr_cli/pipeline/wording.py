"""Counts and lists of bands, as messages put them."""

from collections.abc import Sequence
from itertools import groupby


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def name_bands(indices: Sequence[int]) -> str:
    """Rising 0-based indices as "bands 1, 130-135", counted from 1."""
    groups = groupby(enumerate(indices), key=lambda item: item[1] - item[0])
    runs = [[index + 1 for _, index in group] for _, group in groups]
    ranges = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"band{'s' * (len(indices) > 1)} {', '.join(ranges)}"
