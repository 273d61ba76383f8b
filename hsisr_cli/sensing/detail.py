"""How the detail in the sharp image's colours relates to the detail in the spectra."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.sensing.regression import regress
from hsisr_cli.sensing.view import View, shared_rows

_RIDGE = 1e-3
# In coarse pixels. Contrast is compared between these scales: above the blur, and below haze.
_FINEST, _BROADEST = 1.0, 12.0


@dataclass(frozen=True, eq=False)
class DetailModel:
    """Measured on the coarse grid, with the MSI's gain and offset removed.

    Attributes:
        slopes: (MSI bands, HSI bands), the usual change of spectrum for a unit change in colour.
    """

    slopes: Array


def learn_detail(views: Sequence[View], sensors: SensorModel) -> DetailModel:
    def broad(view: View, image: Array) -> Array:
        return view.detail(image, _BROADEST) - view.detail(image, _FINEST)

    spectra = shared_rows(views, lambda view: view.detail(view.hsi, _FINEST))
    seen = shared_rows(views, lambda view: view.detail(view.colours, _FINEST)) / sensors.gain
    broad_predicted = shared_rows(views, lambda view: broad(view, view.hsi @ sensors.response.T))
    broad_seen = shared_rows(views, lambda view: broad(view, view.colours)) / sensors.gain
    predicted = spectra @ sensors.response.T
    bands = predicted.shape[1]
    if len(seen) < 4 * bands or not (predicted.any() and seen.any() and broad_seen.any()):
        return DetailModel(np.zeros((bands, spectra.shape[1])))
    brightness = np.linalg.eigh(seen.T @ seen)[1][:, -1]
    contrast = float(
        np.abs(broad_predicted @ brightness).sum() / np.abs(broad_seen @ brightness).sum()
    )
    # A hue on which the images disagree predicts little. Brightness is kept whole even so, because
    # what it disagrees on is mostly a matter of position.
    hues = (contrast * seen - predicted) @ (np.eye(bands) - np.outer(brightness, brightness))
    noise = len(seen) * sensors.response**2 @ sensors.hsi_noise**2
    doubt = hues.T @ hues + np.diag(noise + _RIDGE * np.sum(predicted**2, axis=0))
    return DetailModel(regress(predicted, spectra, penalty=doubt).slopes)
