"""Fitting shifts by Gauss–Newton: what each pixel says of its own, and the loop that follows it.

A further shift d changes a coarse pixel's colours by −G·d, where G is their gradient. Its cost is
what the spectra then leave unexplained of the colours' detail. Shifts are in coarse pixels, along
the coarse image's own axes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import pixels_at
from hsisr_cli.sensing.regression import regress, whitener
from hsisr_cli.sensing.resampling import high_pass
from hsisr_cli.sensing.view import View

HSI_COMPONENTS = 12
LONGEST_STEP = 0.5
_SETTLED, _MOST_STRETCH = 0.004, 2
_REWEIGHTINGS = 3
# The ground's detail has about so many independent colours. Further sharp bands add mostly noise,
# which must not dilute a match.
_COLOURS = 4


class Evidence(NamedTuple):
    """Each coarse pixel's cost for a further shift d, in coarse pixels: c − 2·pull·d + d·A·d.

    Attributes:
        stiffness: A, (rows, cols, 2, 2).
        pull: (rows, cols, 2).
        cost: c, (rows, cols).
    """

    stiffness: Array
    pull: Array
    cost: Array

    def pushed(self, shifts: Array) -> Array:
        """A·d."""
        down, across = self.stiffness[..., 0], self.stiffness[..., 1]
        return np.asarray(down * shifts[..., :1] + across * shifts[..., 1:])

    def after(self, shifts: Array) -> "Evidence":
        """The evidence once these shifts are made."""
        pushed = self.pushed(shifts)
        cost = self.cost + np.sum(shifts * (pushed - 2 * self.pull), axis=2)
        return Evidence(self.stiffness, self.pull - pushed, cost)

    def only(self, pixels: Mask) -> "Evidence":
        return Evidence(
            *(part * pixels.reshape(*pixels.shape, *[1] * (part.ndim - 2)) for part in self)
        )


Basis = Callable[[Sequence[Evidence]], Sequence[Array]]
"""A kind of displacement: for the evidence of some views, the best (rows, cols, 2) of each."""


class FittedShifts(NamedTuple):
    """Each view's shifts, its evidence for further ones, and the log of the unexplained share."""

    shifts: list[Array]
    evidence: list[Evidence]
    unexplained: float


def settle(step_from: Callable[[Array], Array], shifts: Array, most_steps: int) -> Array:
    """Follow the Gauss–Newton steps that ``step_from`` gives, until they are short."""
    taken = wanted = np.zeros_like(shifts)
    for _ in range(most_steps):
        before, wanted = wanted, step_from(shifts)
        # Refitting the colours absorbs a part of each step, so steps are stretched by a secant.
        stretch = np.sum(taken**2) / max(float(np.sum(taken * (before - wanted))), 1e-30)
        taken = np.clip(wanted * np.clip(stretch, 1, _MOST_STRETCH), -LONGEST_STEP, LONGEST_STEP)
        shifts = shifts + taken
        if np.abs(taken).max() < _SETTLED:
            break
    return shifts


def fit_shifts(
    views: Sequence[View], basis: Basis, most_steps: int, start: Sequence[Array] | None = None
) -> FittedShifts:
    """The displacement of this kind under which the views match best."""
    shapes = [view.overlay.centres.shape for view in views]
    latest = FittedShifts([], [], 0)

    def split(flat: Array) -> list[Array]:
        parts = np.split(flat, np.cumsum(np.prod(shapes, axis=1))[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def step_from(flat: Array) -> Array:
        nonlocal latest
        shifts = split(flat)
        evidence, unexplained = weigh(list(map(View.moved, views, shifts)))
        unmoved = [each.after(-shift) for each, shift in zip(evidence, shifts, strict=True)]
        latest = FittedShifts(shifts, unmoved, unexplained)
        return np.concatenate(basis(unmoved), axis=None) - flat

    first = np.concatenate(start or [np.zeros(shape) for shape in shapes], axis=None)
    shifts = split(settle(step_from, first, most_steps))
    evidence = list(map(Evidence.after, latest.evidence, shifts))
    return FittedShifts(shifts, evidence, latest.unexplained)


def linear_basis(designs: Sequence[Array]) -> Basis:
    """Along each axis, any mixture of some patterns. Each view has their (rows, cols, terms)."""
    terms = designs[0].shape[2]

    def solve(evidence: Sequence[Evidence]) -> list[Array]:
        normal, right = np.zeros((terms, 2, terms, 2)), np.zeros((terms, 2))
        for each, design in zip(evidence, designs, strict=True):
            rows = design.reshape(-1, terms)
            products = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
            sums = products.T @ each.stiffness.reshape(-1, 4)
            normal += sums.reshape(terms, terms, 2, 2).transpose(0, 2, 1, 3)
            right += rows.T @ each.pull.reshape(-1, 2)
        mixtures = np.linalg.lstsq(normal.reshape(2 * terms, -1), right.ravel())[0]
        return [design @ mixtures.reshape(terms, 2) for design in designs]

    return solve


def one_shift(evidence: Sequence[Evidence]) -> Sequence[Array]:
    """The basis in which all pixels move alike."""
    return linear_basis([np.ones((*each.cost.shape, 1)) for each in evidence])(evidence)


def weigh(views: Sequence[View]) -> tuple[list[Evidence], float]:
    """Each view's evidence, and the log of the share of the sharp detail that is unexplained.

    Pixels that fit badly count less. With too few pixels there is no evidence, and the log is 0.
    """
    masks, bands = [view.interior for view in views], views[0].msi.shape[2]
    details = (high_pass(np.dstack([view.bins, view.colours]), view.interior) for view in views)
    table = np.concatenate(list(map(pixels_at, details, masks)))
    (spectra, colours), count = np.split(table, [-bands], axis=1), len(table)
    rows: list[Array] = [np.zeros((count, 2, 2)), np.zeros((count, 2)), np.zeros(count)]
    unexplained = 0.0
    if count > 4 * bands + 8 and colours.any():
        features = spectra @ whitener(spectra, min(HSI_COMPONENTS, count // 8), 1e-8)
        errors, whiten, weights = _robust_errors(features, colours)
        slopes = np.concatenate([view.gradients[view.interior] for view in views])
        slopes = slopes @ whiten * np.sqrt(weights)[:, None, None]
        errors = errors * np.sqrt(weights)[:, None]
        stiffness = slopes @ slopes.swapaxes(1, 2)
        rows = [stiffness, np.einsum("nib,nb->ni", slopes, errors), np.sum(errors**2, axis=1)]
        contrast = np.linalg.eigvalsh(
            np.cov((colours @ whiten).T, aweights=weights).reshape(bands, -1)
        )
        unexplained = -float(np.sum(np.log(np.maximum(contrast, 1)))) / min(bands, _COLOURS)
    return _as_images(rows, masks), unexplained


def _robust_errors(features: Array, colours: Array) -> tuple[Array, Array, Array]:
    """What the features leave of the colours, whitened; the whitening map; the pixels' weights."""
    bands = colours.shape[1]
    size = np.mean((colours @ whitener(colours, bands, 1e-2)) ** 2, axis=1)
    weights = 1 / (1 + size / (4 * np.median(size) + 1e-30))
    # No image is cleaner than this, and it keeps noise-free pairs from being over-trusted.
    floor = np.diag(1e-5 * np.average(colours**2, axis=0, weights=weights) + 1e-30)
    for _ in range(_REWEIGHTINGS):
        errors = colours - regress(features, colours, weights=weights)(features)
        covariance = errors.T * weights @ errors / weights.sum() + floor
        whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        weights = 1 / (1 + np.mean((errors @ whiten) ** 2, axis=1) / 4)
    return errors @ whiten, whiten, weights


def _as_images(rows: Sequence[Array], masks: Sequence[Mask]) -> list[Evidence]:
    found, first = [], 0
    for mask in masks:
        parts = [np.zeros((*mask.shape, *table.shape[1:])) for table in rows]
        last = first + int(mask.sum())
        for part, table in zip(parts, rows, strict=True):
            part[mask] = table[first:last]
        found.append(Evidence(*parts))
        first = last
    return found
