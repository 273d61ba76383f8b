"""The order of an array's axes, and how users spell it."""

import re

from hsisr_cli.errors import UsageError

Order = tuple[int, int, int]
"""The stored axes that hold the rows, the columns and the bands."""

BANDS_LAST: Order = (0, 1, 2)
BANDS_BETWEEN: Order = (0, 2, 1)
BANDS_FIRST: Order = (1, 2, 0)
INTERLEAVES = {"bip": BANDS_LAST, "bil": BANDS_BETWEEN, "bsq": BANDS_FIRST}
AXIS_NAMES = ("rows", "cols", "bands")
SPELLINGS = (AXIS_NAMES, ("rows", "columns", "bands"), "hwc", "hwb", "yxb", "yxc", "yxs", "rcb")


def parse_axes(axes: str) -> Order:
    """Understand ``bands,rows,cols``, ``chw`` or ``bsq``: the axes in their stored order."""
    text = axes.strip().lower()
    if text in INTERLEAVES:
        return INTERLEAVES[text]
    names = list(text) if len(text) == 3 else re.split(r"[\s,]+", text)
    for spelling in SPELLINGS:
        if sorted(names) == sorted(spelling):
            rows, cols, bands = (names.index(name) for name in spelling)
            return rows, cols, bands
    raise UsageError(
        f"{axes!r} is not an axis order. Name the stored axes in turn, "
        "as in rows,cols,bands or bands,rows,cols."
    )


def describe_order(order: Order) -> str:
    """An axis order as `--axes` spells it."""
    return ",".join(AXIS_NAMES[order.index(axis)] for axis in range(3))
