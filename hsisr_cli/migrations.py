"""What earlier releases stored, put in today's terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hsisr_cli.errors import UsageError
from hsisr_cli.raster import Product
from hsisr_cli.sensing.model import SensorModel

REMOVED_METHODS = {"fctn-anchored": "fctn"}
"""With the method that stands in while a declaration is read, so that only its own row fails."""
_ANCHORED_KEYS = {"factors", "row_factors", "col_factors", "ranks", "sigma", "anchor", "restore"}
_ANCHORED_GRAPHS = ("literal", "relative")
_REMEDY = "Give --method guided, or fctn-paper to set a network's factors, ranks and graph."


def why_removed(method: str, settings: Mapping[str, Any]) -> str | None:
    """The cause and the remedy, if this asks for `fctn-anchored`, which 0.3.0 last had."""
    if method in REMOVED_METHODS:
        return f"The method {method} was removed. {_REMEDY}"
    for key, value in settings.items() if method == "fctn" else ():
        if key in _ANCHORED_KEYS or (key == "graph" and value in _ANCHORED_GRAPHS):
            return f"fctn: {key}={value} selected fctn-anchored, which was removed. {_REMEDY}"
    return None


def refuse_removed(method: str, settings: Mapping[str, Any]) -> None:
    if reason := why_removed(method, settings):
        raise UsageError(reason)


def current_sweep_key(key: str) -> str:
    """Declarations up to 0.3.0 could sweep the blur under a second name."""
    return "psf" if key == "blur" else key


def was_aligned_to_lr(record: Mapping[str, Any]) -> bool:
    """Before a fusion recorded ``align_to``, a moved sharp image was the only sign of it."""
    match record:
        case {"sensors": {"msi_shift": [down, across]}}:
            return bool(down or across)
    return False


def current_sensors(
    sensors: SensorModel, version: int, coarse: Product | None, sharp: Product | None
) -> SensorModel:
    """Before version 3, products were neither sorted by wavelength nor corrected for the sun."""
    if version >= 3:
        return sensors
    order = list(coarse.file_order if coarse else ())
    if len(order) == len(sensors.hsi_noise):
        sensors = replace(
            sensors, response=sensors.response[:, order], hsi_noise=sensors.hsi_noise[order]
        )
    hsi_factor = coarse.sun_factor if coarse else 1
    msi_factor = sharp.sun_factor**sensors.gamma if sharp else 1
    return replace(
        sensors,
        gain=sensors.gain * msi_factor / hsi_factor,
        offset=sensors.offset * msi_factor,
        msi_noise=sensors.msi_noise * msi_factor,
        hsi_noise=sensors.hsi_noise * hsi_factor,
    )
