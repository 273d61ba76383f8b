"""How the two sensors see the scene."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur

# Of a sharp band's spread. Real pairs that fuse well leave up to 0.4 in their best band.
POOR_RESIDUAL, UNRELATED_RESIDUAL = 0.4, 0.8
PER_MSI_BAND = ("gain", "offset", "msi_noise", "residual")


class Pair(NamedTuple):
    """The same ground in both images, with NaN where data are missing.

    The MSI's sides are exactly the ratio times the HSI's.
    """

    hsi: Array
    msi: Array


class FieldPrior(NamedTuple):
    """How a smooth displacement varies: its width and its usual size, in coarse pixels."""

    width: float
    spread: float


@dataclass(frozen=True)
class Warp:
    """What a misregistration holds besides a shift.

    Attributes:
        tilt: How the shift (down, across) grows for each pixel (down, across) from the middle of
            the common area. It holds a turn, a change of scale and a shear.
        field: The kind of smooth displacement that is left, which each tile fits for itself.
    """

    tilt: tuple[tuple[float, float], tuple[float, float]] = ((0.0, 0.0), (0.0, 0.0))
    field: FieldPrior | None = None


@dataclass(frozen=True, eq=False)
class SensorModel:
    """hsi = blur(scene) + noise, and msi^gamma = gain · (response · scene) + offset + noise.

    Attributes:
        response: (MSI bands, HSI bands).
        gain: Per MSI band.
        offset: Per MSI band, in the MSI's units.
        hsi_noise: The standard deviation in each HSI band, in the HSI's units.
        msi_noise: The standard deviation in each MSI band, in the MSI's units.
        residual: Per MSI band, the root mean square of what the model leaves unexplained on the
            coarse grid, as a share of the band's standard deviation there.
        msi_shift: In fine pixels, how far the MSI must be moved before this model holds.
        warp: None if the two images differ by a shift at most.
        gamma: The power that makes the MSI linear. The MSI's units are those after it.
    """

    response: Array
    gain: Array
    offset: Array
    blur: Blur
    hsi_noise: Array
    msi_noise: Array
    residual: Array
    msi_shift: tuple[float, float] = (0.0, 0.0)
    warp: Warp | None = None
    gamma: float = 1.0

    @property
    def weights(self) -> Array:
        """(HSI bands, MSI bands): the response with its gain, to multiply spectra by."""
        return self.response.T * self.gain

    @property
    def agrees_poorly(self) -> bool:
        return bool(self.residual.min() > POOR_RESIDUAL)

    @property
    def is_unrelated(self) -> bool:
        return bool(self.residual.min() > UNRELATED_RESIDUAL)


def on_all_bands(sensors: SensorModel, hsi_used: Mask, msi_used: Mask) -> SensorModel:
    response = np.zeros((len(msi_used), len(hsi_used)))
    response[np.ix_(msi_used, hsi_used)] = sensors.response
    spread: dict[str, Any] = {key: _spread(getattr(sensors, key), msi_used) for key in PER_MSI_BAND}
    hsi_noise = _spread(sensors.hsi_noise, hsi_used)
    return replace(sensors, response=response, hsi_noise=hsi_noise, **spread)


def on_used_bands(sensors: SensorModel, hsi_used: Mask, msi_used: Mask) -> SensorModel:
    response = sensors.response[np.ix_(msi_used, hsi_used)]
    cut = {key: getattr(sensors, key)[msi_used] for key in PER_MSI_BAND}
    return replace(sensors, response=response, hsi_noise=sensors.hsi_noise[hsi_used], **cut)


def _spread(values: Array, used: Mask) -> Array:
    spread = np.full(len(used), np.nan)
    spread[used] = values
    return spread
