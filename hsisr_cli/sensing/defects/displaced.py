"""Displacements of single bands and lines. All shifts are in coarse pixels, (down, across)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.alignment.matching import (
    HSI_COMPONENTS,
    LONGEST_STEP,
    Evidence,
    fit_shifts,
    settle,
    weigh,
)
from hsisr_cli.sensing.alignment.moving import move_coarse
from hsisr_cli.sensing.defects.base import without_faults
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.regression import chance_gain, regress, residuals, whitener
from hsisr_cli.sensing.resampling import high_pass, pixel_indices, shift_image, smooth
from hsisr_cli.sensing.view import View

# How far the log of the unexplained variance must fall, beyond chance. Shadows and relief make the
# bands of sound real pairs seem to lie apart, by a gain of up to a third of this.
LEAST_GAIN = 0.12
# Smaller shifts do less harm than resampling does: sharp bands in fine pixels, others in coarse.
LEAST_SHARP_SHIFT, LEAST_COARSE_SHIFT = 0.3, 0.1
_STEPS = 5
_FEWEST_IN_A_GROUP = 2


@dataclass(frozen=True, eq=False)
class SharpBandsApart:
    """Each band of the sharp image has its own lens. ``shifts`` is (s, 2), with a mean of zero."""

    shifts: Array
    ratio: int

    @classmethod
    def find(cls, views: Sequence[View]) -> Self | None:
        bands, ratio = views[0].colours.shape[2], views[0].blur.ratio
        shifts: Array = np.zeros((bands, 2))
        if bands < 2 or _sharp_step(views, shifts)[1] < LEAST_GAIN:
            return None
        shifts = settle(lambda latest: _sharp_step(views, latest)[0], shifts, _STEPS)
        shifts -= shifts.mean(axis=0)
        far = np.abs(shifts).max() * ratio >= LEAST_SHARP_SHIFT
        return cls(shifts, ratio) if far else None

    def undo(self, view: View) -> Pair:
        hsi, msi = view.hsi, view.msi
        steps, filled = self.shifts @ view.overlay.linear, fill_gaps(msi)
        moved = np.dstack([shift_image(filled[..., b], step) for b, step in enumerate(steps)])
        return Pair(hsi, np.where(np.isnan(msi), np.nan, moved))

    @property
    def description(self) -> str:
        most = self.ratio * np.hypot(*self.shifts.T).max()
        return f"bands of the sharp image that lie up to {most:.1f} fine pixels from their middle"


def _sharp_step(views: Sequence[View], shifts: Array) -> tuple[Array, float]:
    """The best further shift of each band, and its gain over one shift for them all."""
    bands, tables = len(shifts), []
    for view in views:
        moved = [view.moved(shift) for shift in shifts]
        usable = np.all([each.interior for each in moved], axis=0)
        colours = [each.colours[..., band] for band, each in enumerate(moved)]
        gradients = [each.gradients[..., band] for band, each in enumerate(moved)]
        tables.append(high_pass(np.dstack([view.bins, *colours, *gradients]), usable)[usable])
    spectra, seen = np.split(np.concatenate(tables), [-3 * bands], axis=1)
    count = len(spectra)
    features = spectra @ whitener(spectra, min(HSI_COMPONENTS, count // 8), 1e-8)
    errors, slopes = np.split(residuals(features, seen), [bands], axis=1)
    floor = np.diag(1e-4 * np.sum(seen[:, :bands] ** 2, axis=0) + 1e-300)
    precision = np.linalg.inv(errors.T @ errors + floor).repeat(2, axis=0)
    normal = slopes.T @ slopes * precision.repeat(2, axis=1)
    pull = np.sum(slopes.T @ errors * precision, axis=1)

    def fitted(design: Array) -> tuple[Array, float]:
        step = design @ np.linalg.lstsq(design.T @ normal @ design, design.T @ pull, 1e-6)[0]
        left = errors - (slopes * step).reshape(count, bands, 2).sum(axis=2)
        return step.reshape(bands, 2), np.linalg.slogdet(left.T @ left + floor)[1] / bands

    (step, apart), (_, together) = fitted(np.eye(2 * bands)), fitted(np.tile(np.eye(2), (bands, 1)))
    return step, together - apart - chance_gain(2, count)


@dataclass(frozen=True, eq=False)
class CoarseBandsApart:
    """The cube comes from two spectrometers, and the bands ``moved`` lie ``shift`` further."""

    moved: Mask
    shift: Array

    @classmethod
    def find(cls, views: Sequence[View]) -> Self | None:
        here = _band_evidence(views, np.zeros(2))
        count = len(here.pull)
        if count < 2 * _FEWEST_IN_A_GROUP:
            return None
        cuts = range(_FEWEST_IN_A_GROUP, count - _FEWEST_IN_A_GROUP + 1)
        below = [np.cumsum(part, axis=0)[[cut - 1 for cut in cuts]] for part in here[:2]]
        above = [part.sum(axis=0) - low for part, low in zip(here[:2], below, strict=True)]
        gains = sum(np.sum(pull * _solve(normal, pull), axis=1) for normal, pull in (below, above))
        second = np.arange(count) >= cuts[int(np.argmax(gains))]
        first_step, second_step = (here.step(bands) for bands in (~second, second))
        if np.hypot(*(second_step - first_step)) < LEAST_COARSE_SHIFT / 2:
            return None

        found = [here, here]

        def step_from(shifts: Array) -> Array:
            if shifts.any():
                found[:] = [_band_evidence(views, shift) for shift in shifts]
                second[:] = _second_group(found[1].cost - found[0].cost)
            return np.array([found[0].step(~second), found[1].step(second)])

        shifts = settle(step_from, np.zeros((2, 2)), _STEPS)
        if second.all() or not second.any():
            return None
        # Either group must clearly fit its own place better than the other's.
        preference = found[0].cost - found[1].cost
        gain = min(preference[second].mean(), -preference[~second].mean())
        apart = shifts[1] - shifts[0]
        if (
            gain < LEAST_GAIN / 2 + chance_gain(4, here.pixels)
            or np.hypot(*apart) < LEAST_COARSE_SHIFT
        ):
            return None
        # The group that the sharp image explains best stays where it is.
        if found[0].cost[~second].min() <= found[1].cost[second].min():
            return cls(second, apart)
        return cls(~second, -apart)

    def undo(self, view: View) -> Pair:
        hsi = view.hsi.copy()
        hsi[..., self.moved] = _put_back(view, self.shift)[..., self.moved]
        return Pair(hsi, view.msi)

    @property
    def description(self) -> str:
        count, distance = np.count_nonzero(self.moved), np.hypot(*self.shift)
        return (
            f"{count} bands of the coarse image that lie {distance:.2f} of its pixels from the rest"
        )


class _BandEvidence(NamedTuple):
    """For each coarse band: the normal equations of a further shift, and the log of the share of
    its detail that the sharp image leaves unexplained."""

    normal: Array
    pull: Array
    cost: Array
    pixels: int

    def step(self, bands: Mask) -> Array:
        return _solve(self.normal[bands].sum(axis=0), self.pull[bands].sum(axis=0))


def _band_evidence(views: Sequence[View], shift: Array) -> _BandEvidence:
    tables = []
    for each in views:
        moved = each.moved(shift)
        colours, slopes = moved.colours, moved.gradients
        layers = np.dstack([each.hsi, colours, slopes.reshape(*colours.shape[:2], -1)])
        tables.append(high_pass(layers, each.interior)[each.interior])
    table, sharp = np.concatenate(tables), colours.shape[2]
    spectra, colours, slopes = np.split(table, [-3 * sharp, -2 * sharp], axis=1)
    weights, slopes = regress(colours, spectra).slopes, residuals(colours, slopes)
    errors, slopes = spectra - colours @ weights, slopes.reshape(len(table), 2, sharp)
    total = np.einsum("nb,nb->b", spectra, spectra) + 1e-300
    # A band that is explained very well must not outvote all the others.
    left = np.einsum("nb,nb->b", errors, errors) + 0.01 * total
    # A shift changes each band by slopes @ weights. Its sums are taken in the few sharp bands.
    moments, cross = np.tensordot(slopes, slopes, (0, 0)), np.tensordot(slopes, errors, (0, 0))
    normal = np.einsum("sb,isjt,tb->bij", weights, moments, weights) / left[:, None, None]
    pull = -np.einsum("sb,isb->bi", weights, cross) / left[:, None]
    return _BandEvidence(normal, pull, np.log(left / total), len(table))


def _second_group(extra_cost: Array) -> Mask:
    """The bands from some point on. Where spectrometers overlap, a clear band goes its own way."""
    from_here = np.cumsum(extra_cost[::-1])[::-1]
    second = np.arange(len(extra_cost)) >= np.argmin(from_here)
    return np.where(np.abs(extra_cost) > LEAST_GAIN, extra_cost < 0, second)


def _solve(normal: Array, pull: Array) -> Array:
    return np.asarray((np.linalg.pinv(normal, 1e-4, hermitian=True) @ pull[..., None])[..., 0])


@dataclass(frozen=True)
class LineJitter:
    """The platform rolls, so each line of the cube lies to one side. Tiles fit their own lines.

    Attributes:
        axis: Along which the lines slide: 1 for rows, and 0 for columns.
        spread: The standard deviation of their shifts.
    """

    axis: int
    spread: float

    @classmethod
    def find(cls, views: Sequence[View]) -> Self | None:
        evidence = weigh(views)[0]
        gains = [_rough_gain(evidence, axis) for axis in (0, 1)]
        if max(gains) < LEAST_GAIN:
            return None
        loose = cls(int(np.argmax(gains)), LONGEST_STEP)
        shifts = [loose._shifts(each)[each.interior][:, loose.axis] for each in views]
        spread = float(np.sqrt(np.mean([np.var(each) for each in shifts if len(each)])))
        return cls(loose.axis, round(spread, 3)) if spread >= LEAST_COARSE_SHIFT / 2 else None

    def undo(self, view: View) -> Pair:
        return Pair(_put_back(view, self._shifts(view)), view.msi)

    def _shifts(self, view: View) -> Array:
        """(rows, cols, 2), under a Gaussian prior that treats the lines as independent."""
        axis = self.axis

        def of_lines(evidence: Sequence[Evidence]) -> list[Array]:
            ((stiffness, pull, _),) = evidence
            precision = stiffness[..., axis, axis].sum(axis, keepdims=True) + self.spread**-2
            shifts = np.zeros_like(pull)
            shifts[..., axis] = pull[..., axis].sum(axis, keepdims=True) / precision
            return [shifts]

        return fit_shifts([view], of_lines, 2 * _STEPS).shifts[0]

    @property
    def description(self) -> str:
        lines = "rows" if self.axis else "columns"
        return f"{lines} of the coarse image that jitter by about {self.spread:.2f} of its pixels"


def _rough_gain(evidence: Sequence[Evidence], axis: int) -> float:
    """What one half of each line gains from the other half's shift. Only the part in which a line
    differs from its neighbours counts, since a smooth displacement has the rest too."""
    before = after = 1e-300
    for each in evidence:
        stiffness, pull = each.stiffness[..., axis, axis], each.pull[..., axis]
        halves = [np.array_split(table, 2, axis) for table in (stiffness, pull)]
        sums = [[half.sum(axis) for half in table] for table in halves]
        for fitted, tested in ((0, 1), (1, 0)):
            shifts = sums[1][fitted] / (sums[0][fitted] + 1 / LONGEST_STEP**2)
            shifts -= smooth(shifts[:, None], 1.5)[:, 0]
            after += np.sum(shifts * (sums[0][tested] * shifts - 2 * sums[1][tested]))
        before, after = before + each.cost.sum(), after + each.cost.sum()
    return float(np.log(before / max(after, 1e-3 * before)))


def _put_back(view: View, shifts: Array) -> Array:
    """A cube that shows the scene ``shifts`` further, as if it did not."""
    seen, valid, sound = view.moved(shifts), valid_pixels(view.hsi), without_faults(view).interior
    details = (high_pass(x, sound)[sound] for x in (seen.colours, view.hsi))
    slopes, points = regress(*details, penalty=1e-6).slopes, pixel_indices(valid.shape) + shifts
    moved = move_coarse(seen, valid, slopes, points, view.colours)
    return np.where(valid[..., None], moved, np.nan)
