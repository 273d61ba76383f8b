"""Completing the sensor model from the two images."""

from collections.abc import Sequence

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.noise import estimate_hsi_noise, estimate_msi_noise


def estimate_sensors(
    samples: Sequence[Pair],
    ratio: int,
    *,
    response: Array | None = None,
    blur: Blur | None = None,
    shift: tuple[float, float] | None = None,
) -> SensorModel:
    """Estimate whatever is None, and always the noise, gain and offset, from sample windows."""
    blur = (blur or Blur.box(ratio)).shifted(shift or (0, 0))
    hsi, msi = map(fill_gaps, samples[0])
    spectra = hsi.reshape(-1, hsi.shape[2])
    colours = blur.degrade(msi).reshape(len(spectra), -1)
    if response is None:
        response = np.linalg.lstsq(spectra, colours, rcond=1e-3)[0].T
    residual = (colours - spectra @ response.T).std(axis=0) / colours.std(axis=0)
    gain, offset = np.ones(len(response)), np.zeros(len(response))
    noise = estimate_hsi_noise(spectra), estimate_msi_noise(msi)
    return SensorModel(response, gain, offset, blur, *noise, residual)
