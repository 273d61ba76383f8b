"""A sharp image whose gain or offset drifts, or steps at the seams of a mosaic.

Each sharp band m is corrected to

    m + Σₖ φₖ(x) · (aₖ·m + bₖ),

where the φ are low polynomials and the sides of straight seams. Blurred, that is linear in a and b,
and it is fitted to what the spectra predict, by least squares that discount outliers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.regression import (
    LinearMap,
    chance_gain,
    fit_mixtures,
    regress,
    robust_spread,
    whitener,
)
from hsisr_cli.sensing.resampling import (
    axis_filter,
    local_mean,
    mix_channels,
    pixel_indices,
    sample,
)
from hsisr_cli.sensing.view import View

# How far the robust log of the unexplained variance must fall: for all the terms, and for a seam.
LEAST_GAIN, LEAST_SEAM_GAIN = 0.5, 0.15
# The correction must change the sharp image by this share of its level, and a seam likewise.
LEAST_CHANGE = 0.015
# A larger step in gain is no seam: a fit that darkens the whole image explains anything.
MOST_STEP = 1.2
# The prior standard deviation of a, and of b as a share of the band's level.
USUAL_GAIN, USUAL_OFFSET = 0.1, 0.03
DEGREE, MOST_SEAMS = 3, 3
_PIXELS_PER_TERM = 8
# How many coarse pixels a first guess at a seam may be off, and the points on each half of one.
_SEAM_SLACK, _SEAM_POINTS = 2, 100
_DIRECTIONS, _REWEIGHTINGS, _ANGLES, _OUTLIER = 10, 3, 60, 3


class _Seam(NamedTuple):
    """The line at ``distance`` coarse pixels from a view's middle, in the direction ``angle``."""

    angle: float
    distance: float

    def beyond(self, points: Array) -> Array:
        return np.asarray(points @ [np.sin(self.angle), np.cos(self.angle)] - self.distance)


@dataclass(frozen=True, eq=False)
class UnevenLighting:
    """Tiles fit their own terms, against one ``relation`` from the binned spectra to colours."""

    relation: LinearMap
    has_seams: bool

    @classmethod
    def find(cls, views: Sequence[View]) -> Self | None:
        # One side of a seam looks like a fault.
        views = [view.ignoring(None) for view in views]
        if _broad_difference(views) < LEAST_CHANGE / 2:
            return None
        first = max(views, key=lambda each: each.interior.sum())
        fit = _Fit(first, None)
        if len(views) == 1 and not fit.is_worthwhile():
            return None
        # The other views are brought to the mean lighting of this one.
        relation = fit_mixtures(first.bins[first.interior], fit.corrected, fit.trust)
        fits = [fit] if len(views) == 1 else [_Fit(w, relation) for w in views]
        worthwhile = [each for each in fits if each.is_worthwhile()]
        has_seams = any(each.seams for each in worthwhile)
        return cls(relation, has_seams) if worthwhile else None

    def undo(self, view: View) -> Pair:
        fit = _Fit(view.ignoring(None), self.relation)
        return Pair(view.hsi, fit.apply(view.msi, view.overlay.owners))

    @property
    def description(self) -> str:
        how = "steps at a seam" if self.has_seams else "varies across it"
        return f"a brightness of the sharp image that {how}"


def _broad_difference(views: Sequence[View]) -> float:
    """What one relation leaves at broad scales in the worst band, as a share of its level."""
    spectra = np.concatenate([each.bins[each.interior] for each in views])
    colours = np.concatenate([each.colours[each.interior] for each in views])
    predict = fit_mixtures(spectra, colours)
    broad = [
        local_mean(each.colours - predict(each.bins), each.interior, 2)[each.interior]
        for each in views
    ]
    squares = np.mean(np.concatenate(broad) ** 2, axis=0) / (np.mean(colours**2, axis=0) + 1e-300)
    return float(np.sqrt(squares.max()))


class _Fit:
    """The terms of one view. With no ``relation``, that is fitted along with them."""

    def __init__(self, view: View, relation: LinearMap | None) -> None:
        self._view, shared = view, view.interior
        self._middle = (np.array(shared.shape) - 1) / 2
        self._points = pixel_indices(shared.shape)[shared] - self._middle
        self._colours, spectra = view.colours[shared], view.bins[shared]
        self._level = np.sqrt(np.sum(self._colours**2, axis=0) / max(len(spectra), 1)) + 1e-300
        self._is_free, self.seams = relation is None, list[_Seam]()
        if relation is None:
            centred = spectra - spectra.mean(axis=0)
            features = centred @ whitener(centred, _DIRECTIONS, 1e-8)
            self._free, self._target = (
                np.column_stack([features, np.ones(len(spectra))]),
                -self._colours,
            )
        else:
            self._free = np.zeros((len(spectra), 0))
            self._target = relation(spectra) - self._colours
        smooth = self._polynomials(self._points)
        self._columns = [smooth[..., None] * self._colours[:, None], smooth]
        self.trust: Array = np.ones(len(spectra))
        self._terms: Array = np.zeros((len(self._level), 2, smooth.shape[1]))
        self._plain = self._errors = self._target
        self.corrected = self._colours
        if len(spectra) < _PIXELS_PER_TERM * smooth.shape[1]:
            return
        self._plain = self._solve([self._columns[0][:, :0], smooth[:, :0]])[1]
        self._adopt(self._columns)
        while len(self.seams) < MOST_SEAMS and self._add_seam():
            pass

    def is_worthwhile(self) -> bool:
        change = np.sqrt(np.mean(((self.corrected - self._colours) / self._level) ** 2))
        chance = chance_gain(self._terms[0].size, len(self._colours))
        return bool(
            change > LEAST_CHANGE and _gain(self._plain, self._errors) > LEAST_GAIN + chance
        )

    def apply(self, msi: Array, owners: Array) -> Array:
        """``owners`` is where each sharp pixel lies in the coarse view."""
        points, ratio = owners - self._middle, self._view.blur.ratio
        # A mosaic takes each pixel from one side or the other.
        sides = [
            np.clip(0.5 + 4 * ratio * s.beyond(points), 0, 1)[..., None] - 0.5 for s in self.seams
        ]
        patterns = np.dstack([self._polynomials(points), *sides])
        gain, offset = (mix_channels(patterns, self._terms[:, k].T) for k in (0, 1))
        return np.asarray(msi * np.clip(1 + gain, 0.2, 5) + offset)

    def _polynomials(self, points: Array) -> Array:
        """Without the constant, if the relation has one of its own."""
        from numpy.polynomial.legendre import legvander

        along = (np.clip(points[..., k] / (self._middle[k] + 0.5), -1, 1) for k in (0, 1))
        rows, cols = (np.moveaxis(legvander(each, DEGREE), -1, 0) for each in along)
        terms = [rows[i] * cols[j] for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)]
        return np.moveaxis(np.array(terms[self._is_free :]), 0, -1)

    def _solve(
        self, columns: Sequence[Array], rounds: int = _REWEIGHTINGS
    ) -> tuple[Array, Array, Array]:
        """(s, 2, terms) for a and b, the errors, and each pixel's weight."""
        scaled, plain = columns
        count, trust, errors = plain.shape[1], self.trust, self._errors
        designs = np.array(
            [
                np.vstack([scaled[..., k].T, x * plain.T, self._free.T])
                for k, x in enumerate(self._level)
            ]
        )
        prior = np.repeat(
            [USUAL_GAIN**-2, USUAL_OFFSET**-2, 0], [count, count, self._free.shape[1]]
        )
        noise = robust_spread(errors)
        for _ in range(rounds):
            doubts = (np.minimum(noise, 0.02 * self._level) + 1e-4 * self._level) ** 2
            found = np.array(
                [
                    regress(
                        x.T, y[:, None], weights=trust, penalty=np.diag(prior * doubt + 1e-12)
                    ).slopes.T
                    for x, y, doubt in zip(designs, self._target.T, doubts, strict=True)
                ]
            )
            errors = self._target - (found @ designs)[:, 0].T
            noise = robust_spread(errors) + 1e-300
            trust = 1 / (1 + np.mean((errors / noise) ** 2, axis=1) / _OUTLIER**2)
        terms = found[:, 0, : 2 * count].reshape(len(found), 2, count)
        terms[:, 1] *= self._level[:, None]
        return terms, errors, trust

    def _adopt(self, columns: list[Array]) -> None:
        self._columns = columns
        self._terms, self._errors, self.trust = self._solve(columns)
        gains, offsets = self._terms[:, 0].T, self._terms[:, 1].T
        self.corrected = self._colours + np.sum(columns[0] * gains, axis=1) + columns[1] @ offsets

    def _add_seam(self) -> bool:
        seam, promise = self._likeliest_seam()
        if promise < LEAST_SEAM_GAIN / 2:
            return False
        # Placing a seam exactly takes long, so a rough one must hold first.
        side = np.clip(seam.beyond(self._points), -0.5, 0.5)[:, None]
        columns = self._with_side(np.hstack([side * self._colours, side]))
        if not self._holds(seam, columns, _SEAM_SLACK):
            return False
        seam, columns = self._placed_exactly(seam)
        if not self._holds(seam, columns, 0):
            return False
        self.seams.append(seam)
        self._adopt(columns)
        return True

    def _holds(self, seam: _Seam, columns: list[Array], slack: float) -> bool:
        terms, errors, _ = self._solve(columns)
        gain = _gain(self._errors, errors) - chance_gain(4, len(errors))
        return gain >= LEAST_SEAM_GAIN and self._shows_step(seam, terms, slack)

    def _with_side(self, seen: Array) -> list[Array]:
        """The columns with those of one more φ, from (pixels, s + 1): φ·m and φ, blurred."""
        new = seen[:, None, :-1], seen[:, -1:]
        return [np.concatenate(x, axis=1) for x in zip(self._columns, new, strict=True)]

    def _placed_exactly(self, seam: _Seam) -> tuple[_Seam, list[Array]]:
        from scipy.optimize import least_squares

        view, noise = self._view, robust_spread(self._errors) + 1e-300
        ratio, msi = view.blur.ratio, view.on_blocks().filled
        points = (pixel_indices(msi.shape) + 0.5) / ratio - 0.5 - self._middle
        reach = float(np.hypot(*self._middle))

        def moved(values: Array) -> tuple[_Seam, list[Array]]:
            line = _Seam(seam.angle + values[0] / reach, seam.distance + values[1])
            side = np.clip(ratio * line.beyond(points), -0.5, 0.5)[..., None]
            seen = view.blur.degrade(np.dstack([side * msi, side]))[view.interior]
            return line, self._with_side(seen)

        def residuals(values: Array) -> Array:
            errors = self._solve(moved(values - 2)[1], rounds=1)[1]
            return np.ravel(errors / noise * np.sqrt(self.trust)[:, None])

        return moved(
            least_squares(residuals, [2.0, 2.0], diff_step=0.01, xtol=1e-3, max_nfev=12).x - 2
        )

    def _likeliest_seam(self) -> tuple[_Seam, float]:
        """Of all straight lines, the one whose step in gain lowers the errors most, and by what
        share. The other terms are refitted too, which a projection accounts for."""
        noise, root = robust_spread(self._errors) + 1e-300, np.sqrt(self.trust)[:, None]
        step = 1 + len(root) // 4096
        errors, colours = ((x / noise * root)[::step] for x in (self._errors, self._colours))
        brightness = np.linalg.norm(colours, axis=1, keepdims=True)
        others = np.hstack([self._columns[1][::step] * brightness, (self._free * root)[::step]])
        table = np.hstack([errors * colours, colours**2, np.linalg.qr(others)[0] * brightness])

        # For each angle, the table's sums over the pixels on one side of lines half a pixel apart.
        angles, half = (
            np.linspace(0, np.pi, _ANGLES, endpoint=False),
            int(2 * np.hypot(*self._middle)) + 2,
        )
        strips = np.rint(2 * self._points[::step] @ [np.sin(angles), np.cos(angles)]).astype(
            np.intp
        )
        strips += half + 2 * half * np.arange(_ANGLES)
        sums = axis_filter(strips, np.ones(1), 2 * half * _ANGLES).T @ table
        sums = sums.reshape(_ANGLES, 2 * half, -1).cumsum(axis=1)
        pull, sizes, shared = np.split(sums, [len(noise), 2 * len(noise)], axis=2)
        kept = 1 - np.sum(shared**2, axis=2) / (sizes.sum(axis=2) + 1e-300)
        gains = np.sum(pull**2 / (sizes + 1e-300), axis=2) / np.maximum(kept, 0.01)
        gains[sizes[..., 0] == sizes[:, -1:, 0]] = 0
        angle, strip = np.unravel_index(np.argmax(gains), gains.shape)
        seam = _Seam(float(angles[angle]), float(strip + 0.5 - half) / 2)
        return seam, float(gains.max() / (np.sum(errors**2) + 1e-300))

    def _shows_step(self, seam: _Seam, terms: Array, slack: float) -> bool:
        """Whether the sharp image itself jumps by about what the last terms undo, along the seam or
        a line whose ends lie within ``slack`` coarse pixels of it."""
        view, ratio = self._view, self._view.blur.ratio
        wanted = (terms[:, 0, -1] * self._colours.mean(axis=0) + terms[:, 1, -1]) / self._level
        across = np.array([np.sin(seam.angle), np.cos(seam.angle)])
        along = np.arange(-(reach := np.hypot(*self._middle)), reach, reach / _SEAM_POINTS)
        line = seam.distance * across + along[:, None] * across[::-1] * (1, -1)
        line = line[(np.abs(line) <= self._middle + 0.5).all(axis=1)]
        is_plausible = (
            np.abs(wanted).max() > LEAST_CHANGE and np.abs(terms[:, 0, -1]).max() < MOST_STEP
        )
        if len(line) * reach < 4 * _SEAM_POINTS or not is_plausible:
            return False
        offsets = np.arange(2 * (most := round(slack * ratio)) + 4) - most - 1.5
        points = line[:, None] + self._middle + offsets[:, None] / ratio * across
        values = sample(view.filled, view.overlay.place(points), order=1) @ (wanted / self._level)
        jumps, ends = values[:, :-3] - values[:, 3:], np.indices((2 * most + 1,) * 2).reshape(2, -1)
        lines = np.rint(np.linspace(ends[0], ends[1], len(line))).astype(np.intp)
        typical = np.median(np.take_along_axis(jumps, lines, axis=1), axis=0)
        return bool(typical.max() > 0.4 * wanted @ wanted)


def _gain(before: Array, after: Array) -> float:
    """The fall of a log variance in which a cloud, which neither fit explains, counts little."""
    scale = _OUTLIER * robust_spread(after) + 1e-300
    old, new = (np.log(0.1 + np.mean((errors / scale) ** 2, axis=1)) for errors in (before, after))
    return 2 * float(np.mean(old - new))
