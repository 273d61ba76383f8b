"""A sensor model over all the bands of two images, and its JSON form.

A band that was set aside has NaN (null in JSON) for its noise, and zeros in the response.
"""

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from hsisr_cli.errors import HsisrError, check_version
from hsisr_cli.io import atomic_path
from hsisr_cli.io.text import read_text
from hsisr_cli.migrations import current_sensors
from hsisr_cli.pipeline.records import StoredBlur, StoredTable, blur_to_json, from_json
from hsisr_cli.raster import Product
from hsisr_cli.sensing.model import PER_MSI_BAND, FieldPrior, SensorModel, Warp, on_used_bands
from hsisr_cli.values import Number, PositiveNumber, limits

# Version 2 added the warp and the gamma. For version 3, see `migrations`.
FORMAT_VERSION = 3


def sensors_to_json(sensors: SensorModel) -> dict[str, Any]:
    per_band = {
        key: [None if np.isnan(value) else value for value in getattr(sensors, key).tolist()]
        for key in (*PER_MSI_BAND, "hsi_noise")
    }
    return {
        "blur": blur_to_json(sensors.blur),
        "shift": list(sensors.blur.shift),
        "msi_shift": list(sensors.msi_shift),
        "response": sensors.response.tolist(),
        **per_band,
        "warp": sensors.warp and _warp_to_json(sensors.warp),
        "gamma": sensors.gamma,
    }


def save_sensors(path: str | PathLike[str], sensors: SensorModel) -> None:
    fields = {"format_version": FORMAT_VERSION} | sensors_to_json(sensors)
    lines = [f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in fields.items()]
    with atomic_path(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def load_sensors(
    path: str | PathLike[str], coarse: Product | None = None, sharp: Product | None = None
) -> SensorModel:
    try:
        stored = json.loads(read_text(Path(path)))
        check_version(path, stored["format_version"], FORMAT_VERSION)
        sensors = _as_sensors(from_json(_StoredSensors, stored))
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


@dataclass
class _StoredSensors:
    blur: StoredBlur
    shift: tuple[Number, Number]
    msi_shift: tuple[Number, Number]
    response: StoredTable
    gain: list[float | None]
    offset: list[float | None]
    msi_noise: list[float | None]
    residual: list[float | None]
    hsi_noise: list[float | None]
    warp: _StoredWarp | None = None
    gamma: PositiveNumber = 1.0


def _as_sensors(stored: _StoredSensors) -> SensorModel:
    response = np.asarray(stored.response)
    lengths = dict.fromkeys(PER_MSI_BAND, len(response)) | {"hsi_noise": response.shape[1]}
    arrays = {key: np.array(getattr(stored, key), np.float64) for key in lengths}
    for key, length in lengths.items():
        if len(arrays[key]) != length:
            raise ValueError(f"{key!r} must be a list of {length} numbers")
    warp = None
    if stored.warp:
        field = stored.warp.field
        warp = Warp(stored.warp.tilt, FieldPrior(field.width, field.spread) if field else None)
    blur = stored.blur.as_blur().shifted(stored.shift)
    sensors = SensorModel(
        response, blur=blur, msi_shift=stored.msi_shift, warp=warp, gamma=stored.gamma, **arrays
    )
    used = on_used_bands(sensors, ~np.isnan(sensors.hsi_noise), ~np.isnan(sensors.msi_noise))
    positive = np.concatenate([used.hsi_noise, used.msi_noise, np.abs(used.gain)])
    if not (np.isfinite([*positive, *used.offset]).all() and (positive > 0).all()):
        raise ValueError("every number must be finite, noise positive, and gain other than zero")
    return sensors


def _warp_to_json(warp: Warp) -> dict[str, Any]:
    return {"tilt": [list(row) for row in warp.tilt], "field": warp.field and warp.field._asdict()}
