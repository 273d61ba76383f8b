"""Fitting shifts by Gauss–Newton: what each pixel says of its own, and the loop that follows it.

A further shift d changes a coarse pixel's colours by −G·d, where G is their gradient. Its cost is
what the spectra then leave unexplained of the colours' detail. Shifts are in coarse pixels, along
the coarse image's own axes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.regression import regress, whitener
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
        (a, b), (c, d) = self.stiffness.transpose(2, 3, 0, 1)
        down, across = shifts.transpose(2, 0, 1)
        return np.array([a * down + b * across, c * down + d * across]).transpose(1, 2, 0)

    def after(self, shifts: Array) -> "Evidence":
        """The evidence once these shifts are made."""
        pushed = self.pushed(shifts)
        cost = self.cost + np.einsum("rci,rci->rc", shifts, pushed - 2 * self.pull)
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
    # Pixels lie along the last axis, so that each operation runs along a row of memory.
    masks, bands = [view.interior for view in views], views[0].msi.shape[2]
    spectra, colours = np.split(np.hstack([view.interior_detail for view in views]), [-bands])
    count, unexplained = colours.shape[1], 0.0
    table = np.zeros((7, count))
    if count > 4 * bands + 8 and colours.any():
        features = whitener(spectra.T, min(HSI_COMPONENTS, count // 8), 1e-8).T @ spectra
        errors, whiten, weights = _robust_errors(features, colours, spectra)
        slopes = whiten @ np.concatenate(list(map(_interior_slopes, views)), axis=2)
        terms = np.concatenate([slopes, errors[None]])
        products = np.einsum("ibn,jbn->ijn", terms * weights, terms)
        table = products[[0, 0, 1, 1, 0, 1, 2], [0, 1, 0, 1, 2, 2, 2]]
        spread = np.cov(whiten @ colours, aweights=weights).reshape(bands, -1)
        contrast = np.maximum(np.linalg.eigvalsh(spread), 1)
        unexplained = -float(np.sum(np.log(contrast))) / min(bands, _COLOURS)
    parts = np.split(table, np.cumsum([mask.sum() for mask in masks])[:-1], axis=1)
    return list(map(_as_images, parts, masks)), unexplained


def _interior_slopes(view: View) -> Array:
    slopes = np.moveaxis(view.gradients, (2, 3), (0, 1))
    return slopes.reshape(*slopes.shape[:2], -1).compress(view.interior.ravel(), axis=2)


def _robust_errors(features: Array, colours: Array, spectra: Array) -> tuple[Array, Array, Array]:
    """What the features leave of the colours, whitened; the whitening map; the pixels' weights."""
    # At first strong detail counts less, since in either image it may be a cloud's edge.
    tables = whitener(colours.T, len(colours), 1e-2).T @ colours, spectra
    sizes = (np.einsum("bn,bn->n", table, table) for table in tables)
    weights = 1 / (1 + np.maximum(*(size / (4 * np.median(size) + 1e-30) for size in sizes)))
    # No image is cleaner than this, and it keeps noise-free pairs from being over-trusted.
    floor = np.diag(1e-5 * colours**2 @ weights / weights.sum() + 1e-30)
    for _ in range(_REWEIGHTINGS):
        errors = colours - regress(features.T, colours.T, weights=weights).slopes.T @ features
        covariance = errors * weights @ errors.T / weights.sum() + floor
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        errors = whiten @ errors
        weights = 1 / (1 + np.mean(errors**2, axis=0) / 4)
    return errors, whiten, weights


def _as_images(table: Array, mask: Mask) -> Evidence:
    planes = np.zeros((len(table), mask.size))
    planes[:, np.flatnonzero(mask)] = table
    images = np.moveaxis(planes.reshape(-1, *mask.shape), 0, 2)
    return Evidence(images[..., :4].reshape(*mask.shape, 2, 2), images[..., 4:6], images[..., 6])
