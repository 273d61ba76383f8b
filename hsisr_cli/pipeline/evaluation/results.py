"""Another program's result, opened as the user states it: its array, its axes and its range."""

import math
import os
import re
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs.collections import open_layer, split_key, stack_in
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.formats.arrays import stored_arrays
from hsisr_cli.io.formats.in_memory import as_cube
from hsisr_cli.io.source import (
    BANDS_FIRST,
    BANDS_LAST,
    FileSource,
    Order,
    describe_order,
    parse_axes,
)
from hsisr_cli.metrics.mistakes import Mistake, likely_mistakes
from hsisr_cli.metrics.scores import Peak
from hsisr_cli.pipeline.opening import Image, as_source
from hsisr_cli.raster import Array, Source
from hsisr_cli.raster.derived import ScaledImage
from hsisr_cli.raster.scanning import windows
from hsisr_cli.solvers.signatures import has_bands_first
from hsisr_cli.values import Text, checked
from hsisr_cli.wording import describe_shape, suggest

MAXIMUM = "max"
_TYPES = {"uint8": 255.0, "uint16": 65535.0}
_USUAL_TOPS = (1, 255, 1023, 2047, 4095, 10_000, 65_535)
# Bright ground and noise take reflectances past 1, so a range may be exceeded by this factor.
_OVERSHOOT = 2
# A usual range is suggested if it explains the result's level to within this share.
_CLOSE = 0.02

Matrices = dict[str, tuple[tuple[int, ...], Callable[[], Any]]]

_FLAGS = "--result-"

ByLabel: TypeAlias = str | Collection[str] | Mapping[str, Any]
"""One value for all results, texts of the form ``[LABEL=]VALUE``, or a value for each label."""


@dataclass(frozen=True)
class Scale:
    """0 to ``top`` in the result stands for 0 to ``stands_for`` in the reference.

    That is a number, `MAXIMUM` for the reference's own, or None if the user left it out.
    """

    top: float
    stands_for: float | str | None = None

    def __str__(self) -> str:
        ends = (end for end in (self.top, self.stands_for) if end is not None)
        return ":".join(end if isinstance(end, str) else f"0-{end:.10g}" for end in ends)

    def settled(self, reference: Source, peak: Peak) -> "Scale":
        """With the reference's range, if it was left out: up to the peak, or else 0 to 1."""
        if self.stands_for is not None:
            return self
        if not isinstance(peak, str):
            return Scale(self.top, peak)
        if (largest := _maximum(reference)) <= _OVERSHOOT:
            return Scale(self.top, 1)
        usual = next((top for top in _USUAL_TOPS if top >= largest), math.ceil(largest))
        raise HsisrError(
            f"The scale {self} does not say what it stands for in {reference.name}, whose values "
            f"reach {largest:g}. Add that range, as in {self}:0-{usual:g}, or give "
            f"{self}:{MAXIMUM} if the data were divided by their maximum."
        )


def as_scale(value: Any) -> Scale:
    """A converter: from ``0-255``, ``uint16``, ``0-1:0-2047`` or ``0-1:max``."""
    if isinstance(value, Scale):
        return value
    own, colon, theirs = (part.strip() for part in str(value).lower().partition(":"))
    return Scale(_top(own), (theirs if theirs == MAXIMUM else _top(theirs)) if colon else None)


def likely_scale(level: float, reference: Source) -> Scale | None:
    """The usual ranges that explain a result whose level is so many times the reference's."""
    largest = _maximum(reference)
    ends: dict[float | str, float] = {top: top for top in _USUAL_TOPS if top * _OVERSHOOT > largest}
    misses = {
        Scale(top, name): abs(math.log(level * end / top))
        for top, (name, end) in product(_USUAL_TOPS, (ends | {MAXIMUM: largest}).items())
        if end > 0
    }
    close = [scale for scale, miss in misses.items() if miss < _CLOSE]
    return min(close, key=misses.__getitem__, default=None)


def _top(text: str) -> float:
    found = re.fullmatch(r"0\s*(?:-|–|\.\.)\s*(\d*\.?\d+)", text)
    if top := _TYPES.get(text) or (found and float(found[1])):
        return top
    raise ValueError(
        "the result's range, such as 0-1, 0-255 or uint16, and after a colon the reference's "
        f"range that it stands for, as in 0-1:0-2047 or 0-1:{MAXIMUM}"
    )


def _maximum(image: Source) -> float:
    return max(float(np.fmax.reduce(image.read(*s), None, initial=0)) for s in windows(image))


def matrices_in(image: Any, options: ReadOptions) -> Matrices:
    """The shape and the loader of each array of two axes, by name, unless there is a cube too."""
    if not isinstance(image, str | os.PathLike):
        is_matrix = isinstance(image, np.ndarray) and image.ndim == 2
        return {"the result": (image.shape, lambda: image)} if is_matrix else {}
    file, key = split_key(image)
    key, arrays = key or options.variable, stored_arrays(Path(file).expanduser())
    chosen = [a for a in arrays.values() if a.is_numeric and key in (None, a.key)]
    # With nRow and nCol, the file says itself how its pixels lie.
    if any(len(array.shape) > 2 for array in chosen) or {"nRow", "nCol"} <= arrays.keys():
        return {}
    return {f"{file}:{a.key}".rstrip(":"): (a.shape, a.read) for a in chosen if len(a.shape) == 2}


def unflatten(
    matrices: Matrices, shape: tuple[int, int, int], options: ReadOptions
) -> tuple[Array, Order] | None:
    """The values as a cube of this shape, and the order of the axes before they were flattened.

    MATLAB counts pixels down the columns, and NumPy along the rows. Both fit the shape, so
    the user must say which.
    """
    rows, cols, bands = shape
    sizes = (bands, rows * cols), (rows * cols, bands)
    fitting = [name for name, (found, _) in matrices.items() if found in sizes]
    if not fitting:
        return None
    if len(fitting) > 1:
        raise HsisrError(f"{' and '.join(fitting)} could each be the result. Name one of them.")
    (name,) = fitting
    found, load = matrices[name]
    orders: list[Order] = [(1, 2, 0), (2, 1, 0)] * (found == sizes[0])
    orders += [(0, 1, 2), (1, 0, 2)] * (found == sizes[1])
    order = None if options.axes is None else parse_axes(options.axes)
    if order is None or order not in orders:
        choices = " or ".join(f"{options.flags}axes {describe_order(each)}" for each in orders)
        raise HsisrError(
            f"{name} ({describe_shape(found)}) is a flattened cube, and the order of its pixels is "
            f"not stated. Give {choices}. MATLAB's reshape puts cols before rows."
        )
    return np.reshape(load(), np.take(shape, np.argsort(order))).transpose(order), order


@dataclass(frozen=True)
class ResultReading:
    """What the user states about a result.

    Attributes:
        label: The result's name in the flags, if there can be several.
    """

    scale: Scale | None = None
    axes: str | None = None
    variable: str | None = None
    nodata: float | None = None
    label: str | None = None

    @property
    def options(self) -> ReadOptions:
        return ReadOptions(self.variable, self.axes, self.nodata, _FLAGS)

    @property
    def stated(self) -> dict[str, str]:
        """For the record."""
        values = {key: getattr(self, key) for key in STATEMENTS}
        return {key: str(value) for key, value in values.items() if value is not None}

    def flag(self, key: str, value: object) -> str:
        """The option that states this, ready to paste."""
        words = f"{self.label}={value}" if self.label else str(value)
        return f"{_FLAGS}{key} {shlex.quote(words)}"


def as_axes(value: Any) -> str:
    """A converter: to the spelling of the flags."""
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    try:
        return describe_order(parse_axes(text))
    except UsageError:
        raise ValueError("the stored axes in turn, such as bands,rows,cols") from None


STATEMENTS: dict[str, Any] = {"scale": as_scale, "axes": as_axes, "variable": Text}
"""The type of each thing that can be stated of one result among several."""


def by_label(
    flag: str,
    given: ByLabel | None,
    kind: Any,
    labels: Collection[str],
    if_named: Collection[str] = (),
) -> dict[str, Any]:
    """A value with no label is for all ``labels``. Those ``if_named`` get only their own."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        items = given if isinstance(given, list | tuple) else [given] * (given is not None)
        pairs = [(a.strip(), b) for a, _, b in (str(item).rpartition("=") for item in items)]
    found, known = dict[str, Any](), [*labels, *if_named]
    for label, value in sorted(pairs, key=lambda pair: bool(pair[0])):
        if label not in known if label else not labels:
            choice = f" Choose from {', '.join(known)}." if known else ""
            subject = f"{label!r} is" if label else "There is"
            raise UsageError(f"{subject} no row that {flag} is for.{suggest(label, known)}{choice}")
        converted = checked(f"value of {flag}", value, kind)
        found |= dict.fromkeys([label] if label else labels, converted)
    return found


def statements_by_label(
    given: Mapping[str, Any], labels: Collection[str], if_named: Collection[str] = ()
) -> dict[str, dict[str, Any]]:
    """The `STATEMENTS` about each result, from the keywords for the ``--result-`` flags."""
    found: dict[str, dict[str, Any]] = {label: {} for label in (*labels, *if_named)}
    for key, kind in STATEMENTS.items():
        values = given.get(f"result_{key}")
        for label, value in by_label(_FLAGS + key, values, kind, labels, if_named).items():
            found[label][key] = value
    return found


@dataclass(frozen=True, eq=False)
class ResultImage:
    """A result as (rows, cols, bands).

    Attributes:
        order: The stored axes that were taken for those.
        factor: What its values have been multiplied by.
    """

    image: Source
    reading: ResultReading
    order: Order = BANDS_LAST
    factor: float = 1

    @classmethod
    def of(cls, image: Source, reading: ResultReading) -> "ResultImage":
        """For an image that was opened with the reading's options."""
        stated = BANDS_LAST if reading.axes is None else parse_axes(reading.axes)
        return cls(image, reading, image.order if isinstance(image, FileSource) else stated)

    def in_units_of(self, reference: Source, peak: Peak) -> "ResultImage":
        """With the stated scale applied, and recorded in full."""
        if self.reading.scale is None:
            return self
        scale = self.reading.scale.settled(reference, peak)
        end, reading = scale.stands_for, replace(self.reading, scale=scale)
        factor = (end if isinstance(end, float | int) else _maximum(reference)) / scale.top
        return ResultImage(ScaledImage(self.image, factor), reading, self.order, factor)

    def warnings(self, reference: Source) -> Iterator[str]:
        """The mistakes that it seems to hold, each with the option that would undo it."""
        for mistake in likely_mistakes(reference, self.image):
            yield f"{mistake.message} {self._remedy(mistake, reference)}".strip()

    def _remedy(self, mistake: Mistake, reference: Source) -> str:
        if mistake.axes:
            rows, cols, bands = (self.order[axis] for axis in mistake.axes)
            return f"If so, give {self.reading.flag('axes', describe_order((rows, cols, bands)))}."
        if mistake.factor is None:
            return ""
        if scale := likely_scale(mistake.factor / self.factor, reference):
            return f"If that is how it was scaled, give {self.reading.flag('scale', scale)}."
        example = self.reading.flag("scale", "0-255:0-1")
        return f"State its range and the range that this stands for, as in {example}."


def open_result(
    image: Image,
    reading: ResultReading,
    shape: tuple[int, int, int],
    position: tuple[int, int] | None = None,
) -> ResultImage:
    """The wanted ``shape`` settles what the file leaves open. The caller checks that it fits.

    ``position`` is the scene's index and the number of scenes, for a file that holds them all.
    """
    options = reading.options
    is_path = isinstance(image, str | os.PathLike)
    if flat := unflatten(matrices_in(image, options), shape, options):
        name = str(image) if is_path else "the result"
        cube = as_cube(flat[0], name, replace(options, axes=describe_order(BANDS_LAST)))
        return ResultImage(cube, replace(reading, axes=describe_order(flat[1])), flat[1])
    if is_path and position and (stack := stack_in(str(image), key=reading.variable)):
        layer = open_layer(stack, position[0], (position[1], *shape), options)
        return ResultImage.of(layer, reading)
    if reading.axes is None and len(found := getattr(image, "shape", ())) == 3:
        order = BANDS_FIRST if has_bands_first(found, shape) else BANDS_LAST
        options = replace(options, axes=describe_order(order))
        return ResultImage(as_source(image, "result", options), reading, order)
    return ResultImage.of(as_source(image, "result", options, shape), reading)
