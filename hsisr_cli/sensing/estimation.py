"""Completing the sensor model from the two images."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.blur_fitting import estimate_blur
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.noise import (
    NOISE_FLOOR,
    NOISE_MARGIN,
    estimate_hsi_noise,
    estimate_msi_noise,
    signal_subspace,
)
from hsisr_cli.sensing.overlap import Overlap
from hsisr_cli.sensing.radiometry import estimate_calibration, estimate_response

# Images that differ beyond noise by this share of their variance come from separate sensors.
REAL_DISAGREEMENT = 0.005


def estimate_sensors(
    samples: Sequence[Pair],
    ratio: int,
    *,
    response: Array | None = None,
    blur: Blur | None = None,
    shift: tuple[float, float] | None = None,
) -> SensorModel:
    """Estimate whatever is None, and always the noise, gain and offset, from sample windows.

    Without a ``shift``, the blur's own is kept unless the images clearly show another.
    """
    overlap = Overlap(samples, ratio)
    spectra = np.concatenate([hsi[valid_pixels(hsi)] for hsi, _ in samples], dtype=np.float64)
    hsi_noise = estimate_hsi_noise(spectra)
    msi_noise = estimate_msi_noise([msi for _, msi in samples if valid_pixels(msi).any()])
    subspace = signal_subspace(spectra / hsi_noise)
    signal = overlap.spectra / hsi_noise @ subspace

    nominal_shift = shift or (blur.shift if blur else (0.0, 0.0))
    blur = estimate_blur(overlap, signal[:, : 1 + len(signal) // 8], msi_noise, blur, shift)
    colours, averaging = overlap.colours(blur), np.sum(blur.weights**2)
    colour_noise = averaging * msi_noise**2
    if response is None:
        response, gain, offset = estimate_response(signal @ subspace.T * hsi_noise, colours)
    else:
        predicted, predicted_noise = overlap.spectra @ response.T, response**2 @ hsi_noise**2
        gain, offset = estimate_calibration(predicted, colours, predicted_noise, colour_noise)

    weights = gain[:, None] * response
    residual = np.mean((colours - overlap.spectra @ weights.T - offset) ** 2, axis=0)
    floor = NOISE_FLOOR**2 * np.mean(colours**2, axis=0) + np.finfo(float).tiny
    spread = colours.var(axis=0) + floor
    # Texture can pass for noise, but no noise can exceed what the two images disagree by.
    most = np.maximum(residual * (1 + 20 / len(colours) ** 0.75) / averaging, floor)
    msi_noise = np.sqrt(np.clip(msi_noise**2, floor, most))
    relative_residual = np.sqrt(residual / spread)
    sensors = SensorModel(response, gain, offset, blur, hsi_noise, msi_noise, relative_residual)

    excess = residual - NOISE_MARGIN * (weights**2 @ hsi_noise**2 + colour_noise)
    if np.mean(excess / spread) > REAL_DISAGREEMENT:
        return _keep_hsi_geometry(sensors, nominal_shift)
    return sensors


def _keep_hsi_geometry(sensors: SensorModel, nominal_shift: tuple[float, float]) -> SensorModel:
    """Mend a misregistration of under one fine pixel by moving the MSI instead.

    Two separate sensors are each placed no better than that, so the MSI has no claim to be right,
    and the result stays true to the HSI as delivered.
    """
    down, across = np.subtract(sensors.blur.shift, nominal_shift).tolist()
    if math.hypot(down, across) >= 1:
        return sensors
    return replace(sensors, blur=sensors.blur.shifted(nominal_shift), msi_shift=(down, across))
