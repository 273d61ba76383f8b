"""The one rule for which array of a file is the cube, and which of its axes holds the bands.

The flag settles it, then the file, then the other image's shape. Failing those, only the format's
usual order is ever taken, and a shape that speaks against it is an error.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.source import (
    BANDS_BETWEEN,
    BANDS_FIRST,
    BANDS_LAST,
    AxisEvidence,
    FileSource,
    Order,
    describe_order,
    in_order,
)
from hsisr_cli.notices import warn
from hsisr_cli.wording import describe_shape

log = logging.getLogger(__name__)

Readings = Sequence[FileSource]
Fit = Callable[[FileSource, FileSource], bool]


def possible_readings(source: FileSource, order: Order | None) -> Readings:
    """The axis orders that the user, the file and its wavelengths leave open."""
    if source.certainty is AxisEvidence.STATED:
        if order not in (None, source.order):
            warn(
                "axes-ignored",
                f"{source.name} states its own axes, so the given order is not used.",
            )
        return [source]
    if order is not None:
        return [replace(in_order(source, order), certainty=AxisEvidence.STATED)]
    other = BANDS_FIRST if source.order == BANDS_LAST else BANDS_LAST
    readings = [source, in_order(source, other)]
    count = len(source.metadata.wavelengths or ())
    for group in (readings, [in_order(source, BANDS_BETWEEN)]):
        if fitting := [reading for reading in group if reading.shape[2] == count]:
            return fitting
    return readings


def settle(readings: Readings, context: str = "") -> FileSource:
    """The only reading, or else the first, which is in the format's usual order."""
    first = readings[0]
    shapes = {reading.variable: reading.stored_shape for reading in readings}
    if len(shapes) > 1:
        listed = ", ".join(f"{name} ({describe_shape(shape)})" for name, shape in shapes.items())
        by_flag = f"with {first.flags}variable NAME, or " if first.flags else ""
        raise HsisrError(
            f"{first.name} holds several arrays: {listed}.{context} "
            f"Choose one {by_flag}as {first.name}:{first.variable}."
        )
    if len(readings) == 1:
        return first
    if not _is_plausible(first):
        choices = " or ".join(map(_describe_choice, readings))
        remedy = f"Give {choices}" if first.flags else "Save it as a GeoTIFF or in ENVI format"
        raise HsisrError(
            f"{first.name} does not say which axis holds the bands.{context} {remedy}."
        )
    if first.certainty is not AxisEvidence.CONVENTION:
        warn(
            "axes-guessed",
            f"{first.name} does not say which axis holds the bands. Taking "
            f"{_describe_choice(first)}; the other choice is {_describe_choice(readings[1])}.",
        )
    return first


def _is_plausible(usual: FileSource) -> bool:
    """Images are often square, and their bands are often fewer than their rows."""
    rows, cols, bands = usual.shape
    is_tall = usual.certainty is AxisEvidence.HABIT and rows >= min(cols, bands)
    return rows == cols or (
        cols != bands and (is_tall or usual.certainty is AxisEvidence.CONVENTION)
    )


def settle_together(
    first: Readings, second: Readings, fits: Sequence[Fit]
) -> tuple[FileSource, FileSource]:
    """Keep the readings that go together, by the first test in ``fits`` that any of them pass."""
    for fit in fits:
        if pairs := [pair for pair in product(first, second) if fit(*pair)]:
            chosen = settle([a for a in first if any(a is pair[0] for pair in pairs)])
            partner = settle([b for a, b in pairs if a is chosen])
            for image, readings in ((chosen, first), (partner, second)):
                if len(readings) > 1:
                    array, order = image.variable or "it", describe_order(image.order)
                    log.info(
                        "%s: reading %s as %s, to fit the other image.", image.name, array, order
                    )
            return chosen, partner
    return settle(first, _mismatch(second[0])), settle(second, _mismatch(first[0]))


def is_pair(hsi: FileSource, msi: FileSource) -> bool:
    """The sharp image is larger by one whole ratio, and has fewer bands."""
    (rows, cols, bands), (fine_rows, fine_cols, fine_bands) = hsi.shape, msi.shape
    ratio = fine_rows // rows
    return (
        ratio > 1 and (fine_rows, fine_cols) == (ratio * rows, ratio * cols) and fine_bands < bands
    )


def is_rough_pair(hsi: FileSource, msi: FileSource) -> bool:
    """As `is_pair`, but for a fractional ratio or a coarse pixel too many or too few."""
    (rows, cols, bands), (fine_rows, fine_cols, fine_bands) = hsi.shape, msi.shape
    ratio = fine_rows / rows
    return ratio > 1 and abs(fine_cols / ratio - cols) <= 1 and fine_bands <= bands


def _describe_choice(reading: FileSource) -> str:
    rows, cols, bands = reading.shape
    flag = f"{reading.flags}axes " if reading.flags else ""
    return f"{flag}{describe_order(reading.order)} ({rows} × {cols} pixels, {bands} bands)"


def _mismatch(other: FileSource) -> str:
    return f" No choice matches the size of {other.name} ({describe_shape(other.stored_shape)})."
