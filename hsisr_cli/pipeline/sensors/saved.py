"""A sensor model over all the bands of two images, and its JSON form.

A band that was set aside has NaN (null in JSON) for its noise, and zeros in the response.
"""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError, check_version
from hsisr_cli.io import atomic_path
from hsisr_cli.io.text import read_text
from hsisr_cli.migrations import current_sensors
from hsisr_cli.pipeline.records import blur_from_json, blur_to_json, stored_numbers
from hsisr_cli.raster import Array, Product
from hsisr_cli.sensing.model import PER_MSI_BAND, FieldPrior, SensorModel, Warp, on_used_bands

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
        sensors = _sensors_from_json(stored)
        return current_sensors(sensors, int(float(stored["format_version"])), coarse, sharp)
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise HsisrError(
            f"{path} does not hold saved sensors ({cause}). Make one with --save-sensors."
        ) from error


def _sensors_from_json(stored: Mapping[str, Any]) -> SensorModel:
    response = stored_numbers(stored["response"], "'response'")
    if response.ndim != 2:
        raise ValueError("the response is not a table")
    lengths = dict.fromkeys(PER_MSI_BAND, len(response)) | {"hsi_noise": response.shape[1]}
    arrays = {key: _numbers(stored, key, length) for key, length in lengths.items()}
    shift, msi_shift = (tuple(_numbers(stored, key, 2).tolist()) for key in ("shift", "msi_shift"))
    blur = blur_from_json(stored["blur"]).shifted(shift)
    warp, gamma = (
        stored.get("warp") and _warp_from_json(stored["warp"]),
        _number({"gamma": 1, **stored}, "gamma"),
    )
    sensors = SensorModel(
        response, blur=blur, msi_shift=msi_shift, warp=warp or None, gamma=gamma, **arrays
    )

    used = on_used_bands(sensors, ~np.isnan(sensors.hsi_noise), ~np.isnan(sensors.msi_noise))
    positive = np.concatenate([used.hsi_noise, used.msi_noise, np.abs(used.gain), [gamma]])
    everything = np.concatenate([positive, used.offset, shift, msi_shift, response.ravel()])
    if not (np.isfinite(everything).all() and (positive > 0).all()):
        raise ValueError(
            "every number must be finite, noise and gamma positive, and gain other than zero"
        )
    return sensors


def _warp_to_json(warp: Warp) -> dict[str, Any]:
    return {"tilt": [list(row) for row in warp.tilt], "field": warp.field and warp.field._asdict()}


def _warp_from_json(stored: Mapping[str, Any]) -> Warp:
    tilt = stored_numbers(stored["tilt"], "'tilt'")
    if tilt.shape != (2, 2) or not (np.abs(tilt) < 1).all():
        raise ValueError("the tilt must be two rows of two numbers between -1 and 1")
    field = None
    if stored["field"] is not None:
        field = FieldPrior(*(_number(stored["field"], key) for key in FieldPrior._fields))
        if not all(0 < value < np.inf for value in field):
            raise ValueError("the field's width and spread must be positive")
    down, across = map(tuple, tilt.tolist())
    return Warp((down, across), field)


def _numbers(stored: Mapping[str, Any], key: str, length: int) -> Array:
    numbers = stored_numbers(stored[key], repr(key))
    if numbers.shape != (length,):
        raise ValueError(f"{key!r} must be a list of {length} numbers")
    return numbers


def _number(stored: Mapping[str, Any], key: str) -> float:
    if (number := stored_numbers(stored[key], repr(key))).ndim:
        raise ValueError(f"{key!r} must be one number")
    return float(number)
