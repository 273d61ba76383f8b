"""The checks at full resolution, and what all the measurements mean in plain words."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hsisr_cli.metrics.definitions import spectral_angles
from hsisr_cli.notices import Notice
from hsisr_cli.pipeline.solve.one_tile import sharp_share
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
# In dB over interpolation.
LEAST_GAIN, CLEAR_GAIN = 0.3, 2.0
LEAST_FOLLOWS = 0.8
STRENGTHS = 0.6, 1.4
MOST_SPECKLE = 0.45
MOST_MISSED = 6
LARGEST_ANGLE, LARGEST_LEVEL = 3.0, 0.15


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


@dataclass(frozen=True)
class Verdict:
    """Whether a fusion helped, judged with no reference.

    Attributes:
        gain: In dB of PSNR over interpolation, when the pair is made coarser by `ratio` and fused.
            None if the pair is too small for that.
        checks: Sharpness and consistency at full resolution.
        unrelated: Whether the two images had too little in common to be fused.
        agree_poorly: Whether the coarse image explains little of the sharp one.
    """

    gain: float | None
    ratio: int | None
    checks: Checks
    unrelated: bool = False
    agree_poorly: bool = False

    @property
    def doubts(self) -> list[str]:
        """What speaks against the result at full resolution."""
        return list(self._doubts_and_advice())

    @property
    def advice(self) -> list[str]:
        """What to try, for each of the doubts."""
        return list(self._doubts_and_advice().values())

    def _doubts_and_advice(self) -> dict[str, str]:
        checks, found = self.checks, {}
        if self.agree_poorly and not self.unrelated:
            found["the two images agree poorly"] = (
                "Try a sharp image from a nearer date, or mask haze and changed ground with "
                "--hr-mask."
            )
        if checks.follows is not None and checks.follows < LEAST_FOLLOWS:
            found["its fine detail does not follow the sharp image closely"] = (
                "Try --align field, and --srf estimate if you gave a response."
            )
        if checks.strength is not None and checks.strength < STRENGTHS[0]:
            found["it is much softer than the sharp image"] = (
                "Try --align field or a wider --psf. If the sharp image is noisy, a softer "
                "result is right."
            )
        if checks.strength is not None and checks.strength > STRENGTHS[1]:
            found["it is much harsher than the sharp image"] = "Try a narrower --psf."
        if (checks.speckle or 0) > MOST_SPECKLE:
            found["it has speckle in bands that the sharp image does not cover"] = (
                "Try a coarser --resolution, or a sharp image with an infrared band."
            )
        if (checks.angle or 0) > LARGEST_ANGLE or (checks.level or 0) > LARGEST_LEVEL:
            found["its spectra depart from those of the coarse image"] = (
                "Mask clouds and shadows with --lr-mask and --hr-mask, or try --method atprk, "
                "which keeps the coarse spectra."
            )
        if (checks.missed or 0) > MOST_MISSED:
            found["it lacks something that the coarse image clearly shows"] = (
                "Look at the report's map of what is not reproduced. fctn and guided keep most of "
                "such a feature, and --method atprk keeps every coarse spectrum."
            )
        return found

    @property
    def grade(self) -> Literal["good", "doubtful", "none"]:
        if self.unrelated or (self.gain is not None and self.gain < LEAST_GAIN):
            return "none"
        return "doubtful" if self.gain is None or self.doubts else "good"

    @property
    def headline(self) -> str:
        """The verdict in a few words."""
        if self.grade == "none":
            return "No gain"
        if self.gain is None:
            return "Too small to judge"
        if self.gain < CLEAR_GAIN:
            return "A small gain, with doubts" if self.doubts else "A small gain"
        return "A gain, with doubts" if self.doubts else "A clear gain"

    @property
    def explanation(self) -> str:
        """What it rests on, and what to try."""
        if self.unrelated:
            return (
                "The two images have almost nothing in common, so the result is only the coarse "
                "image, enlarged. Check that they show the same ground."
            )
        if self.gain is None:
            test = "The pair has too few coarse pixels for a test at a coarser scale."
        else:
            better = f"{abs(self.gain):.1f} dB {'better' if self.gain >= 0 else 'worse'}"
            test = (
                f"When your pair is made {self.ratio} times coarser and fused, the result is "
                f"{better} than interpolation."
            )
        if self.grade == "none":
            test += " Check the alignment and the dates, or keep the coarse image as it is."
        if self.checks.follows is None and not self.doubts:
            return test
        passed = "it has the sharp image's detail and the coarse image's spectra"
        found = f"At full resolution, {', and '.join(self.doubts) or passed}."
        return " ".join([test, found, *self.advice])

    @property
    def notices(self) -> list[Notice]:
        """The warning that it deserves, if any. Being too small to judge is no fault."""
        if self.grade != "none" and not self.doubts:
            return []
        code = "no-gain" if self.grade == "none" else "doubtful-result"
        return [Notice(code, f"{self.headline}. {self.explanation}")]
