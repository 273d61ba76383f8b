"""Completing the sensor model from the two images."""

from collections.abc import Sequence

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.noise import (
    NOISE_FLOOR,
    estimate_hsi_noise,
    estimate_msi_noise,
    signal_subspace,
)
from hsisr_cli.sensing.overlap import Overlap
from hsisr_cli.sensing.radiometry import estimate_calibration, estimate_response
from hsisr_cli.sensing.registration import estimate_blur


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

    blur = estimate_blur(overlap, signal[:, : 1 + len(signal) // 8], msi_noise, blur, shift)
    colours = overlap.colours(blur)
    averaging = np.sum(blur.weights**2)
    if response is None:
        response, gain, offset = estimate_response(signal @ subspace.T * hsi_noise, colours)
    else:
        noise = response**2 @ hsi_noise**2 + averaging * msi_noise**2
        gain, offset = estimate_calibration(overlap.spectra @ response.T, colours, noise)

    residual = np.mean((colours - gain * (overlap.spectra @ response.T) - offset) ** 2, axis=0)
    floor = NOISE_FLOOR**2 * np.mean(colours**2, axis=0) + np.finfo(float).tiny
    # Texture can pass for noise, but no noise can exceed what the two images disagree by.
    most = np.maximum(residual * (1 + 20 / len(colours) ** 0.75) / averaging, floor)
    return SensorModel(
        response,
        gain,
        offset,
        blur,
        hsi_noise,
        msi_noise=np.sqrt(np.clip(msi_noise**2, floor, most)),
        residual=np.sqrt(residual / (colours.var(axis=0) + floor)),
    )
