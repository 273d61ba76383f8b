"""Opening a result as the user states it, and naming the option to use if it looks wrong."""

import os
import shlex
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from hsisr_cli.errors import UsageError
from hsisr_cli.inputs import ShapeHint
from hsisr_cli.inputs.collections import open_layer, stack_in
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.axes import BANDS_FIRST, BANDS_LAST, Order, describe_order, parse_axes
from hsisr_cli.io.in_memory import as_cube
from hsisr_cli.io.source import FileSource
from hsisr_cli.metrics.mistakes import Mistake, likely_mistakes
from hsisr_cli.metrics.scores import Peak
from hsisr_cli.pipeline.evaluation.outside.flattened import matrices_in, unflatten
from hsisr_cli.pipeline.evaluation.outside.scales import Multiplied, Scale, as_scale, likely_scale
from hsisr_cli.pipeline.opening import Image, as_source
from hsisr_cli.raster import Source
from hsisr_cli.solvers.signatures import has_bands_first
from hsisr_cli.values import Text, checked
from hsisr_cli.wording import suggest

_FLAGS = "--result-"

ByLabel: TypeAlias = str | Collection[str] | Mapping[str, Any]
"""One value for all results, texts of the form ``[LABEL=]VALUE``, or a value for each label."""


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
class OpenResult:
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
    def of(cls, image: Source, reading: ResultReading) -> "OpenResult":
        """For an image that was opened with the reading's options."""
        stated = BANDS_LAST if reading.axes is None else parse_axes(reading.axes)
        return cls(image, reading, image.order if isinstance(image, FileSource) else stated)

    def in_units_of(self, reference: Source, peak: Peak) -> "OpenResult":
        """With the stated scale applied, and recorded in full."""
        if self.reading.scale is None:
            return self
        scale = self.reading.scale.settled(reference, peak)
        factor, reading = scale.factor(reference), replace(self.reading, scale=scale)
        return OpenResult(Multiplied(self.image, factor), reading, self.order, factor)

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
) -> OpenResult:
    """The wanted ``shape`` settles what the file leaves open. The caller checks that it fits.

    ``position`` is the scene's index and the number of scenes, for a file that holds them all.
    """
    options = reading.options
    is_path = isinstance(image, str | os.PathLike)
    if flat := unflatten(matrices_in(image, options), shape, options):
        name = str(image) if is_path else "the result"
        cube = as_cube(flat[0], name, replace(options, axes=describe_order(BANDS_LAST)))
        return OpenResult(cube, replace(reading, axes=describe_order(flat[1])), flat[1])
    if is_path and position and (stack := stack_in(str(image), key=reading.variable)):
        return OpenResult.of(
            open_layer(stack, position[0], (position[1], *shape), options), reading
        )
    if reading.axes is None and len(found := getattr(image, "shape", ())) == 3:
        order = BANDS_FIRST if has_bands_first(found, shape) else BANDS_LAST
        options = replace(options, axes=describe_order(order))
        return OpenResult(as_source(image, "result", options), reading, order)
    return OpenResult.of(as_source(image, "result", options, ShapeHint(*shape)), reading)
