"""The record, kept inside a cube's file, of how hsisr made it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from hsisr_cli._version import __version__
from hsisr_cli.errors import check_version
from hsisr_cli.notices import heard_so_far, warn
from hsisr_cli.privacy import public
from hsisr_cli.raster import Array, Indices, PixelWindow, Source
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.values import Number, PositiveInteger, after, explain, validate

FORMAT_VERSION = 1

Model = TypeVar("Model")


@dataclass(frozen=True, eq=False)
class RecordedSensors:
    """What the files say about the sensors. ``blur`` is unshifted."""

    ratio: int | None = None
    response: Array | None = None
    blur: Blur | None = None
    shift: tuple[float, float] | None = None


def make_record(command: str, **fields: Any) -> dict[str, Any]:
    """A record of JSON values. Fields may hold arrays, tuples and Blurs, at any depth."""
    header = {"format_version": FORMAT_VERSION, "hsisr_version": __version__, "command": command}
    return header | {key: public(_plain(value)) for key, value in fields.items()}


def recorded_warnings() -> dict[str, Any]:
    """The run's warnings so far, as a field of a record. Resuming does not change the result."""
    about_result = (notice for notice in heard_so_far() if not notice.code.startswith("tiles-"))
    found = [{"code": notice.code, "message": notice.message} for notice in about_result]
    return {"warnings": public(found)} if found else {}


def blur_to_json(blur: Blur) -> dict[str, Any]:
    """The blur without its shift, which is stored beside it."""
    return {"name": blur.name, "ratio": blur.ratio, "kernel": blur.kernel.tolist()}


def _table(rows: list[list[float]]) -> Array:
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise ValueError("rows of numbers, all of one length")
    return np.array(rows)


StoredTable = Annotated[list[list[Number]], after(_table)]
"""It becomes an array."""


@dataclass
class StoredBlur:
    """As `blur_to_json` writes it."""

    name: str
    ratio: PositiveInteger
    kernel: StoredTable

    def as_blur(self) -> Blur:
        if not np.isclose(np.sum(self.kernel), 1):
            raise ValueError("the blur kernel does not sum to one")
        return Blur(self.ratio, np.asarray(self.kernel), self.name)


@dataclass
class _StoredRecord:
    """What a record says of the sensors."""

    ratio: PositiveInteger | None = None


@dataclass
class _CoarseRecord:
    blur: StoredBlur
    shift: tuple[Number, Number] | None


@dataclass
class _SharpRecord:
    response: StoredTable


def from_json(model: type[Model], stored: Any) -> Model:
    """Keys that the model lacks are ignored. A ValueError names the key that is wrong."""
    from pydantic import ValidationError

    try:
        return cast(Model, validate(stored, model))
    except ValidationError as errors:
        error = errors.errors()[0]
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    is_absent = error["type"] == "missing" and isinstance(error["loc"][-1], str)
    raise ValueError(f"{key!r} is missing" if is_absent else f"{key!r} must be {explain(error)}")


def window_to_json(window: PixelWindow, whole: Source) -> dict[str, Any]:
    """Where a part lies in an image that has no georeferencing to say so."""
    return {"corner": [window.top, window.left], "size": window.shape, "of": whole.shape[:2]}


def recorded_window(part: Source, whole: Source) -> PixelWindow | None:
    """Undo `window_to_json`, unless either image has another size than was recorded."""
    match part.metadata.record.get("window"):
        case {"corner": [int(top), int(left)], "size": [*size], "of": [*whole_size]}:
            if (*size, *whole_size) == (*part.shape[:2], *whole.shape[:2]):
                return PixelWindow.around(part).moved(top, left)
    return None


def recorded_sensors(*sources: Source) -> RecordedSensors:
    """What the records say; where they differ, the earliest source wins.

    Only a simulated coarse image vouches for the blur and the shift, and only a simulated sharp one
    for the response, so that either can be paired with an image from elsewhere.
    """
    found: dict[str, Any] = {}
    for source in reversed(sources):
        try:
            found |= _vouched_for(source, sources)
        except (KeyError, TypeError, ValueError) as error:
            warn(
                "damaged-record",
                f"{source.name}: ignoring its record of how it was made, which is damaged or no "
                f"longer fits the images ({error}).",
            )
    return RecordedSensors(**found)


def _vouched_for(source: Source, sources: tuple[Source, ...]) -> dict[str, Any]:
    record = source.metadata.record
    if not record:
        return {}
    check_version(f"The record of {source.name}", record["format_version"], FORMAT_VERSION)
    ratio = from_json(_StoredRecord, record).ratio
    found: dict[str, Any] = {"ratio": ratio} if ratio else {}
    if record.get("image") == "lr":
        coarse = from_json(_CoarseRecord, record)
        found |= {"blur": coarse.blur.as_blur()} | ({"shift": coarse.shift} if coarse.shift else {})
    if record.get("image") == "hr":
        response = np.asarray(from_json(_SharpRecord, record).response)
        found["response"] = _fitting_response(response, source, sources)
    return found


def _fitting_response(response: Array, msi: Source, sources: tuple[Source, ...]) -> Array:
    """Tools that drop or reorder bands keep the record, so it is checked against the images."""
    msi_bands, hsi_bands = response.shape
    others = [source.shape[2] for source in sources if source is not msi]
    if msi.shape[2] != msi_bands or (others and hsi_bands not in others):
        raise ValueError(f"its response turns {hsi_bands} bands into {msi_bands}")
    for source in sources:
        then, now = source.metadata.record.get("wavelengths"), source.metadata.wavelengths
        if then and now and not np.array_equal(_order(then), _order(now)):
            raise ValueError(f"the bands of {source.name} have been reordered")
    return response


def _order(wavelengths: Sequence[float]) -> Indices:
    return np.argsort(wavelengths, kind="stable")


def _plain(value: Any) -> Any:
    if isinstance(value, Blur):
        return blur_to_json(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
