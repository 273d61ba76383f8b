"""Telling the user which sensor model is used, and where each part of it came from."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.pipeline.sensors.known import ESTIMATED
from hsisr_cli.sensing.blur import FWHM_PER_SIGMA, Blur
from hsisr_cli.sensing.model import Pair, SensorModel

# A gain this close to 1, or an offset this small against the signal, is not worth a line.
_TRIVIAL = 0.02
_UNRELATED_RESIDUAL = 0.8
_POOR_RESIDUAL = 0.4

logger = logging.getLogger(__name__)


def report_sensors(
    sensors: SensorModel, origins: Mapping[str, str], samples: Sequence[Pair]
) -> None:
    hsi_level, msi_level = (_root_mean_square(images) for images in zip(*samples, strict=True))
    logger.info(
        "Response: %s; the residual is %s of each sharp band's spread.",
        *(origins["response"], _span(100 * sensors.residual, "{:.1f}%")),
    )
    if sensors.residual.min() > _UNRELATED_RESIDUAL:
        logger.warning(
            "The two images have almost nothing in common. Check that they show the same ground "
            "the same way up, that the response is right, and that their nodata values are set."
        )
    elif sensors.residual.min() > _POOR_RESIDUAL:
        logger.warning(
            "The two images agree poorly, so expect little gain in sharpness. Look for clouds, "
            "parallax, changed ground, undeclared nodata or a wrong response."
        )
    scaled = np.abs(sensors.gain - 1).max() > _TRIVIAL
    if scaled or np.abs(sensors.offset).max() > _TRIVIAL * msi_level:
        logger.info(
            "Gain: %s. Offset: %s.", _span(sensors.gain, "{:.3g}"), _span(sensors.offset, "{:.5g}")
        )
    logger.info(
        "Blur: %s; as wide as a Gaussian of FWHM %.1f × %.1f fine pixels.",
        *(origins["blur"], *_equivalent_fwhm(sensors.blur)),
    )
    _report_shift(sensors, origins["shift"])
    logger.info(
        "SNR: %.0f dB in the hyperspectral image, %.0f dB in the sharp one.",
        20 * math.log10(hsi_level / _root_mean_square([sensors.hsi_noise])),
        20 * math.log10(msi_level / _root_mean_square([sensors.msi_noise])),
    )


def _report_shift(sensors: SensorModel, origin: str) -> None:
    shift = np.add(sensors.blur.shift, sensors.msi_shift)
    down, across = shift.round(2) + 0.0
    logger.info("Shift: %s; (%.2f, %.2f) fine pixels.", origin, down, across)
    if any(sensors.msi_shift):
        logger.info(
            "The sharp image is moved by that much, so the result lines up with the hyperspectral "
            "one. To line it up with the sharp one instead, give --shift %.2f,%.2f.",
            *(down, across),
        )
    distance = math.hypot(*shift)
    if origin == ESTIMATED and distance > max(1, sensors.blur.ratio / 2):
        logger.warning(
            "The images are misregistered by %.1f fine pixels. That is corrected, and the result "
            "lines up with the sharp image; check the georeferencing, or override it with --shift.",
            distance,
        )


def _equivalent_fwhm(blur: Blur) -> list[float]:
    """Down and across: the FWHM of the Gaussian with the kernel's variance."""
    widths = []
    for profile in (blur.kernel.sum(axis=1), blur.kernel.sum(axis=0)):
        positions = np.arange(len(profile))
        variance = float(profile @ (positions - profile @ positions) ** 2)
        widths.append(FWHM_PER_SIGMA * math.sqrt(max(variance, 0)))
    return widths


def _root_mean_square(arrays: Iterable[Array]) -> float:
    return math.sqrt(np.mean([np.nanmean(np.square(each, dtype=np.float64)) for each in arrays]))


def _span(values: Array, template: str) -> str:
    low, high = template.format(values.min()), template.format(values.max())
    return low if low == high else f"{low} to {high}"
