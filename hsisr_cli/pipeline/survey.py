"""The first pass: everything that the tiles of a scene share, estimated once from a sample."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hsisr_cli.cube import Array, Mask
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.options import SensorOptions
from hsisr_cli.pipeline.pair.bands import Bands, find_usable_bands
from hsisr_cli.pipeline.pair.pairing import Pairing
from hsisr_cli.pipeline.pair.sampling import sample_pairs
from hsisr_cli.pipeline.sensors.known import KnownSensors, gather_known_sensors
from hsisr_cli.pipeline.sensors.report import report_sensors
from hsisr_cli.pipeline.sensors.saved import on_all_bands, on_used_bands
from hsisr_cli.sensing.estimation import estimate_sensors
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.scene import Scene, survey_scene

_SUSPICIOUS_FILL_SHARE = 0.02

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Survey:
    """What was learnt about a pair.

    Attributes:
        scene: For the solvers: over the used bands, with the grids' offset in its blur.
        sensors: For the user: over all bands, and free of that offset so that it suits other pairs.
    """

    hsi_bands: Bands
    msi_bands: Bands
    scene: Scene
    sensors: SensorModel


def survey_pair(pairing: Pairing, options: SensorOptions) -> Survey:
    known = gather_known_sensors(pairing, options)
    samples = sample_pairs(pairing)
    hsi_bands, msi_bands = _choose_bands(pairing, samples, known)
    samples = [Pair(hsi_bands.select(hsi), msi_bands.select(msi)) for hsi, msi in samples]
    samples = [pair for pair in samples if fusable_pixels(pair).any()]
    if not samples:
        raise HsisrError(
            f"No pixel has data in both {pairing.hsi.name} and {pairing.msi.name}. "
            "Check their nodata values with `hsisr info`."
        )
    _warn_of_undeclared_fill(pairing.hsi.name, [pair.hsi for pair in samples], "--lr-nodata")
    _warn_of_undeclared_fill(pairing.msi.name, [pair.msi for pair in samples], "--hr-nodata")

    in_use = _complete_sensors(pairing, samples, known, hsi_bands.used, msi_bands.used)
    sensors = _moved(in_use, np.negative(pairing.offset))
    report_sensors(sensors, known.origins, samples)
    for_user = on_all_bands(sensors, hsi_bands.used, msi_bands.used)
    return Survey(hsi_bands, msi_bands, survey_scene(samples, in_use), for_user)


def fusable_pixels(pair: Pair) -> Mask:
    """The fine pixels that both images measured."""
    ratio = len(pair.msi) // len(pair.hsi)
    coarse = valid_pixels(pair.hsi).repeat(ratio, axis=0).repeat(ratio, axis=1)
    return coarse & valid_pixels(pair.msi)


def _choose_bands(
    pairing: Pairing, samples: Sequence[Pair], known: KnownSensors
) -> tuple[Bands, Bands]:
    hsi = find_usable_bands(pairing.hsi, [pair.hsi for pair in samples])
    msi = find_usable_bands(pairing.msi, [pair.msi for pair in samples])
    if known.complete is not None:
        hsi = hsi.without(np.isnan(known.complete.hsi_noise), "not in the saved sensors")
        msi = msi.without(np.isnan(known.complete.msi_noise), "not in the saved sensors")
    if known.response is not None:
        weights = np.abs(known.response)
        unseen = weights[:, hsi.used].sum(axis=1) <= 0.01 * weights.sum(axis=1)
        msi = msi.without(unseen, "blind to the usable hyperspectral bands")
    return hsi, msi


def _complete_sensors(
    pairing: Pairing, samples: Sequence[Pair], known: KnownSensors, hsi_used: Mask, msi_used: Mask
) -> SensorModel:
    if known.complete is not None:
        return _moved(on_used_bands(known.complete, hsi_used, msi_used), np.array(pairing.offset))
    down, across = np.add(known.shift or (0, 0), pairing.offset).tolist()
    estimate = partial(
        estimate_sensors,
        samples,
        pairing.ratio,
        response=None if known.response is None else known.response[np.ix_(msi_used, hsi_used)],
        shift=None if known.shift is None else (down, across),
    )
    blur = known.blur
    if blur is None and known.shift is None and any(pairing.offset):
        # The shift to expect is passed on a blur, so the blur's shape must be found first.
        blur = estimate().blur
    return estimate(blur=blur and blur.shifted((down, across)))


def _moved(sensors: SensorModel, offset: Array) -> SensorModel:
    down, across = (offset + sensors.blur.shift).tolist()
    return replace(sensors, blur=sensors.blur.shifted((down, across)))


def _warn_of_undeclared_fill(name: str, windows: Sequence[Array], flag: str) -> None:
    lowest = min(np.nanmin(window) for window in windows)
    share = np.mean([(window == lowest).all(axis=2).mean() for window in windows])
    if lowest <= 0 and share > _SUSPICIOUS_FILL_SHARE:
        logger.warning(
            "%.0f%% of %s is %g in every band. If that marks missing pixels, say so with %s.",
            *(100 * share, name, lowest, flag),
        )
