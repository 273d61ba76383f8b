"""The statistics that every tile of a scene shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.raster.scanning import extremes
from hsisr_cli.sensing.detail import DetailModel, learn_detail
from hsisr_cli.sensing.disagreement.model import Disagreement, measure_disagreement
from hsisr_cli.sensing.gaps import pixels_at, valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.noise import signal_subspace
from hsisr_cli.sensing.spectra import SpectralModel, learn_spectra
from hsisr_cli.sensing.view import View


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
    colours = np.concatenate([pixels_at(msi, valid_pixels(msi)) for _, msi in samples])
    peak = np.abs([extremes(spectra), extremes((colours - sensors.offset) / sensors.gain)]).max()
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
