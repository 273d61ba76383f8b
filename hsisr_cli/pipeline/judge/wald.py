"""Wald's protocol on the user's own pair: make it coarser, fuse it, and compare with itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from hsisr_cli.notices import collect_notices
from hsisr_cli.pipeline.options import Recipe
from hsisr_cli.pipeline.solve.one_tile import call_method, enlarge, sharp_share
from hsisr_cli.progress import no_progress
from hsisr_cli.raster import Array, Mask, PixelWindow
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, fusable_pixels, valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.prepare.preparing import has_data, prepare
from hsisr_cli.sensing.scene import survey_scene
from hsisr_cli.sensing.survey import Survey
from hsisr_cli.sensing.survey.sampling import spread_windows
from hsisr_cli.solvers.problem import pose_problem

# In pixels of the image that is made coarser still.
_LEAST_SIDE, _AMPLE_SIDE, _WANTED_SIDE = 4, 5, 24
_MOST_FINE_SIDE = 1024
_MOST_WINDOWS, _MOST_TRIES = 3, 12
_LEAST_COVERED = 0.25


class _Sample(NamedTuple):
    """On the coarse grid: that image, its sound part, the sharp image, and how far it is used."""

    truth: Array
    sound: Array
    sharp: Array
    share: Array


@dataclass(frozen=True, eq=False)
class WaldTest:
    """The samples are fused with the same steps as the whole scene, whose size decides some.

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
