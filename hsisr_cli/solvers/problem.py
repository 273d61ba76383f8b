"""What a solver is given: both images, the observation model and the scene's statistics."""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.disagreement.model import Disagreement
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.scene import DetailModel, SceneStatistics
from hsisr_cli.sensing.spectra import SpectralModel

LARGE_PIXELS = 256 * 256


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the cube X with hsi ≈ blur.degrade(X) and msi ≈ X @ response.T.

    The images are finite float64, scaled so that the scene's HSI has unit root mean square. The
    MSI's gain and offset are already removed.

    Attributes:
        hsi: (rows / ratio, cols / ratio, S).
        msi: (rows, cols, s).
        response: (s, S).
        hsi_noise: (S,) standard deviations, all positive.
        msi_noise: (s,) standard deviations, all positive.
        hsi_valid: Where the HSI was measured. Elsewhere the MSI and the neighbours fill it.
        msi_valid: Where the MSI was measured. Elsewhere it is filled from its neighbours.
        subspace: (S, L) orthonormal directions of ``hsi / hsi_noise`` that stand above the noise.
        spectra: The scene's mean spectrum and principal directions.
        peak: The scene's largest value in either image.
        seed: For every random choice.
        detail: How the scene's changes in colour relate to its changes in spectrum.
        nonnegative: The HSI bands that were delivered with no negative value.
        in_coarse_geometry: Whether the result is to line up with the HSI, in which the MSI's
            detail may be misplaced, rather than with the MSI.
        scale: ``hsi * scale`` is in the HSI's own units, and the result is multiplied by it too.
        msi_gain: ``msi * scale * msi_gain + msi_offset`` is in the MSI's own units.
        wavelengths: The centres of the S bands in nanometres, if they are known.
        name: The name of the HSI's file, without its folder and extension.
        disagreement: How the two images differ beyond their noise, in their own units.
        darkest: (S,), the level that only a fiftieth of the delivered HSI lies under.
        sample_area: If the HSI was geocoded by nearest neighbour, how many of its pixels one
            measurement covers. Otherwise 0.
        scene_pixels: The fine pixels of the whole scene, if this is a tile of it.
    """

    hsi: Array
    msi: Array
    response: Array
    blur: Blur
    hsi_noise: Array
    msi_noise: Array
    hsi_valid: Mask
    msi_valid: Mask
    subspace: Array
    spectra: SpectralModel
    peak: float
    seed: int
    detail: DetailModel | None = None
    nonnegative: Mask | None = None
    in_coarse_geometry: bool = False
    scale: float = 1
    msi_gain: Array | float = 1
    msi_offset: Array | float = 0
    wavelengths: Array | None = None
    name: str = ""
    disagreement: Disagreement | None = None
    darkest: Array | float = 0
    sample_area: float = 0
    scene_pixels: int = 0

    @property
    def ratio(self) -> int:
        """The size of a coarse pixel, in fine pixels."""
        return self.blur.ratio

    @property
    def is_large(self) -> bool:
        """Whether it is worth giving up about 0.2 dB for speed."""
        return max(self.msi_valid.size, self.scene_pixels) > LARGE_PIXELS

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the result."""
        return self.msi.shape[0], self.msi.shape[1], self.hsi.shape[2]


def pose_problem(pair: Pair, scene: SceneStatistics, seed: int) -> Problem:
    """The problem for a pair, or a tile of one. Multiply its solution by ``scene.scale``."""
    sensors = scene.sensors
    hsi, hsi_valid = pair.hsi, valid_pixels(pair.hsi)
    msi = (fill_gaps(pair.msi) - sensors.offset) / sensors.gain
    if not hsi_valid.all():
        suggested = sensors.blur.degrade(msi) @ scene.detail.slopes
        hsi = np.where(hsi_valid[..., None], hsi, suggested + fill_gaps(pair.hsi - suggested))
    return Problem(
        hsi=np.divide(hsi, scene.scale, dtype=np.float64, order="C"),
        msi=msi / scene.scale,
        response=sensors.response,
        blur=sensors.blur,
        hsi_noise=sensors.hsi_noise / scene.scale,
        msi_noise=sensors.msi_noise / (abs(sensors.gain) * scene.scale),
        hsi_valid=hsi_valid,
        msi_valid=valid_pixels(pair.msi),
        subspace=scene.subspace,
        spectra=scene.spectra,
        peak=scene.peak / scene.scale,
        seed=seed,
        detail=scene.detail,
        disagreement=scene.disagreement,
        scale=scene.scale,
        msi_gain=sensors.gain,
        msi_offset=sensors.offset,
        wavelengths=scene.wavelengths,
        name=scene.name,
        in_coarse_geometry=scene.in_coarse_geometry,
        sample_area=scene.sample_area,
        scene_pixels=scene.pixels,
    )
