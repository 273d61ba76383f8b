"""Completing the sensor model from the two images."""

from collections.abc import Callable, Sequence

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.blur_fitting import ShiftGuess, estimate_blur
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.noise import (
    NOISE_FLOOR,
    estimate_hsi_noise,
    estimate_msi_noise,
    signal_subspace,
)
from hsisr_cli.sensing.radiometry import estimate_calibration, estimate_response
from hsisr_cli.sensing.resampling import local_mean
from hsisr_cli.sensing.view import View, shared_rows

# So few bands cannot tell their own noise from signal, so their flattest patches are asked too.
FEW_BANDS = 12
_SPATIAL_MARGIN = 1.5
# If regions differ by this share of the variance, through haze or vignetting, they would mislead
# the response, and only the detail within them is used.
UNEVEN_LIGHT = 0.08
# In coarse pixels.
_REGION = 5


def estimate_sensors(
    samples: Sequence[Pair],
    ratio: int,
    *,
    response: Array | None = None,
    blur: Blur | None = None,
    shift: tuple[float, float] | ShiftGuess | None = None,
    sharp: Sequence[Array] | None = None,
    in_coarse_geometry: bool = False,
) -> SensorModel:
    """Estimate whatever is None, and always the noise, gain and offset, from sample windows.

    The images must lie on each other to within about half a coarse pixel. Resampling changes
    noise, so if the MSI was resampled to that end, give the original windows as ``sharp``.
    """
    views = [View.of_blocks(pair, Blur.box(ratio)) for pair in samples]
    if not len(shared := shared_rows(views, lambda view: view.hsi)):
        raise HsisrError(
            "No coarse pixel has data in both images. Check that they cover the same ground, "
            "and that their nodata values are right."
        )
    spectra = np.concatenate([hsi[valid_pixels(hsi)] for hsi, _ in samples], dtype=np.float64)
    hsi_noise = estimate_hsi_noise(spectra)
    if len(hsi_noise) <= FEW_BANDS:
        hsi_noise = np.minimum(
            hsi_noise, _SPATIAL_MARGIN * estimate_msi_noise([hsi for hsi, _ in samples])
        )
    sharp = sharp or [msi for _, msi in samples]
    msi_noise = estimate_msi_noise([msi for msi in sharp if valid_pixels(msi).any()])
    subspace = signal_subspace(spectra / hsi_noise)

    shift = shift or ShiftGuess()
    leading = subspace[:, : 1 + len(shared) // 8] / hsi_noise[:, None]
    blur = estimate_blur(
        views, leading, msi_noise, blur, shift, in_coarse_geometry=in_coarse_geometry
    )
    averaging = np.sum(blur.weights**2)
    seen = {view: blur.degrade(view.filled) for view in views}
    colours = shared_rows(views, seen.__getitem__)

    def regional(image_of: Callable[[View], Array]) -> Array:
        """How far each pixel's surroundings lie from the mean."""
        around = shared_rows(views, lambda view: local_mean(image_of(view), view.shared, _REGION))
        return np.asarray(around - around.mean(axis=0))

    def relate(spectra: Array, colours: Array) -> tuple[Array, Array, Array, Array]:
        if response is None:
            denoised = spectra / hsi_noise @ subspace @ subspace.T * hsi_noise
            found, gain, offset = estimate_response(denoised, colours)
        else:
            noises = response**2 @ hsi_noise**2, averaging * msi_noise**2
            found, (gain, offset) = (
                response,
                estimate_calibration(spectra @ response.T, colours, *noises),
            )
        return found, gain, offset, colours - spectra @ (gain[:, None] * found).T - offset

    found, gain, offset, errors = relate(shared, colours)
    uneven = regional(lambda view: seen[view] - view.hsi @ found.T * gain)
    if np.mean(uneven.var(axis=0) / (colours.var(axis=0) + 1e-30)) > UNEVEN_LIGHT:
        colours = colours - regional(seen.__getitem__)
        found, gain, offset, errors = relate(shared - regional(lambda view: view.hsi), colours)
    residual = np.mean(errors**2, axis=0)
    floor = NOISE_FLOOR**2 * np.mean(colours**2, axis=0) + np.finfo(float).tiny
    spread = colours.var(axis=0) + floor
    # Texture can pass for noise, but no noise can exceed what the two images disagree by.
    most = np.maximum(residual * (1 + 20 / len(colours) ** 0.75) / averaging, floor)
    msi_noise = np.sqrt(np.clip(msi_noise**2, floor, most))
    relative_residual = np.sqrt(residual / spread)
    return SensorModel(found, gain, offset, blur, hsi_noise, msi_noise, relative_residual)
