"""The survey's second step: how the images are displaced, and what is wrong with the sharp one.

Faults mislead the alignment, and misalignment looks like a fault, so the two alternate.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array, Cutout, Mask, PixelWindow
from hsisr_cli.sensing.alignment.fitting import (
    Displacement,
    Model,
    fit_displacement,
    rough_blur,
    unexplained_share,
)
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.alignment.search import (
    CLEAR_MATCH,
    Texture,
    best_matches,
    consensus,
    texture_of,
)
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.defects.base import FEWEST_PIXELS, Defect, misfit, without_faults
from hsisr_cli.sensing.defects.displaced import CoarseBandsApart, LineJitter, SharpBandsApart
from hsisr_cli.sensing.defects.geocoding import NearestNeighbour
from hsisr_cli.sensing.defects.lighting import UnevenLighting
from hsisr_cli.sensing.defects.stripes import Stripes
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.prepare.excerpts import Excerpt, Geometry
from hsisr_cli.sensing.prepare.preparing import overlay_images, screen
from hsisr_cli.sensing.resampling import block_means
from hsisr_cli.sensing.screening.faults import Relation, learn_relation
from hsisr_cli.sensing.screening.sharp_bands import estimate_gamma, linearised, stray_bands
from hsisr_cli.sensing.survey.bands import ChosenBands
from hsisr_cli.sensing.survey.known import Corrections, KnownSensors
from hsisr_cli.sensing.survey.sampling import Sample, spread_windows
from hsisr_cli.sensing.view import View

# A match that leaves this share of the sharp image's detail unexplained is no match.
_UNMATCHED = 0.7
# The robust fit bears faults on this share of the pixels. More of them call for another round.
_HARMLESS_FAULTS, _MOST_ROUNDS = 0.01, 3
# In coarse pixels: a tilt that moves no pixel further is within the reach of a fit from none.
_SLIGHT_TILT = 0.5
# In units of the `misfit`. Simulated defects gain 2 to 8, and sound real pairs up to 1.
LEAST_GAIN = 1.3

OF_ALIGNMENT: tuple[type[Defect], ...] = (SharpBandsApart, CoarseBandsApart, LineJitter)
OF_SCREENING: tuple[type[Defect], ...] = (Stripes, UnevenLighting)
# In coarse pixels. No search goes further than a third of the image.
LONGEST_OFFSET = 30
_PATCH_SIDE = 48
# If the first patches clearly agree, the others are not searched.
_FIRST_PATCHES, _MOST_PATCHES = 4, 9
_SAME_ANSWER = 1.5


@dataclass(frozen=True)
class Unknowns:
    """What is to be found.

    Attributes:
        model: The kind of displacement, or None if it is known.
        blur: The blur, if that is known.
        faults: Whether to look for local faults, and then perhaps for ``strays`` and a ``gamma``.
    """

    ratio: int
    model: Model | None
    blur: Blur | None
    faults: bool
    gamma: bool
    strays: bool = True


@dataclass(frozen=True, eq=False)
class Registration:
    """The answers. ``blur`` is near enough to screen by, and has no shift.

    Attributes:
        unexplained: The share of the sharp image's detail that does not match even so.
        relation: Over the sharp bands that are not stray, made linear.
        has_faults: False if local faults were looked for, and none was found.
        screened: The windows that it was fitted on, overlaid, if faults were looked for.
    """

    displacement: Displacement
    unexplained: float
    blur: Blur
    stray: Mask
    gamma: float = 1.0
    relation: Relation | None = None
    has_faults: bool = True
    screened: Sequence[Excerpt] = ()


@dataclass(frozen=True, eq=False)
class RegisteredPair:
    """The ``bands`` without the stray ones, and whether the displacement is ``confirmed``."""

    bands: ChosenBands
    found: Registration
    confirmed: bool


def register_pair(
    bands: ChosenBands, known: KnownSensors, corrections: Corrections
) -> RegisteredPair:
    sample, pairing = bands.sample, bands.sample.reader.pairing
    starts = [known.least_move(pairing)] if known.shift else search_displacement(sample)
    unknowns = Unknowns(
        pairing.ratio,
        known.model,
        known.blur and known.blur.shifted((0, 0)),
        faults=corrections.screen and known.complete is None,
        gamma=known.gamma is None,
    )
    kinds = [*OF_ALIGNMENT * corrections.align, *OF_SCREENING * corrections.screen]
    if corrections.align and known.kept_shift(pairing, corrections.align_to) is None:
        kinds.insert(0, NearestNeighbour)
    found = register(sample.fewer(), unknowns, _best_start(sample.fewer(), unknowns, starts))
    cleaning = replace(sample.cleaning, gamma=sample.cleaning.gamma * found.gamma)
    linear, unknowns = replace(sample, cleaning=cleaning), replace(unknowns, gamma=False)
    # A band that lies apart looks stray, so none is set aside until the defects are undone.
    sample, found = _without_defects(linear, found, unknowns, kinds)
    msi = bands.msi.without_stray(found.stray, pairing.msi.metadata.band_names)
    if found.stray.any():
        had_defects = bool(sample.cleaning.defects)
        coarse_model, sharp_model = linear.cleaning.band_models
        models = coarse_model, sharp_model and sharp_model.of_bands(~found.stray)
        cleaning = replace(linear.cleaning, band_models=models)
        sample = Sample(replace(linear.reader, msi_used=msi.used), linear.windows, cleaning)
        unknowns = replace(unknowns, strays=False)
        found = register(sample.fewer(), unknowns, found.displacement) if had_defects else found
        sample, found = _without_defects(sample, found, unknowns, kinds)
    if not (confirmed := known.model is None or found.unexplained < _UNMATCHED):
        found = replace(found, displacement=known.least_move(pairing), relation=None, screened=())
    return RegisteredPair(ChosenBands(bands.hsi, msi, sample), found, confirmed)


def _without_defects(
    sample: Sample, found: Registration, unknowns: Unknowns, kinds: Sequence[type[Defect]]
) -> tuple[Sample, Registration]:
    """Undo the defects one by one, and register the images again after each."""
    while kinds:
        place = found.displacement, found.blur
        if not (defect := next_defect(sample.fewer(), *place, kinds, has_faults=found.has_faults)):
            break
        kinds = [kind for kind in kinds if not isinstance(defect, kind)]
        # Misplaced pixels pass for a wider blur than the one that the cube should be given.
        sharp = isinstance(defect, NearestNeighbour) and not unknowns.blur
        blur = Blur.typical(unknowns.ratio) if sharp else found.blur
        defects = (*sample.cleaning.defects, (defect, blur))
        cleaning = replace(sample.cleaning, defects=defects)
        sample = replace(sample, cleaning=cleaning, place=found.displacement)
        start = found.displacement
        if unknowns.model is not None:
            start = _afresh(start, sample.fewer().excerpts(Geometry(blur.ratio, False, start)))
        found = register(sample.fewer(), unknowns, start)
    return sample, found


def register(sample: Sample, unknowns: Unknowns, start: Displacement) -> Registration:
    excerpts = screened = sample.excerpts(Geometry(unknowns.ratio, False, start))
    stray, gamma = np.zeros(excerpts[0].images.msi.shape[2], bool), 1.0
    displacement, blur = _align(excerpts, start, unknowns)
    relation, has_faults = None, True
    if unknowns.faults:
        screened, relation = _screen(excerpts, displacement, blur)
        if unknowns.strays:
            views = [each.view(blur) for each in screened]
            if (stray := stray_bands(views)).any():
                views = [view.of_images(Pair(view.hsi, view.msi[..., ~stray])) for view in views]
            gamma = estimate_gamma(views) if unknowns.gamma else gamma
        if changed := stray.any() or gamma != 1:
            excerpts = [_corrected(excerpt, stray, gamma) for excerpt in excerpts]
            screened, relation = _screen(excerpts, displacement, blur)
        allowed_for = -np.inf if changed else 0
        for _ in range(_MOST_ROUNDS):
            share = float(np.mean([np.mean(each.faults.coarse > 0) for each in screened]))
            if share < allowed_for + _HARMLESS_FAULTS:
                break
            start = _afresh(displacement, screened) if unknowns.model else start
            displacement, blur = _align(screened, start, unknowns)
            (screened, relation), allowed_for = _screen(excerpts, displacement, blur), share
        has_faults = any(each.faults.coarse.any() for each in screened)
    asked = unknowns.model is not None or unknowns.faults
    unexplained = unexplained_share(_views(screened, displacement, blur)) if asked else 0
    seen = screened if unknowns.faults else ()
    return Registration(displacement, unexplained, blur, stray, gamma, relation, has_faults, seen)


def _afresh(found: Displacement, excerpts: Sequence[Excerpt]) -> Displacement:
    """A start for another fit. A fault may have passed for a slight warp, which is found again if
    it is real."""
    tilt = max(np.abs(found.at(each.positions) - found.shift).max() for each in excerpts)
    return found if tilt > _SLIGHT_TILT * excerpts[0].paired.ratio else Displacement(found.shift)


def _best_start(sample: Sample, unknowns: Unknowns, starts: Sequence[Displacement]) -> Displacement:
    """One of the ``starts`` should be right to about a coarse pixel."""
    if unknowns.model is None:
        return starts[0]
    # A soft blur sees further.
    ratio, tilts = unknowns.ratio, unknowns.model != "shift"
    soft = unknowns.blur or Blur.softened_box(ratio, (ratio, ratio))

    def tried(start: Displacement) -> tuple[Displacement, float]:
        geometry = Geometry(ratio, False, start)
        if not (excerpts := sample.excerpts(geometry, or_none=start is not starts[0])):
            return start, np.inf
        fit = _fit(excerpts, start, "affine" if start.warp and tilts else "shift", soft)
        return fit, unexplained_share(_views(excerpts, fit, soft)) if len(starts) > 1 else 0

    found = list(map(tried, starts))
    first, *others = shares = [share for _, share in found]
    # Smooth ground matches anywhere, so the first start stands unless another is far better.
    return found[int(np.argmin(shares)) if min(others, default=1) < 0.8 * first - 0.01 else 0][0]


def _align(
    excerpts: Sequence[Excerpt], start: Displacement, unknowns: Unknowns
) -> tuple[Displacement, Blur]:
    blur = unknowns.blur or rough_blur(_views(excerpts, start, Blur.typical(unknowns.ratio)))
    return (_fit(excerpts, start, unknowns.model, blur) if unknowns.model else start), blur


def _fit(
    excerpts: Sequence[Excerpt], start: Displacement, model: Model, blur: Blur
) -> Displacement:
    positions = [excerpt.positions for excerpt in excerpts]
    return fit_displacement(_views(excerpts, Displacement(), blur), positions, start, model)


def _views(excerpts: Sequence[Excerpt], displacement: Displacement, blur: Blur) -> list[View]:
    return [excerpt.displaced(displacement).view(blur) for excerpt in excerpts]


def _screen(
    excerpts: Sequence[Excerpt], displacement: Displacement, blur: Blur
) -> tuple[list[Excerpt], Relation]:
    geometry = Geometry(blur.ratio, False, displacement)
    overlaid = [overlay_images(excerpt, geometry, blur) for excerpt in excerpts]
    relation = learn_relation([each.view(blur) for each in overlaid])
    return [screen(each, geometry, blur, relation) for each in overlaid], relation


def _corrected(excerpt: Excerpt, stray: Mask, gamma: float) -> Excerpt:
    hsi, msi = excerpt.images
    return replace(excerpt, images=Pair(hsi, linearised(msi[..., ~stray], gamma)))


def next_defect(
    sample: Sample,
    displacement: Displacement,
    blur: Blur,
    kinds: Sequence[type[Defect]],
    *,
    has_faults: bool,
) -> Defect | None:
    """One defect can pass for a part of another, so only the one that helps most is taken."""
    excerpts = sample.excerpts(Geometry(blur.ratio, False, displacement))
    views = [excerpt.displaced(displacement).view(blur) for excerpt in excerpts]
    views = [_sound(view, has_faults) for view in views]
    views = [view for view in views if view.interior.sum() >= FEWEST_PIXELS / 4]
    if sum(view.interior.sum() for view in views) < FEWEST_PIXELS:
        return None

    def gain(defect: Defect) -> float:
        undone = [view.of_images(defect.undo(view)) for view in views]
        masks = [_sound(view, has_faults).interior for view in undone]
        return misfit(views, masks) - misfit(undone, masks)

    found = [defect for kind in kinds if (defect := kind.find(views))]
    # A lattice has proved itself already, and need only beat the others.
    if len(found) == 1 and isinstance(found[0], NearestNeighbour):
        return found[0]
    gains = {defect: gain(defect) for defect in found}
    worthy = (x for x in found if gains[x] > LEAST_GAIN or isinstance(x, NearestNeighbour))
    return max(worthy, key=gains.__getitem__, default=None)


def _sound(view: View, has_faults: bool) -> View:
    return without_faults(view) if has_faults else view.ignoring(np.zeros(view.hsi.shape[:2], bool))


def search_displacement(sample: Sample) -> list[Displacement]:
    """Displacements that are worth a try, to about a coarse pixel. The first is the least move."""
    reader, windows = sample.reader, sample.windows
    ratio, unmoved = reader.pairing.ratio, Displacement(reader.pairing.offset)
    if (seen := reader.pairing.found) is not None:
        return _worth_trying(unmoved, seen.table, ratio)
    patches = [patch for window in windows for patch in spread_windows(window, _PATCH_SIDE)]
    found = [(*_search(sample, patch), patch) for patch in patches[:_FIRST_PATCHES]]
    if not all(score >= CLEAR_MATCH and (shift == found[0][1]).all() for score, shift, _ in found):
        found += [(*_search(sample, each), each) for each in patches[_FIRST_PATCHES:_MOST_PATCHES]]
    clear = sorted((each for each in found if each[0] >= CLEAR_MATCH), key=lambda each: -each[0])
    if not clear:
        nearby = [(0, 0), *itertools.product((-ratio, ratio), repeat=2)]
        best = max(found, key=lambda each: each[0])[1]
        return [unmoved.moved(shift) for shift in np.vstack([*nearby, best])]
    middles = np.array([np.add(patch[:2], patch[2:]) * ratio / 2 for *_, patch in clear])
    shifts = np.array([shift for _, shift, _ in clear])
    table = consensus(middles - reader.pairing.middle, shifts, _SAME_ANSWER * ratio)
    return _worth_trying(unmoved, table, ratio)


def _worth_trying(unmoved: Displacement, table: Array, ratio: int) -> list[Displacement]:
    # Periodic ground matches clearly in many places.
    is_near = not table[1:].any() and np.abs(table[0] - unmoved.shift).max() <= ratio / 2
    return [unmoved] if is_near else [unmoved, Displacement.from_table(table)]


def _search(sample: Sample, blocks: PixelWindow) -> tuple[float, Array]:
    """How clear the best match is, and its shift in fine pixels."""
    reader, pairing, ratio = sample.reader, sample.reader.pairing, sample.reader.pairing.ratio
    excerpt = reader.read(blocks, Geometry(ratio, pairing.is_lattice, Displacement()))
    patch = sample.cleaning.apply_to_values(excerpt).sound.hsi
    if not pairing.is_lattice:
        patch = move_plainly(patch, excerpt.paired.locate(excerpt.target_centres), order=1)
    reach = min(LONGEST_OFFSET, max(pairing.blocks.shape) // 3) + 1
    around = blocks.grown(reach).refined(ratio).moved(*pairing.msi.window[:2])
    ground = block_means(Cutout(pairing.msi.source, around), ratio)
    if reader.msi_used is not None:
        ground = ground[..., reader.msi_used]
    channels, valid = texture_of(patch)
    (score,), (corner,) = best_matches(Texture(channels[None], valid[None]), texture_of(ground))
    return score, ratio * (float(reach) - corner)
