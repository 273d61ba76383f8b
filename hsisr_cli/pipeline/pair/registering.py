"""Learning from a sample how the images are displaced, and what is wrong with the sharp one.

Faults mislead the alignment, and misalignment looks like a fault, so the two alternate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.pipeline.pair.excerpts import Excerpt, Geometry
from hsisr_cli.pipeline.pair.inspection import Inspection, lay, screen
from hsisr_cli.raster import Mask
from hsisr_cli.sensing.alignment.fitting import (
    Displacement,
    Model,
    Patch,
    fit_displacement,
    rough_blur,
    unexplained_share,
)
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fusable_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.screening.agreement import Agreement, learn_agreement
from hsisr_cli.sensing.screening.sharp_bands import estimate_gamma, linearised, stray_bands


@dataclass(frozen=True)
class Questions:
    """What is to be found.

    Attributes:
        starts: Displacements, of which one should be right to about a coarse pixel.
        model: The kind of displacement, or None if the start is known to be right.
        blur: The blur, if that is known.
        faults: Whether to look for local faults and stray bands, and then perhaps for a ``gamma``.
    """

    ratio: int
    starts: Sequence[Displacement]
    model: Model | None
    blur: Blur | None
    faults: bool
    gamma: bool


@dataclass(frozen=True, eq=False)
class Registration:
    """The answers. ``blur`` is near enough to screen by, and has no shift.

    Attributes:
        unexplained: The share of the sharp image's detail that does not match even so.
        agreement: Over the sharp bands that are not stray, made linear.
    """

    displacement: Displacement
    unexplained: float
    blur: Blur
    stray: Mask
    gamma: float = 1.0
    agreement: Agreement | None = None


def register(excerpts: Sequence[Excerpt], questions: Questions) -> Registration:
    stray, gamma = np.zeros(excerpts[0].images.msi.shape[2], bool), 1.0
    patches = [excerpt.patch() for excerpt in excerpts]
    start = _best_start(patches, questions)
    displacement, blur = _align(patches, start, questions)
    agreement = None
    if questions.faults:
        inspections, agreement = _screen(excerpts, displacement, blur)
        samples = [each.sample() for each in inspections]
        if samples := [pair for pair in samples if fusable_pixels(pair).any()]:
            stray = stray_bands(samples, blur)
            kept = [Pair(hsi, msi[..., ~stray]) for hsi, msi in samples]
            gamma = estimate_gamma(kept, blur) if questions.gamma else gamma
        changed = stray.any() or gamma != 1
        if changed:
            excerpts = [_corrected(excerpt, stray, gamma) for excerpt in excerpts]
            inspections, agreement = _screen(excerpts, displacement, blur)
        if changed or any(each.excerpt.faults.coarse.any() for each in inspections):
            patches = [each.excerpt.patch() for each in inspections]
            start = Displacement(displacement.shift, start.warp)
            displacement, blur = _align(patches, start, questions)
            agreement = _compare(excerpts, Geometry(blur.ratio, False, displacement), blur)[1]
    asked = questions.model is not None or questions.faults
    unexplained = unexplained_share(patches, displacement, blur) if asked else 0
    return Registration(displacement, unexplained, blur, stray, gamma, agreement)


def _best_start(patches: Sequence[Patch], questions: Questions) -> Displacement:
    if questions.model is None:
        return questions.starts[0]
    # A soft blur sees further.
    ratio, tilts = questions.ratio, questions.model != "shift"
    soft = questions.blur or Blur.softened_box(ratio, (ratio, ratio))
    fits = [
        fit_displacement(patches, start, "affine" if start.warp and tilts else "shift", soft)
        for start in questions.starts
    ]
    if len(fits) == 1:
        return fits[0]
    first, *others = shares = [unexplained_share(patches, fit, soft) for fit in fits]
    # Smooth ground matches anywhere, so the first start stands unless another is far better.
    return fits[int(np.argmin(shares)) if min(others) < 0.8 * first - 0.01 else 0]


def _align(
    patches: Sequence[Patch], start: Displacement, questions: Questions
) -> tuple[Displacement, Blur]:
    ratio, model, blur = questions.ratio, questions.model, questions.blur
    blur = blur or rough_blur(patches, [start.at(patch.positions) for patch in patches], ratio)
    return (start if model is None else fit_displacement(patches, start, model, blur)), blur


def _screen(
    excerpts: Sequence[Excerpt], displacement: Displacement, blur: Blur
) -> tuple[list[Inspection], Agreement | None]:
    geometry = Geometry(blur.ratio, False, displacement)
    laid, agreement = _compare(excerpts, geometry, blur)
    return [screen(each, geometry, agreement) for each in laid], agreement


def _compare(
    excerpts: Sequence[Excerpt], geometry: Geometry, blur: Blur
) -> tuple[list[Inspection], Agreement | None]:
    laid = [lay(excerpt, geometry, blur) for excerpt in excerpts]
    return laid, learn_agreement([each.comparison for each in laid])


def _corrected(excerpt: Excerpt, stray: Mask, gamma: float) -> Excerpt:
    hsi, msi = excerpt.images
    return replace(excerpt, images=Pair(hsi, linearised(msi[..., ~stray], gamma)))
