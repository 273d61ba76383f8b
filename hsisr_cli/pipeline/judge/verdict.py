"""Judging with no reference: a test at a coarser scale, checks at full resolution, and words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from hsisr_cli.metrics.definitions import spectral_angles
from hsisr_cli.notices import Notice, collect_notices
from hsisr_cli.pipeline.options import Recipe
from hsisr_cli.pipeline.solve.one_tile import call_method, enlarge, sharp_share
from hsisr_cli.progress import no_progress
from hsisr_cli.raster import Array, Mask, PixelWindow
from hsisr_cli.raster.scanning import keep_bands
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, fusable_pixels, pixels_at, valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.prepare.preparing import Prepared, has_data, prepare
from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.sensing.scene import survey_scene
from hsisr_cli.sensing.survey import Survey
from hsisr_cli.sensing.survey.sampling import spread_windows
from hsisr_cli.solvers.problem import pose_problem

# In pixels of the image that is made coarser still.
_LEAST_SIDE, _AMPLE_SIDE, _WANTED_SIDE = 4, 5, 24
_MOST_FINE_SIDE = 1024
_MOST_WINDOWS, _MOST_TRIES = 3, 12
_LEAST_COVERED = 0.25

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


class _Sample(NamedTuple):
    """On the coarse grid: that image, its sound part, the sharp image, and how far it is used."""

    truth: Array
    sound: Array
    sharp: Array
    share: Array


@dataclass(frozen=True, eq=False)
class WaldTest:
    """Wald's protocol on the user's own pair: make it coarser, fuse it, and compare with itself.

    The samples are fused with the same steps as the whole scene, whose size decides some.

    Attributes:
        ratio: The pair's own, unless the pair is too small to be reduced that far.
    """

    ratio: int
    sensors: SensorModel
    samples: Sequence[_Sample]
    informative: Mask
    scene_pixels: int
    smooths_spectra: bool

    @classmethod
    def of(cls, survey: Survey) -> "WaldTest | None":
        """None if the pair is too small for any ratio."""
        pairing, sensors = survey.reader.pairing, survey.scene.sensors
        side = min(_WANTED_SIDE * pairing.ratio, _MOST_FINE_SIDE // pairing.ratio)
        shortest = min(side, *pairing.blocks.shape)
        ratio = min(pairing.ratio, max(shortest // _AMPLE_SIDE, 2))
        if ratio < 2 or shortest < _LEAST_SIDE * ratio:
            return None
        windows = spread_windows(pairing.blocks, side)[:_MOST_TRIES]
        found = filter(None, (_sample(survey, window, ratio) for window in windows))
        samples, own = list(islice(found, _MOST_WINDOWS)), sensors.blur.shifted((0, 0))
        blur = own if ratio == pairing.ratio else Blur.typical(ratio)
        # Averaging leaves this share of white noise.
        reduced = replace(
            sensors,
            blur=blur,
            hsi_noise=sensors.hsi_noise * np.linalg.norm(blur.kernel),
            msi_noise=sensors.msi_noise * np.linalg.norm(own.kernel),
        )
        informative = survey.informative_of_used
        steps = survey.scene.pixels, survey.scene.spectra.is_smoothed
        return cls(ratio, reduced, samples, informative, *steps) if samples else None

    def gain(self, recipe: Recipe) -> float:
        """In dB of PSNR over interpolation. Where the sharp image is not used, there is none."""
        blur, recipe = self.sensors.blur, replace(recipe, uncertainty=False)
        pairs = [Pair(_reduced(each.sound, blur), each.sharp) for each in self.samples]
        usable = [pair for pair in pairs if fusable_pixels(pair).any()]
        if not usable or not any(each.share.any() for each in self.samples):
            return 0.0
        # The answer is the coarse sensor's own image, so the result must line up with that.
        scene = survey_scene(
            usable, self.sensors, may_smooth=self.smooths_spectra, in_coarse_geometry=True
        )
        scene = replace(scene, pixels=self.scene_pixels)
        errors = np.zeros((2, len(self.informative)))
        for each, pair in zip(self.samples, pairs, strict=True):
            parts = enlarge(
                blur.degrade(fill_gaps(each.truth)), blur, np.ones_like(each.share, bool)
            )
            plain = fused = np.vstack([part for _, part in parts]).reshape(each.truth.shape)
            if fusable_pixels(pair).any():
                problem = pose_problem(pair, scene, recipe.seed)
                with collect_notices(silently=True):
                    (solved,) = call_method(recipe, problem, no_progress)
                fused = plain + each.share[..., None] * (scene.scale * solved - plain)
            errors += [
                np.nansum((image - each.truth) ** 2, axis=(0, 1)) for image in (plain, fused)
            ]
        before, after = errors[:, (errors > 0).all(axis=0) & self.informative]
        return float(np.mean(10 * np.log10(before / after))) if len(after) else 0.0


def _sample(survey: Survey, window: PixelWindow, ratio: int) -> _Sample | None:
    rows, cols = (length - length % ratio for length in window.shape)
    window = PixelWindow(0, 0, rows, cols).moved(window.top, window.left)
    geometry, blur = survey.preparation.geometry, survey.scene.sensors.blur
    excerpt, box = survey.reader.read(window, geometry), Blur.box(blur.ratio)
    if not has_data(excerpt, geometry).any():
        return None
    prepared = prepare(excerpt, survey.preparation, survey.scene)
    present = box.degrade(prepared.valid.astype(float)) > 0.999
    truth = np.where(present[..., None], prepared.coarse, np.nan)
    if valid_pixels(truth).mean() < _LEAST_COVERED:
        return None
    # Where the image is sound, its careful resampling is truer than the plain one.
    truth = np.where(
        (present & valid_pixels(prepared.pair.hsi))[..., None], prepared.pair.hsi, truth
    )
    share = box.degrade(sharp_share(prepared, blur.ratio))
    return _Sample(truth, prepared.pair.hsi, _reduced(prepared.pair.msi, blur), share)


def _reduced(image: Array, blur: Blur) -> Array:
    """Missing where most of a block is."""
    valid = valid_pixels(image)
    present = Blur.box(blur.ratio).degrade(valid.astype(float)) > 0.5
    coarse = blur.degrade(fill_gaps(image) if valid.any() else np.zeros_like(image))
    return np.where(present[..., None], coarse, np.nan)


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


def check_result(survey: Survey, prepared: Prepared, fused: Array) -> Checks:
    """``fused`` has all the bands, on the pixels of ``prepared``. Only informative ones count."""
    fused, sensors = keep_bands(fused, survey.hsi_bands.used), survey.scene.sensors
    informative = survey.informative_of_used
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
