"""Where the two images contradict each other, and which of them is to blame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.sensing.gaps import NEGLIGIBLE_SHARE, fill_gaps, valid_pixels
from hsisr_cli.sensing.regression import LinearMap, bin_matrix, fit_mixtures, regress, robust_spread
from hsisr_cli.sensing.resampling import extreme_nearby, local_mean, sample, smooth
from hsisr_cli.sensing.screening.reasons import Faults, Reason, Reasons
from hsisr_cli.sensing.screening.values import blank_areas
from hsisr_cli.sensing.view import View

# Differences under this share of a band's spread and level are no fault, however clean the pair.
LEAST_TOLERANCE = 0.015
# The least and the most that neighbouring pixels may leak into each other, by misplacement.
LEAST_LEAK, MOST_LEAK = 0.06, 0.25
# A hut lies more than this many spreads from the usual colour. For each further spread, the
# relation may be wrong by so many more usual errors, up to this share of a spread.
USUAL_RANGE, ERRORS_PER_SPREAD, MOST_EXTRAPOLATION = 2, 3, 0.5
# A boat on the sea lies this far off, where the relation says little. It may miss this share of it.
RARE_RANGE, RARE_ERROR = (10, 30), 0.2
FEWEST_PIXELS = 64
_MOST_PIXELS = 1500
_STARTS, _TRIMMINGS, _TRIMMED_SHARE, _REWEIGHTINGS = 10, 3, 0.6, 3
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


@dataclass(frozen=True, eq=False)
class Relation:
    """colours ≈ predict(spectra). The rest is per sharp band.

    Attributes:
        error: The usual size of what is left.
        leak: How much more is left for each unit of contrast between neighbours.
        level: The usual colour.
        spread: The usual distance from it.
        ceiling: For all bands: where the sharp image is clipped.
    """

    predict: LinearMap
    error: Array
    leak: float
    level: Array
    spread: Array
    ceiling: float = np.inf

    def surprise(self, predicted: Array, colours: Array) -> Array:
        """(rows, cols): how many times the usual difference each pixel shows."""
        floor = LEAST_TOLERANCE * np.hypot(self.spread, predicted / 2)
        variance = self.error**2 + floor**2 + (self.leak * _contrast(predicted, colours)) ** 2
        variance += self._extrapolation(predicted, colours) ** 2
        return np.asarray(np.sqrt(np.mean((colours - predicted) ** 2 / variance, axis=2)))

    def _extrapolation(self, predicted: Array, colours: Array) -> Array:
        """How wrong the relation may be on something unusual that both images show."""
        ours, theirs = ((image - self.level) / self.spread for image in (predicted, colours))
        sizes = [np.sqrt(np.mean(x**2, axis=2, keepdims=True)) for x in (ours, theirs)]
        nearer, alike = np.minimum(*sizes), np.sum(ours * theirs, axis=2, keepdims=True) > 0
        per_spread = np.minimum(ERRORS_PER_SPREAD * self.error, MOST_EXTRAPOLATION * self.spread)
        rare = np.interp(nearer, RARE_RANGE, (0, RARE_ERROR)) * np.maximum(*sizes) * self.spread
        return np.asarray(alike * np.maximum(per_spread * (nearer - USUAL_RANGE), rare))


def learn_relation(views: Sequence[View], known: LinearMap | None = None) -> Relation:
    """With the ``known`` map, if any. Too few pixels give an infinite error."""
    whole = [(view, view.missing < NEGLIGIBLE_SHARE) for view in views]
    spectra = np.concatenate([view.hsi[mask] for view, mask in whole])
    colours = np.concatenate([view.colours[mask] for view, mask in whole])
    if len(colours) < FEWEST_PIXELS:
        zeros = np.zeros(colours.shape[1])
        nothing = LinearMap(np.zeros((spectra.shape[1], 1)), zeros)
        return Relation(known or nothing, zeros + np.inf, LEAST_LEAK, zeros, zeros + 1)
    predict = known or _robust_relation(spectra, colours)
    errors = colours - predict(spectra)
    contrast = np.concatenate(
        [_contrast(fill_gaps(predict(view.hsi)), view.colours)[mask] for view, mask in whole]
    )
    error = robust_spread(errors) + 1e-30
    sound = np.mean((errors / error) ** 2, axis=1) < 4**2
    level = np.median(colours[sound], axis=0)
    spread = np.mean(np.abs(colours[sound] - level), axis=0) * 1.25 + 1e-30
    edges = contrast > np.quantile(contrast, 0.75, axis=0)
    leak = float(robust_spread(errors[edges] / contrast[edges])) if edges.any() else 0
    return Relation(predict, error, np.clip(leak, LEAST_LEAK, MOST_LEAK), level, spread)


def _contrast(predicted: Array, colours: Array) -> Array:
    """The range of each pixel's neighbourhood, in whichever image it is less: a fault's edge is
    in one image only."""
    ranges = (
        extreme_nearby(x, np.maximum) - extreme_nearby(x, np.minimum) for x in (predicted, colours)
    )
    return np.asarray(np.minimum(*ranges) / 2)


def _robust_relation(spectra: Array, colours: Array) -> LinearMap:
    """Mixtures of bands, on which neither faults nor a lack of rare materials have a say."""
    step = len(spectra) // _MOST_PIXELS + 1
    bins = bin_matrix(spectra.shape[1])
    features, colours = spectra[::step] @ bins, colours[::step]

    def reweighted(size: Array, allowance: Array) -> LinearMap:
        for _ in range(_REWEIGHTINGS):
            trust = 1 / (allowance * (1 + (size / 3) ** 2)) ** 2
            fit = fit_mixtures(features, colours, trust)
            size = _sizes((colours - fit(features)) / allowance[:, None])
        return fit

    # A fit to the typical pixels alone would take the land beside a sea for a fault. So in a
    # second fit, an unusual spectrum counts, and may have a larger error.
    ones, unusual = np.ones(len(colours)), _sizes(features - np.median(features, axis=0))
    fits = [
        reweighted(_best_trimmed_errors(features, colours), ones),
        reweighted(ones, np.maximum(unusual / USUAL_RANGE, 1)),
    ]
    errors = [colours - fit(features) for fit in fits]
    scale = np.min([robust_spread(each) for each in errors], axis=0) + 1e-30
    costs = [np.log1p(np.mean((each / scale) ** 2, axis=1) / 3**2).sum() for each in errors]
    weights, offset = fits[int(np.argmin(costs))]
    return LinearMap(bins @ weights, offset)


def _best_trimmed_errors(features: Array, colours: Array) -> Array:
    """Each pixel's error under the best of several fits that start from a part of the scene."""
    design = np.column_stack([features - np.median(features, axis=0), np.ones(len(features))])
    design /= robust_spread(design) + 1e-30
    order, kept = np.arange(len(design)), int(_TRIMMED_SHARE * len(design))
    usual = np.argsort(_sizes(design) + _sizes(colours - np.median(colours, axis=0)))[:kept]
    parts = [np.roll(order, len(order) * i // _STARTS)[: len(order) // 4] for i in range(_STARTS)]
    fits = []
    for chosen in (usual, *parts):
        for _ in range(_TRIMMINGS):
            ridge = 1e-3 * len(chosen) * np.eye(design.shape[1])
            errors = colours - regress(design[chosen], colours[chosen], penalty=ridge)(design)
            chosen = np.argpartition(_sizes(errors), kept)[:kept]
        fits.append((np.log(np.mean(errors[chosen] ** 2, axis=0) + 1e-300).sum(), errors))
    return _sizes(min(fits, key=lambda fit: fit[0])[1])


def _sizes(errors: Array) -> Array:
    scales = robust_spread(errors) + 1e-30
    return np.asarray(np.sqrt(errors**2 @ (1 / scales**2 / len(scales))))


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
