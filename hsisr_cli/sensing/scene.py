"""The statistics that every tile of a scene shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.raster.scanning import extremes
from hsisr_cli.sensing.disagreement.model import Disagreement, measure_disagreement
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.noise import signal_subspace
from hsisr_cli.sensing.regression import regress
from hsisr_cli.sensing.spectra import SpectralModel, learn_spectra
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


@dataclass(frozen=True, eq=False)
class SceneStatistics:
    """What is estimated once. ``scale`` (root mean square) and ``peak`` are in the HSI's units.

    Attributes:
        wavelengths: Of the HSI's used bands. They and its ``name`` are for users' own methods.
        pixels: How many fine pixels the two images have in common.
        sample_area: It and ``in_coarse_geometry`` are those of `Problem`.
    """

    sensors: SensorModel
    scale: float
    peak: float
    subspace: Array
    spectra: SpectralModel
    detail: DetailModel
    disagreement: Disagreement
    wavelengths: Array | None = None
    name: str = ""
    pixels: int = 0
    sample_area: float = 0
    in_coarse_geometry: bool = False


def survey_scene(
    samples: Sequence[Pair],
    sensors: SensorModel,
    *,
    may_smooth: bool = True,
    in_coarse_geometry: bool = False,
) -> SceneStatistics:
    spectra = np.concatenate([hsi[valid_pixels(hsi)] for hsi, _ in samples], dtype=np.float64)
    ends = (np.fmin, np.fmax)
    colours = [end.reduce(end.reduce(msi)) for _, msi in samples for end in ends]
    peak = np.nanmax(
        np.abs([*extremes(spectra), *np.ravel((colours - sensors.offset) / sensors.gain)])
    )
    whitened = spectra / sensors.hsi_noise
    views = [View.of_blocks(pair, sensors.blur) for pair in samples]
    return SceneStatistics(
        sensors,
        scale=float(np.linalg.norm(spectra) / np.sqrt(spectra.size)),
        peak=float(peak),
        subspace=signal_subspace(whitened),
        spectra=learn_spectra(whitened, sensors.hsi_noise, may_smooth=may_smooth),
        detail=learn_detail(views, sensors),
        disagreement=measure_disagreement(views, sensors, in_coarse_geometry=in_coarse_geometry),
        in_coarse_geometry=in_coarse_geometry,
    )
