"""The survey of a pair: from the user's options to its findings, and those in words."""

from dataclasses import replace

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import Notice, announce
from hsisr_cli.pipeline.known_sensors import gather_known_sensors
from hsisr_cli.pipeline.options import PairOptions, SensorOptions
from hsisr_cli.pipeline.pair.confirming import check_placement
from hsisr_cli.reporting import sensors as words
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.prepare.excerpts import Reader
from hsisr_cli.sensing.prepare.preparing import Preparation
from hsisr_cli.sensing.screening.sharp_bands import least_residual
from hsisr_cli.sensing.survey import Survey, run_survey
from hsisr_cli.sensing.survey.known import ESTIMATED, Corrections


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
