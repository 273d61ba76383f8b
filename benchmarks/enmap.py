"""The sound pair of `satellite` at the size of a whole EnMAP product. It needs 25 GB of disk."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure
from benchmarks.satellite import COG, fuse, memory_figures, simulate_pair

SIDE, TENTH_SIDE, BANDS = 3000, 948, 224


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory(prefix="hsisr-bench-") as folder:
        tenth = fuse(simulate_pair(Path(folder), TENTH_SIDE, BANDS))
        yield Figure(f"fuse, {TENTH_SIDE}×{TENTH_SIDE}×{BANDS}", tenth.seconds, "s")
        pair = simulate_pair(Path(folder), SIDE, BANDS)
        page = pair / "report.html"
        for name, flags in (
            (f"fuse, {SIDE}×{SIDE}×{BANDS}", ()),
            ("with --report", ("--report", page)),
            ("with --cog --dtype int16", COG),
        ):
            cost = fuse(pair, *flags)
            yield Figure(name, cost.seconds, "s")
            yield from memory_figures(name, cost)
            if not flags:
                growth = cost.seconds / tenth.seconds
                yield Figure("time for ten times the pixels", growth, "times", at_most=11)
        yield Figure("the report's page", page.stat().st_size / 1e6, "MB")
