"""Where the two images contradict each other, and which of them is to blame."""

from dataclasses import replace

import numpy as np

from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.sensing.gaps import NEGLIGIBLE_SHARE, fill_gaps, valid_pixels
from hsisr_cli.sensing.resampling import extreme_nearby, local_mean, sample, smooth
from hsisr_cli.sensing.screening.reasons import Faults, Reason, Reasons
from hsisr_cli.sensing.screening.relation import Relation
from hsisr_cli.sensing.screening.values import blank_areas
from hsisr_cli.sensing.view import View

# In multiples of the usual difference: a fault holds a pixel above the first, and goes on through
# the neighbours above the second.
CERTAIN, SUSPECT = 8.0, 3.0
# Of the contrast that both images have at a place: how far they may differ there in its own hue,
# and the cosine from which a hue is the same.
EDGE_LEAK, SAME_HUE = 0.2, 0.92
# One image is to blame if it stands this much further from its surroundings than the other.
CLEAR_BLAME = 1.5
# Of the largest difference nearby: a sharp pixel with less is only a fault's neighbour.
SHARE_OF_PEAK = 0.15
CORE = 0.3
# Of a coarse pixel's footprint.
MOST_MISSING_SHARE = 0.6
# In multiples of the scene's spread.
BRIGHTEST_GROUND = 20
_SURROUNDINGS = 3
_EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


def find_faults(view: View, relation: Relation) -> Faults:
    """A coarse pixel that shows a fault of the sharp image has that reason too.

    One that also sees ground which the sharp image lacks may differ through no fault. It is left
    out, and accuses nothing unless it differs by more than any ground could make it.
    """
    from scipy import ndimage

    overlay, spectra, colours, missing = view.overlay, view.hsi, view.colours, view.missing
    shared, seen = missing < NEGLIGIBLE_SHARE, missing < MOST_MISSING_SHARE
    predicted = fill_gaps(relation.predict(spectra))
    if (clipped := view.msi >= relation.ceiling).any():
        # Where the sharp image is clipped, the coarse one may rightly be brighter.
        shares = view.as_coarse(np.asarray(clipped.any(2, keepdims=True), float))
        colours = np.where(np.abs(shares) > 0.01, np.maximum(colours, predicted), colours)
    surprise = relation.surprise(predicted, colours) * seen
    conflict = np.abs((predicted - colours) / relation.spread).mean(axis=2)
    # A resampled cube can lose much of a bright point, but then in all bands alike.
    lenient = replace(relation, leak=max(relation.leak, EDGE_LEAK)).surprise(predicted, colours)
    clearly = np.where(_follows_detail(predicted, colours, relation), lenient * seen, surprise)
    certain = (clearly > CERTAIN) & (shared | (conflict > BRIGHTEST_GROUND * missing))
    suspect = surprise > SUSPECT
    flagged = ndimage.binary_propagation(certain, _EIGHT_NEIGHBOURS, suspect & shared | certain)
    coarse = np.where(suspect & ~shared, Reason.CHANGED, 0).astype(np.uint8)
    fine = np.zeros(overlay.fine_shape, np.uint8)
    if flagged.any():
        flagged |= ndimage.binary_dilation(certain, _EIGHT_NEIGHBOURS) & ~shared & (suspect | ~seen)
        flagged = _with_small_holes_filled(flagged) & valid_pixels(spectra)
        coarse = np.where(flagged, _blame(flagged, seen, predicted, colours, relation), coarse)
    if (accusing := flagged & (coarse != Reason.COARSE_FAULT)).any():
        spoilt = _narrowed(view, relation, accusing, predicted, colours)
        fine[spoilt] = overlay.spread(coarse)[spoilt]
    if (contradicted := (coarse > 0) & (coarse != Reason.COARSE_FAULT)).any():
        fine[_fill(view.msi, overlay.spread(contradicted), overlay.ratio)] = Reason.FILL
    return Faults(coarse, fine)


def _follows_detail(predicted: Array, colours: Array, relation: Relation) -> Mask:
    """Where the images' difference has the hue of the coarse image's own contrast."""
    contrast = extreme_nearby(predicted, np.maximum) - extreme_nearby(predicted, np.minimum)
    first, second = contrast / relation.spread, np.abs(colours - predicted) / relation.spread
    sizes = np.linalg.norm(first, axis=2) * np.linalg.norm(second, axis=2)
    return np.asarray(np.sum(first * second, axis=2) > SAME_HUE * sizes)


def _with_small_holes_filled(flagged: Mask) -> Mask:
    """Within a fault, a few pixels agree by chance."""
    from scipy import ndimage

    return np.asarray(flagged | (ndimage.uniform_filter(flagged * 1.0, 3) > 0.6))


def _blame(
    flagged: Mask, shared: Mask, predicted: Array, colours: Array, relation: Relation
) -> Reasons:
    """Each connected fault belongs to the image that is unlike its surroundings there."""
    from scipy import ndimage

    sound = shared & ~flagged
    known = np.clip(10 * smooth(sound * 1.0, _SURROUNDINGS), 0, 1)[..., None]
    around = known * local_mean(predicted, sound, _SURROUNDINGS) + (1 - known) * relation.level
    regions, _ = ndimage.label(flagged, _EIGHT_NEIGHBOURS)

    def distance(first: Array, second: Array) -> Array:
        return np.asarray(np.abs((first - second) / relation.spread).mean(axis=2))

    conflict = distance(predicted, colours)
    coarse, sharp = (
        np.bincount(regions.ravel(), (conflict * distance(image, around)).ravel())
        for image in (predicted, colours)
    )
    clear = [sharp > CLEAR_BLAME * coarse, coarse > CLEAR_BLAME * sharp]
    reasons = np.select(clear, [Reason.SHARP_FAULT, Reason.COARSE_FAULT], Reason.CHANGED)
    return np.where(flagged, reasons[regions], 0).astype(np.uint8)


def _narrowed(
    view: View, relation: Relation, flagged: Mask, predicted: Array, colours: Array
) -> Mask:
    """The sharp pixels that cause the flagged coarse ones' conflict, which the blur has spread."""
    from scipy import ndimage

    overlay, ratio = view.overlay, view.blur.ratio
    conflict = np.abs((predicted - colours) / relation.spread).max(axis=2) * flagged
    strength = conflict / (ndimage.maximum_filter(conflict, 3) + 1e-30)
    between = sample(np.dstack([predicted, strength]), overlay.owners, order=1)
    expected, near = between[..., :-1], overlay.spread(flagged) & (between[..., -1] > CORE)
    departure = np.nan_to_num(np.abs((view.msi - expected) / relation.spread).max(axis=2)) * near
    worst = departure > SHARE_OF_PEAK * ndimage.maximum_filter(departure, 2 * ratio + 1)
    spoilt = ndimage.grey_closing(worst, ratio | 1) & near
    # Where the conflict outlives the removal of those pixels, it is not theirs alone.
    repaired = np.where(spoilt[..., None], expected, view.msi)
    left = relation.surprise(predicted, view.as_coarse(repaired))
    inner = ndimage.minimum_filter(flagged, 3)
    return np.asarray(spoilt | overlay.spread(inner & (left > SUSPECT)))


def _fill(msi: Array, spoilt: Mask, ratio: int) -> Mask:
    """The blank areas that contradict the coarse image. Small white ones are only saturated."""
    from scipy import ndimage

    blank = blank_areas(msi)
    areas: Indices = ndimage.label(blank, _EIGHT_NEIGHBOURS)[0].ravel()
    telling = (msi[..., 0] <= 0) | ndimage.minimum_filter(blank, 3 * ratio)
    contradicting = np.bincount(areas, spoilt.ravel()) > np.bincount(areas) / 4
    filled = contradicting & (np.bincount(areas, telling.ravel()) > 0)
    return np.asarray(blank & filled[areas].reshape(blank.shape))
