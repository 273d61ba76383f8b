"""The survey of a pair: from what the user knows, to what is refused and what is reported."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from hsisr_cli import reporting as words
from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import Notice, announce, collect_notices, warn
from hsisr_cli.pipeline.options import Align, PairOptions, SensorOptions
from hsisr_cli.pipeline.pair.pairing import georeferenced
from hsisr_cli.pipeline.pair.regridded import name_orientation
from hsisr_cli.pipeline.records import load_sensors, recorded_sensors
from hsisr_cli.pipeline.sensor_specs import Spec, product_response, resolve_blur, resolve_response
from hsisr_cli.raster import Array, Cutout, PixelWindow
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.alignment.placement import affine, describe_pose, linear_at, scale_of
from hsisr_cli.sensing.alignment.pose import find_pose
from hsisr_cli.sensing.alignment.search import agreement
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.prepare.excerpts import Reader
from hsisr_cli.sensing.prepare.preparing import Preparation
from hsisr_cli.sensing.screening.sharp_bands import least_residual
from hsisr_cli.sensing.survey import Survey, run_survey
from hsisr_cli.sensing.survey.known import ESTIMATED, Corrections, KnownSensors
from hsisr_cli.sensing.view import shared_rows

# For "response", "blur" or "shift": its value, or None to estimate it, and where that came from.
_Claims = dict[str, tuple[Any, str]]
# Agreements: georeferencing is examined below the first. Images that were not found in each other
# must reach the second where their sizes put them, and the third if they were shifted far from it.
_DOUBTFUL, _LEAST_IN_PLACE, _LEAST_IF_SHIFTED = 0.4, 0.25, 0.85
# In coarse pixels.
_FAR = 3
_FEWEST_PIXELS = 150
# Of a step along either axis: a pose that changes it by less is only a misregistration.
_OTHER_POSE = 0.15


def survey_pair(
    pairing: Pairing, sensors: SensorOptions, options: PairOptions, *, to_fuse: bool = False
) -> Survey:
    """It logs the sensor model, and warns of what speaks against the pair.

    Unrelated images are refused, if the sharp one is to be used ``to_fuse``.
    """
    known = gather_known_sensors(pairing, sensors, options.align)
    corrections = Corrections(options.align != "none", options.screen, options.align_to)
    survey = run_survey(Reader(pairing, options.masks_on(pairing)), known, corrections)
    if corrections.align:
        check_placement(survey, to_fuse=to_fuse and known.model is not None)
    if to_fuse:
        check_related(survey.preparation)
    announce(_describe(survey))
    return survey


def check_related(preparation: Preparation) -> None:
    if preparation.unrelated:
        raise HsisrError(f"{words.UNRELATED} To enlarge the cube anyway, give --method bicubic.")


def _describe(survey: Survey) -> list[Notice]:
    pairing, model, origins = survey.reader.pairing, survey.sensors, survey.origins
    preparation, used = survey.preparation, survey.scene.sensors
    names, notices = words.ImageNames(pairing.hsi.name, pairing.msi.name), []
    if not preparation.cleaning.screen:
        notices += words.undeclared_fill(names, survey.samples)
    notices += words.corrected_defects(preparation.cleaning.corrections)
    informative = survey.informative_of_used
    words.log_sensors(replace(used, gamma=model.gamma), origins, survey.samples, informative)
    if preparation.cleaning.geocoding:
        words.log_geocoding(names.hsi)
    notices += words.describe_alignment(
        model,
        origins["shift"] if survey.confirmed else None,
        names.msi if preparation.geometry.kept_shift is None else names.hsi,
        is_news=origins["shift"] == ESTIMATED and not pairing.searched,
    )
    if origins["response"] != ESTIMATED and used.residual.max() > words.WRONG_RESIDUAL:
        noise = np.sqrt(used.hsi_noise**2 @ used.weights**2)
        least = least_residual(survey.samples, noise)
        notices += words.wrong_response(used, origins["response"], least, survey.msi_bands.used)
    return notices + words.disagreement(used, unrelated=preparation.unrelated)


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


def check_placement(survey: Survey, *, to_fuse: bool) -> None:
    """It costs next to nothing unless the images disagree even after their registration."""
    pairing, model, views = survey.reader.pairing, survey.scene.sensors, survey.samples[:4]
    colours = shared_rows(views, lambda view: view.colours)
    if pairing.found is not None or len(colours) < _FEWEST_PIXELS:
        return
    noise = model.hsi_noise**2 @ model.weights**2 + model.msi_noise**2 * np.sum(
        model.blur.weights**2
    )
    if np.any(model.residual**2 * colours.var(axis=0) < 4 * noise):
        return
    agreed, shift = agreement(views), survey.preparation.geometry.displacement.shift
    least = _LEAST_IF_SHIFTED if np.hypot(*shift) > _FAR * pairing.ratio else _LEAST_IN_PLACE
    if georeferenced(pairing.hsi, pairing.msi.source):
        if agreed < _DOUBTFUL:
            _check_georeferencing(pairing)
    elif to_fuse and agreed < least and not survey.preparation.unrelated:
        raise HsisrError(
            f"{pairing.hsi.name} was not found in {pairing.msi.name}, and their detail does not "
            "match when they are taken to show the same ground. Crop them to about the same "
            "ground, or georeference both. If they do line up, give --align none."
        )


def _check_georeferencing(pairing: Pairing) -> None:
    """Nothing shows which of the two files is wrong, so neither is corrected."""
    hsi, placement = pairing.hsi, pairing.placement
    corners = PixelWindow.around(pairing.msi).corners
    under = PixelWindow.bounding(placement.to_coarse(corners + np.where(corners, -0.5, 0.5)))
    if (pose := find_pose(Cutout(hsi, under), pairing.msi)) is None:
        return
    middle, steps = np.divide(under.shape, 2), placement.to_coarse(pairing.middle + np.eye(3, 2))
    error = linear_at(middle, pose) @ (steps[:2] - steps[2])
    if np.abs(error / scale_of(error) - np.eye(2)).max() > _OTHER_POSE:
        raise HsisrError(
            f"{hsi.name} fits {pairing.msi.name} far better when it is "
            f"{name_orientation(error) or describe_pose(middle, affine(error))}, so the "
            "georeferencing of one of them is wrong. Correct it, or give --ignore-grids to place "
            "the cube by what the images show."
        )
