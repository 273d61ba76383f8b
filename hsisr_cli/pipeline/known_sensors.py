"""What is known of the sensors: a flag beats saved sensors, which beat the files' records."""

from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import collect_notices, warn
from hsisr_cli.pipeline.options import Align, SensorOptions
from hsisr_cli.pipeline.records import recorded_sensors
from hsisr_cli.pipeline.sensors.saved import load_sensors
from hsisr_cli.pipeline.sensors.specs import Spec, product_response, resolve_blur, resolve_response
from hsisr_cli.raster import Array
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.survey.known import ESTIMATED, KnownSensors

# For "response", "blur" or "shift": its value, or None to estimate it, and where that came from.
_Claims = dict[str, tuple[Any, str]]


def gather_known_sensors(pairing: Pairing, options: SensorOptions, align: Align) -> KnownSensors:
    saved, from_saved = _saved_claims(pairing, options.saved)
    from_records = {} if saved else _recorded_claims(pairing)
    from_flags = _alignment_claims(align) | _flag_claims(pairing, options)
    claims: _Claims = dict.fromkeys(("response", "blur", "shift"), (None, ESTIMATED))
    claims |= from_records | from_saved | from_flags
    given = claims["shift"][0]
    if given is not None and (np.abs(given.shift) >= pairing.msi.shape[:2]).any():
        raise HsisrError(
            f"A shift of ({given.shift[0]:g}, {given.shift[1]:g}) fine pixels leaves the images no "
            "ground in common. Give it in pixels of the sharp image, as ROWS,COLS."
        )
    if align == "none" and given is None:
        claims |= _alignment_claims(align)
    model = None if align == "none" or (given and align in ("auto", "shift")) else align
    origins = {part: ESTIMATED if v is None else origin for part, (v, origin) in claims.items()}
    return KnownSensors(
        **{part: value for part, (value, _) in claims.items()},
        model=model,
        origins=origins | ({"shift": ESTIMATED} if model else {}),
        saved=None if "response" in from_flags else saved,
        complete=None if from_flags else saved,
        mirrored=given is not None and "shift" in from_records and "shift" not in from_flags,
        nominal=None if "response" in from_flags or saved else _nominal_response(pairing),
    )


def _nominal_response(pairing: Pairing) -> Array | None:
    """None unless the coarse image's wavelengths cover every band well."""
    with suppress(HsisrError), collect_notices(silently=True) as doubts:
        response = product_response(pairing.hsi, pairing.msi.source)
        return None if doubts else response
    return None


def _alignment_claims(align: Align) -> _Claims:
    if align == "none":
        return {"shift": (Displacement(), "not looked for")}
    return {} if align == "auto" else {"shift": (None, ESTIMATED)}


def _flag_claims(pairing: Pairing, options: SensorOptions) -> _Claims:
    claims: _Claims = {}
    if options.srf is not None:
        response = resolve_response(options.srf, pairing.hsi, pairing.msi, options.catalog)
        claims["response"] = response, _given("--srf", options.srf)
    if options.psf is not None:
        blur = resolve_blur(options.psf, pairing.ratio)
        claims["blur"] = blur, _given("--psf", options.psf)
        if blur is None:
            claims["shift"] = None, ESTIMATED
    if options.shift is not None:
        claims["shift"] = Displacement().moved(options.shift), "given by --shift"
    return claims


def _recorded_claims(pairing: Pairing) -> _Claims:
    recorded = recorded_sensors(pairing.hsi, pairing.msi)
    claims: _Claims = {"response": (recorded.response, f"recorded in {pairing.msi.name}")}
    if recorded.blur is None:
        return claims
    if recorded.blur.ratio != pairing.ratio:
        warn(
            "unused-record",
            f"{pairing.hsi.name} records a blur for a ratio of {recorded.blur.ratio}, not "
            f"{pairing.ratio}, so that record is not used.",
        )
        return claims
    origin = f"recorded in {pairing.hsi.name}"
    shift = recorded.shift and Displacement(recorded.shift)
    return claims | {"blur": (recorded.blur, origin), "shift": (shift, origin)}


def _saved_claims(
    pairing: Pairing, saved: SensorModel | str | PathLike[str] | None
) -> tuple[SensorModel | None, _Claims]:
    if saved is None:
        return None, {}
    name = "the given sensors" if isinstance(saved, SensorModel) else str(saved)
    products = pairing.hsi.metadata.product, pairing.msi.source.metadata.product
    sensors = saved if isinstance(saved, SensorModel) else load_sensors(saved, *products)
    theirs = (*sensors.response.shape[::-1], sensors.blur.ratio)
    ours = (pairing.hsi.shape[2], pairing.msi.shape[2], pairing.ratio)
    if theirs != ours:
        kind = "{} hyperspectral and {} sharp bands at a ratio of {}"
        raise HsisrError(
            f"Cannot use {name}, made for {kind.format(*theirs)}: these images have "
            f"{kind.format(*ours)}. Leave out --sensors to estimate them afresh."
        )
    shift = Displacement(sensors.blur.shift, sensors.warp).moved(sensors.msi_shift)
    parts = {"response": sensors.response, "blur": sensors.blur, "shift": shift}
    return sensors, {part: (value, f"from {name}") for part, value in parts.items()}


def _given(flag: str, spec: Spec) -> str:
    return f"given by {flag} {spec}" if isinstance(spec, str | PathLike) else "given as an array"
