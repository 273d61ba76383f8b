"""What hsisr stores as JSON: the record inside a cube's file of how it was made, and sensors."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from hsisr_cli._version import __version__
from hsisr_cli.errors import HsisrError, check_version
from hsisr_cli.io import atomic_path
from hsisr_cli.io.text import read_text
from hsisr_cli.migrations import current_sensors
from hsisr_cli.notices import heard_so_far, warn
from hsisr_cli.privacy import public
from hsisr_cli.raster import Array, PixelWindow, Product, Source
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.model import PER_MSI_BAND, FieldPrior, SensorModel, Warp, on_used_bands
from hsisr_cli.values import (
    Number,
    PositiveInteger,
    PositiveNumber,
    after,
    explain,
    limits,
    validate,
)

FORMAT_VERSION = 1

# Version 2 added the warp and the gamma. For version 3, see `migrations`.
SENSORS_VERSION = 3
_PER_BAND = (*PER_MSI_BAND, "hsi_noise")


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


def _table(rows: list[list[float]]) -> Array:
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise ValueError("rows of numbers, all of one length")
    return np.array(rows)


_Table = Annotated[list[list[Number]], after(_table)]
"""It becomes an array."""
_Shift = tuple[Number, Number]


@dataclass
class _StoredBlur:
    name: str
    ratio: PositiveInteger
    kernel: _Table

    def as_blur(self) -> Blur:
        if not np.isclose(np.sum(self.kernel), 1):
            raise ValueError("the blur kernel does not sum to one")
        return Blur(self.ratio, np.asarray(self.kernel), self.name)


def _entry(stored: Mapping[str, Any], key: str, kind: Any) -> Any:
    """The value of a key, as this type. A ValueError names the key that is wrong."""
    from pydantic import ValidationError

    if key not in stored:
        raise ValueError(f"{key!r} is missing")
    try:
        return validate(stored[key], kind)
    except ValidationError as errors:
        error = errors.errors()[0]
    place = key, *error["loc"]
    key = ".".join(part for part in place if isinstance(part, str))
    is_absent = error["type"] == "missing" and isinstance(place[-1], str)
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
    found = {"ratio": _entry({"ratio": None, **record}, "ratio", PositiveInteger | None)}
    if record.get("image") == "lr":
        found["blur"] = _entry(record, "blur", _StoredBlur).as_blur()
        found["shift"] = _entry(record, "shift", _Shift | None)
    if record.get("image") == "hr":
        found["response"] = _fitting_response(_entry(record, "response", _Table), source, sources)
    return {key: value for key, value in found.items() if value is not None}


def _fitting_response(response: Array, msi: Source, sources: tuple[Source, ...]) -> Array:
    """Tools that drop or reorder bands keep the record, so it is checked against the images."""
    msi_bands, hsi_bands = response.shape
    others = [source.shape[2] for source in sources if source is not msi]
    if msi.shape[2] != msi_bands or (others and hsi_bands not in others):
        raise ValueError(f"its response turns {hsi_bands} bands into {msi_bands}")
    order = partial(np.argsort, stable=True)
    for source in sources:
        then, now = source.metadata.record.get("wavelengths"), source.metadata.wavelengths
        if then and now and not np.array_equal(order(then), order(now)):
            raise ValueError(f"the bands of {source.name} have been reordered")
    return response


def _plain(value: Any) -> Any:
    if isinstance(value, Blur):
        # Its shift is stored beside it.
        return {"name": value.name, "ratio": value.ratio, "kernel": value.kernel.tolist()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def sensors_to_json(sensors: SensorModel) -> dict[str, Any]:
    """A band that was set aside has null for its noise, and zeros in the response."""
    warp, per_band = sensors.warp, {key: getattr(sensors, key) for key in _PER_BAND}
    fields = {
        "blur": sensors.blur,
        "shift": sensors.blur.shift,
        "msi_shift": sensors.msi_shift,
        "response": sensors.response,
        **{key: [None if np.isnan(x) else x for x in each] for key, each in per_band.items()},
        "warp": warp and {"tilt": warp.tilt, "field": warp.field and warp.field._asdict()},
        "gamma": sensors.gamma,
    }
    return {key: _plain(value) for key, value in fields.items()}


def save_sensors(path: str | PathLike[str], sensors: SensorModel) -> None:
    fields = {"format_version": SENSORS_VERSION} | sensors_to_json(sensors)
    lines = [f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in fields.items()]
    with atomic_path(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def load_sensors(
    path: str | PathLike[str], coarse: Product | None = None, sharp: Product | None = None
) -> SensorModel:
    try:
        stored = json.loads(read_text(Path(path)))
        check_version(path, stored["format_version"], SENSORS_VERSION)
        sensors = _as_sensors(stored)
        return current_sensors(sensors, int(float(stored["format_version"])), coarse, sharp)
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise HsisrError(
            f"{path} does not hold saved sensors ({cause}). Make one with --save-sensors."
        ) from error


_Tilt = Annotated[Number, limits(gt=-1, lt=1)]


@dataclass
class _StoredField:
    width: PositiveNumber
    spread: PositiveNumber


@dataclass
class _StoredWarp:
    tilt: tuple[tuple[_Tilt, _Tilt], tuple[_Tilt, _Tilt]]
    field: _StoredField | None


def _as_sensors(stored: Mapping[str, Any]) -> SensorModel:
    stored = {"warp": None, "gamma": 1.0, **stored}
    blur = _entry(stored, "blur", _StoredBlur).as_blur().shifted(_entry(stored, "shift", _Shift))
    msi_shift, response = _entry(stored, "msi_shift", _Shift), _entry(stored, "response", _Table)
    arrays = {key: np.array(_entry(stored, key, list[float | None]), float) for key in _PER_BAND}
    for key, values in arrays.items():
        if len(values) != (length := response.shape[0 if key in PER_MSI_BAND else 1]):
            raise ValueError(f"{key!r} must be a list of {length} numbers")
    if warp := _entry(stored, "warp", _StoredWarp | None):
        warp = Warp(warp.tilt, warp.field and FieldPrior(warp.field.width, warp.field.spread))
    gamma = _entry(stored, "gamma", PositiveNumber)
    sensors = SensorModel(
        response, blur=blur, msi_shift=msi_shift, warp=warp, gamma=gamma, **arrays
    )
    used = on_used_bands(sensors, ~np.isnan(sensors.hsi_noise), ~np.isnan(sensors.msi_noise))
    positive = np.concatenate([used.hsi_noise, used.msi_noise, np.abs(used.gain)])
    if not (np.isfinite([*positive, *used.offset]).all() and (positive > 0).all()):
        raise ValueError("every number must be finite, noise positive, and gain other than zero")
    return sensors
