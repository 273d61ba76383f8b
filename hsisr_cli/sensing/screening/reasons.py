"""Why a pixel of either image is not used."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.sensing.model import Pair

Reasons = NDArray[np.uint8]


class Reason(IntEnum):
    """The numbers are those of the quality raster."""

    NONE = 0
    NO_DATA = 1
    SHARP_FAULT = 2
    COARSE_FAULT = 3
    CHANGED = 4
    SHARP_MASK = 5
    COARSE_MASK = 6
    UNRELATED = 7
    FILL = 8


class Faults(NamedTuple):
    """A reason, or zero, for each pixel of a coarse and of a sharp window."""

    coarse: Reasons
    fine: Reasons

    def hide(self, images: Pair) -> Pair:
        """The images, with NaN at their faults."""
        hsi, msi = (
            np.where(reasons[..., None] > 0, np.nan, image) if reasons.any() else image
            for image, reasons in zip(images, self, strict=True)
        )
        return Pair(hsi, msi)

    def besides(self, found: "Faults") -> "Faults":
        """These, and the others where these say nothing."""
        return Faults(*(np.where(a > 0, a, b) for a, b in zip(self, found, strict=True)))
