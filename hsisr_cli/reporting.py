"""What a run tells its user, in words: the sensor model, and which pixels were not sharpened."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.notices import Notice, warn
from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import FWHM_PER_SIGMA, Blur
from hsisr_cli.sensing.model import SensorModel, Warp
from hsisr_cli.sensing.screening.reasons import Reason
from hsisr_cli.sensing.view import View
from hsisr_cli.wording import name_bands

# A given response is wrong if it leaves this much, and this many times what another would.
WRONG_RESIDUAL, _WRONG_MULTIPLE = 0.15, 2.5
# A gain this close to 1, or an offset this small against the signal, is not worth a line.
_TRIVIAL = 0.02
_SUSPICIOUS_FILL_SHARE = 0.02
UNRELATED = (
    "The two images have almost nothing in common. Check that they show the same ground the same "
    "way up, that the response is right, and that their nodata values are set."
)
# Faults on more of the scene than this put the rest in doubt too.
_WORRYING_SHARE = 0.05

logger = logging.getLogger(__name__)


class ImageNames(NamedTuple):
    hsi: str
    msi: str


def log_sensors(
    sensors: SensorModel, origins: Mapping[str, str], samples: Sequence[View], informative: Mask
) -> None:
    """The coarse image's SNR is that of its ``informative`` bands."""
    hsi_level = _root_mean_square(pair.hsi.compress(informative, axis=2) for pair in samples)
    msi_level = _root_mean_square(pair.msi for pair in samples)
    logger.info(
        "Response: %s; the residual is %s of each sharp band's spread.",
        *(origins["response"], _span(100 * sensors.residual, "{:.1f}%")),
    )
    if sensors.gamma != 1:
        logger.info("The sharp image has a gamma of %.2f, which is undone.", sensors.gamma)
    scaled = np.abs(sensors.gain - 1).max() > _TRIVIAL
    if scaled or np.abs(sensors.offset).max() > _TRIVIAL * msi_level:
        logger.info(
            "Gain: %s. Offset: %s.", _span(sensors.gain, "{:.3g}"), _span(sensors.offset, "{:.5g}")
        )
    logger.info(
        "Blur: %s; as wide as a Gaussian of FWHM %.1f × %.1f fine pixels.",
        *(origins["blur"], *_equivalent_fwhm(sensors.blur)),
    )
    weak = np.count_nonzero(~informative)
    logger.info(
        "SNR: %.0f dB in the hyperspectral image%s, %.0f dB in the sharp one.",
        20 * math.log10(hsi_level / _root_mean_square([sensors.hsi_noise[informative]])),
        f" (without {weak} of its bands that hold little but noise)" if weak else "",
        20 * math.log10(msi_level / _root_mean_square([sensors.msi_noise])),
    )


def log_geocoding(name: str) -> None:
    logger.info(
        "%s was put on its grid by nearest neighbour. fctn and guided put its pixels back where "
        "they were measured.",
        name,
    )


def describe_alignment(
    sensors: SensorModel, origin: str | None, guide: str, *, is_news: bool
) -> list[Notice]:
    """Log the displacement, and return a warning if it is large and ``is_news`` to the user.

    The result lines up with the image ``guide``. A shift that was not confirmed has no ``origin``.
    """
    if origin is None:
        logger.info("Shift: none could be confirmed, so the images stay where they are.")
        return []
    shift, ratio = np.add(sensors.blur.shift, sensors.msi_shift), sensors.blur.ratio
    logger.info("Shift: %s; (%.2f, %.2f) fine pixels.", origin, *shift.round(2) + 0.0)
    if sensors.warp is not None:
        logger.info("Besides the shift: %s.", _describe_warp(sensors.warp, ratio))
    distance = math.hypot(*shift)
    if is_news and distance > max(1, ratio / 2):
        message = (
            f"The images are misregistered by {distance:.1f} fine pixels. That is corrected, and "
            f"the result lines up with {guide}; check the georeferencing, or override it with "
            "--shift."
        )
        return [Notice("misregistered", message)]
    if distance or sensors.warp:
        logger.info("The result lines up with %s.", guide)
    return []


def corrected_defects(descriptions: Sequence[str]) -> list[Notice]:
    if not descriptions:
        return []
    message = (
        f"Found and corrected: {'; '.join(descriptions)}. To leave the images as they are, give "
        "--align none for displacements, and --no-screen for the rest."
    )
    return [Notice("defects-corrected", message, is_doubt=False)]


def disagreement(sensors: SensorModel, *, unrelated: bool) -> list[Notice]:
    if unrelated:
        return [Notice("unrelated", UNRELATED)]
    if sensors.agrees_poorly:
        message = (
            "The two images agree poorly, so the fine detail is only a guide to the spectra. "
            "Look for haze, parallax, changed ground or a wrong response."
        )
        return [Notice("poor-agreement", message)]
    return []


def wrong_response(sensors: SensorModel, origin: str, least: Array, used: Mask) -> list[Notice]:
    """``least`` is the residual that the best response leaves in each ``used`` sharp band."""
    wrong = sensors.residual > np.maximum(WRONG_RESIDUAL, _WRONG_MULTIPLE * least)
    if not wrong.any():
        return []
    left, best = (_span(100 * share[wrong], "{:.0f}%") for share in (sensors.residual, least))
    message = (
        f"The response {origin} does not fit "
        f"{name_bands(np.flatnonzero(used)[wrong].tolist())} of the sharp image: it leaves a "
        f"residual of {left}, where another would leave {best}. "
        "Check the sensor and the order of its bands, or give --srf estimate."
    )
    return [Notice("wrong-response", message)]


def undeclared_fill(names: ImageNames, samples: Sequence[View]) -> list[Notice]:
    """For a run with no screening, which would otherwise set such pixels aside."""
    notices, flags = [], ("--lr-nodata", "--hr-nodata")
    for name, flag, windows in zip(
        names, flags, zip(*(view.pair for view in samples), strict=True), strict=True
    ):
        lowest = min(np.nanmin(window) for window in windows)
        share = np.mean([(window == lowest).all(axis=2).mean() for window in windows])
        if lowest <= 0 and share > _SUSPICIOUS_FILL_SHARE:
            message = (
                f"{100 * share:.0f}% of {name} is {lowest:g} in every band. If that marks "
                f"missing pixels, say so with {flag}."
            )
            notices.append(Notice("undeclared-fill", message))
    return notices


def _describe_warp(warp: Warp, ratio: int) -> str:
    (down, shear), (skew, across) = warp.tilt
    parts = []
    if np.any(warp.tilt):
        parts.append(
            f"a turn of {math.degrees(skew - shear) / 2:.2f}° clockwise and a stretch of "
            f"({100 * down:.2f}%, {100 * across:.2f}%)"
        )
    if warp.field:
        parts.append(f"a drift that varies over about {warp.field.width * ratio:.0f} fine pixels")
    return ", and ".join(parts)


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


def report_reasons(counts: NDArray[np.intp], hsi: str, msi: str) -> None:
    """``counts`` holds the number of pixels for each reason. The others name the images."""
    shares = counts / counts.sum()
    found = {
        Reason.SHARP_FAULT: f"cloud, shadow or bad values in {msi}",
        Reason.COARSE_FAULT: f"cloud, shadow or bad values in {hsi}",
        Reason.CHANGED: "ground on which the two images differ",
    }
    masked = {Reason.SHARP_MASK: f"the mask of {msi}", Reason.COARSE_MASK: f"the mask of {hsi}"}
    causes = [
        f"{_percent(shares[reason])} for {cause}"
        for reason, cause in (found | masked).items()
        if counts[reason]
    ]
    if causes:
        warn(
            "not-sharpened",
            f"Not sharpened: {'; '.join(causes)}. There the result is {hsi}, enlarged; "
            "--quality maps it.",
            is_doubt=bool(shares[list(found)].sum() > _WORRYING_SHARE),
        )
    if counts[Reason.FILL]:
        logger.info(
            "%s of the area is fill that was not declared as nodata, and is set aside.",
            _percent(shares[Reason.FILL]),
        )


def _percent(share: float) -> str:
    return f"{max(100 * share, 0.01):.2g}%" if share < 0.1 else f"{100 * share:.0f}%"
