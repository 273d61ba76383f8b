"""At full resolution: has the result the sharp image's detail, and the coarse one's spectra?"""

import math
from dataclasses import dataclass

import numpy as np

from hsisr_cli.metrics.definitions import spectral_angles
from hsisr_cli.pipeline.solve.fallback import sharp_share
from hsisr_cli.raster import Array, Mask
from hsisr_cli.raster.scanning import keep_bands
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, pixels_at, valid_pixels
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.sensing.prepare.preparing import Prepared
from hsisr_cli.sensing.resampling import smooth

_FEWEST_PIXELS = 16
# The quantile of the bands that stands for those which the sharp image does not cover.
_ROUGHER_BANDS = 0.8
# Neighbouring bands are alike, so this many, evenly spread, give that quantile.
_MOST_SPECKLE_BANDS = 56
# In coarse pixels: what is finer counts as detail, and is left out of the spectra's comparison.
_DETAIL_SCALE, _REGION_SCALE = 0.5, 1.0


@dataclass(frozen=True)
class Checks:
    """Each is None where too few pixels were fused to tell.

    Attributes:
        follows: The correlation of the result's fine detail with the sharp image's.
        strength: The size of that detail, as a share of the sharp image's.
        angle: In degrees, between the spectra of the coarse image and of the result made coarse.
        level: Their difference, as a share of the coarse image.
        speckle: The finest detail that does not follow the sharp image's brightness, in the bands
            with most of it, beyond what broader differences of colour suggest. 1 is as much as
            all their real detail.
        missed: The most that the result fails to reproduce of the coarse image, anywhere in the
            scene, in standard deviations of the usual difference.
    """

    follows: float | None = None
    strength: float | None = None
    angle: float | None = None
    level: float | None = None
    speckle: float | None = None
    missed: float | None = None


def check_result(
    fused: Array, prepared: Prepared, sensors: SensorModel, informative: Mask
) -> Checks:
    """``fused`` has the used bands, on the pixels of ``prepared``. The ``informative`` count."""
    blur, (hsi, msi) = sensors.blur, prepared.pair
    guided = (sharp_share(prepared, blur.ratio) > 0.99) & valid_pixels(fused) & valid_pixels(msi)
    sound = valid_pixels(hsi) & (Blur.box(blur.ratio).degrade(guided.astype(float)) > 0.99)
    if sound.sum() < _FEWEST_PIXELS:
        return Checks()
    # Both are filled alike, so that what lies beside a fault adds nothing to either.
    if not guided.all():
        fused, msi = (fill_gaps(np.where(guided[..., None], each, np.nan)) for each in (fused, msi))
    ours, theirs = (
        (image - smooth(image, _DETAIL_SCALE * blur.ratio))[guided].sum(axis=1, dtype=float)
        for image in (
            fused @ sensors.response.T.astype(fused.dtype),
            (msi - sensors.offset) / sensors.gain,
        )
    )
    sizes = np.linalg.norm(ours) or 1, np.linalg.norm(theirs) or 1
    seen, given = (
        pixels_at(
            smooth(np.where(sound[..., None], image, np.float32(0)), _REGION_SCALE), sound
        ).astype(float)
        for image in (keep_bands(x, informative) for x in (blur.degrade(fused), hsi))
    )
    bands = np.flatnonzero(informative)
    some = bands[:: math.ceil(len(bands) / _MOST_SPECKLE_BANDS) or 1]
    return Checks(
        follows=float(ours @ theirs / (sizes[0] * sizes[1])),
        strength=float(sizes[0] / sizes[1]),
        angle=float(np.nan_to_num(spectral_angles(given, seen)).mean()),
        level=float(np.linalg.norm(seen - given) / (np.linalg.norm(given) or 1)),
        speckle=_speckle(fused.take(some, axis=2), msi, guided, blur.ratio),
    )


def _speckle(fused: Array, msi: Array, pixels: Mask, ratio: int) -> float:
    """Real detail fades towards fine scales alike in every band. Noise that a method has magnified
    does not, and it does not follow the sharp image's brightness."""
    brightness = np.mean(msi / (msi[pixels].std(axis=0) + 1e-30), axis=2)
    image = np.concatenate([brightness[..., None], msi, fused], axis=2, dtype=np.float32)
    coarse = smooth(image, _DETAIL_SCALE * ratio)
    broad, broad_left = _spreads(coarse - smooth(coarse, _REGION_SCALE * ratio), pixels)
    finest, finest_left = _spreads(image - smooth(image, 1), pixels)
    sizes, first_band = broad + 1e-30, 1 + msi.shape[2]
    # Edges may differ in colour more than in brightness, and then the sharp bands show it.
    roughness = (finest / sizes)[:first_band]
    usual = max(roughness[0], np.median(roughness[1:])) or 1
    # Real differences of colour are there at the broader scale too.
    excess = np.maximum((finest_left / sizes / usual) ** 2 - (broad_left / sizes) ** 2, 0)
    return float(np.sqrt(np.quantile(excess[first_band:], _ROUGHER_BANDS)))


def _spreads(detail: Array, pixels: Mask) -> tuple[Array, Array]:
    """Each layer's standard deviation, and that of what the first layer leaves of it."""
    table = pixels_at(detail, pixels).astype(np.float64)
    means, squares = table.mean(axis=0), np.einsum("pl,pl->l", table, table) / len(table)
    products = table[:, 0] @ table / len(table)
    variances, covariances = squares - means**2, products - means[0] * means
    left = variances - covariances**2 / (variances[0] or 1)
    return np.sqrt(np.maximum(variances, 0)), np.sqrt(np.maximum(left, 0))
