"""Stripes: each detector of a pushbroom has its own gain or offset, by column and band.

Let r be what a regression on the sharp image leaves of the spectra y. In one column,

    r = e ⊙ u + n,    u = y for gains, and 1 for offsets.

The covariance of n is measured within the columns, where stripes cancel. The errors e have a part
of their own in each band, and one that all bands share. Their posterior mean is taken out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.defects.base import without_faults
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.regression import residuals
from hsisr_cli.sensing.resampling import gradients
from hsisr_cli.sensing.view import View

# Stripes must hold this share of the unexplained variance between neighbouring columns, and be
# this strong against a band's level.
LEAST_SHARE, LEAST_STRENGTH = 0.04, 0.004
# Real ground is alike along a column, so beyond this many pixels it says no more of a stripe.
INDEPENDENT_PIXELS = 16
_SHORTEST_LINE = 12


@dataclass(frozen=True)
class Stripes:
    """Tiles fit their own columns.

    Attributes:
        axis: Along which a stripe runs: 0 for columns, and 1 for rows.
        of_gain: Whether they multiply the values, or add to them.
        own: Their standard deviation in a single band, as a share of its level.
        common: That of the part that all bands share.
    """

    axis: int
    of_gain: bool
    own: float
    common: float

    @classmethod
    def find(cls, views: Sequence[View]) -> Self | None:
        """A stripe is in both halves of a column, and in no band of the sharp image."""
        found = []
        for axis in (0, 1):
            long = [each for each in views if each.interior.shape[axis] >= _SHORTEST_LINE]
            if sums := [_striping(each, axis) for each in long if each.interior.any()]:
                repeated, total, common = np.mean(sums, axis=0)
                found.append((repeated / (total + 1e-300), axis, repeated, max(common, 0)))
        share, axis, repeated, common = max(found, default=(0, 0, 0, 0))
        if share < LEAST_SHARE or repeated < LEAST_STRENGTH**2:
            return None
        own = np.sqrt(max(repeated - common, 0.01 * repeated))
        gains = cls(axis, True, float(own), float(np.sqrt(common)))
        return min(gains, replace(gains, of_gain=False), key=lambda each: each._left(views))

    def undo(self, view: View) -> Pair:
        view = without_faults(view)
        hsi, colours, shared = _upright(view, self.axis)
        # The outermost columns have stripes too, though the sharp image is less sure there.
        beside = np.roll(shared, 1, axis=1) | np.roll(shared, -1, axis=1)
        shared = shared | beside & (view.missing < 0.5).swapaxes(0, self.axis)
        if shared.sum(axis=0).max() < _SHORTEST_LINE // 2:
            return view.pair
        level = np.sqrt(np.mean(hsi[shared] ** 2, axis=0)) + 1e-300
        given = hsi / level
        prior = np.linalg.inv(self.own**2 * np.eye(len(level)) + self.common**2)
        left = _unexplained(given, colours, shared)
        precision = _precision(left, shared)
        units = np.where(shared[..., None], given if self.of_gain else np.ones_like(given), 0)
        pulls = np.sum(units * (left @ precision), axis=0)
        errors = np.array(
            [
                np.linalg.solve(column.T @ column * precision + prior, pull)
                for column, pull in zip(units.swapaxes(0, 1), pulls, strict=True)
            ]
        )
        clean = given * (1 - errors) if self.of_gain else given - errors
        return Pair((clean * level).swapaxes(0, self.axis), view.msi)

    def _left(self, views: Sequence[View]) -> float:
        """How much the spectra still differ between neighbouring columns, across the bands."""
        steps = (np.diff(np.diff(self.undo(w).hsi, axis=1 - self.axis), axis=2) for w in views)
        return float(sum(np.nansum(each**2) for each in steps))

    @property
    def description(self) -> str:
        lines, size = "rows" if self.axis else "columns", np.hypot(self.own, self.common)
        return f"stripes of about {size:.1%} along the {lines} of the coarse image"


def _upright(view: View, axis: int) -> tuple[Array, Array, Mask]:
    """The spectra, the colours and the shared pixels, turned so that stripes run down columns."""
    hsi, colours = (x.swapaxes(0, axis) for x in (view.hsi, view.colours))
    return hsi, colours, view.interior.swapaxes(0, axis)


def _unexplained(hsi: Array, colours: Array, shared: Mask) -> Array:
    """Zero outside ``shared``. The colours' derivatives make up for a rough shift and blur, which
    would look like stripes on rows of crops."""
    first = gradients(colours)[1]
    padded = np.pad(colours, ((0, 0), (1, 1), (0, 0)), "edge")
    second = padded[:, 2:] + padded[:, :-2] - 2 * colours
    left = np.zeros(hsi.shape)
    left[shared] = residuals(np.dstack([colours, first, second])[shared], hsi[shared], offset=True)
    return left


def _striping(view: View, axis: int) -> Array:
    """Of the steps between neighbouring columns, relative to the bands' levels: the variance that
    both halves of a column share, the whole variance, and the shared one of the bands' mean."""
    hsi, colours, shared = _upright(view, axis)
    level = np.sqrt(np.mean(hsi[shared] ** 2, axis=0)) + 1e-300
    both = shared[:, 1:] & shared[:, :-1]
    steps = np.diff(_unexplained(hsi / level, colours, shared), axis=1) * both[..., None]
    halves = zip(np.array_split(steps, 2), np.array_split(both, 2), strict=True)
    top, bottom = (x.sum(axis=0) / np.maximum(m.sum(axis=0), 1)[:, None] for x, m in halves)
    columns, pixels = max(both.any(axis=0).sum(), 1), max(both.sum(), 1)
    repeated = np.median(np.sum(top * bottom, axis=0)) / columns
    common = top.mean(axis=1) @ bottom.mean(axis=1) / columns
    total = np.median(np.sum(steps**2, axis=(0, 1))) / pixels
    return np.asarray(np.divide([repeated, total, common], 2))


def _precision(left: Array, shared: Mask) -> Array:
    """The inverse covariance of n. Directions that stand above the noise are ground."""
    lengths = np.maximum(shared.sum(axis=0), 1)
    within = (left - left.sum(axis=0) / lengths[:, None])[shared]
    sizes = within.std(axis=0) + 1e-6
    values, vectors = np.linalg.eigh((within / sizes).T @ (within / sizes) / len(within))
    noise = max(np.median(values[values > 1e-9]), 1e-6) if (values > 1e-9).any() else 1
    ground = np.maximum(values - noise * (1 + np.sqrt(len(values) / len(within))) ** 2, 0)
    variances = noise + ground * max(lengths.max() / INDEPENDENT_PIXELS, 1)
    return np.asarray(vectors / variances @ vectors.T / np.outer(sizes, sizes))
