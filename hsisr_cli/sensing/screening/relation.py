"""How closely the two images agree where nothing is wrong, learnt so that faults have no say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.gaps import NEGLIGIBLE_SHARE, fill_gaps
from hsisr_cli.sensing.regression import LinearMap, bin_matrix, fit_mixtures, regress, robust_spread
from hsisr_cli.sensing.resampling import extreme_nearby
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
