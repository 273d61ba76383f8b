"""The simplest displacement that the evidence supports: a shift, an affine map or a field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.alignment.matching import (
    Basis,
    Evidence,
    fit_shifts,
    linear_basis,
    one_shift,
    weigh,
)
from hsisr_cli.sensing.blur import TYPICAL_SOFTNESS, Blur
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.model import FieldPrior, Warp
from hsisr_cli.sensing.regression import least_gain, regress
from hsisr_cli.sensing.view import View

Model = Literal["auto", "shift", "affine", "field"]

# A field is tested on pixels that it has not seen, so it pays for only this many parameters.
_FIELD_PRICE = 2
# Of a tilt's four numbers. At the full price, a real stretch of 0.3% in a small pair is missed.
_TILT_PRICE = 3
# A rougher field or an unusual blur can also fit what is no displacement, and must gain more.
_CLEAR_GAIN = 0.02
# In coarse pixels. Resampling costs more than a smaller misplacement does.
LEAST_MOVE = 0.02
_MOST_STEPS, _FIELD_STEPS = 16, 4
# The widths of the Gaussians that soften a box, in coarse pixels, while the blur is not known.
_SHARPER, _SOFTER = (0,), (1.1, 1.6, 2.2)
PRIORS = tuple(
    FieldPrior(*prior)
    for prior in ((8, 0.15), (8, 0.5), (5, 0.4), (3, 0.25), (2, 0.15), (1.4, 0.15))
)
_MOST_ITERATIONS = 60


@dataclass(frozen=True)
class Displacement:
    """How many fine pixels further (down, across) the coarse image shows the scene."""

    shift: tuple[float, float] = (0.0, 0.0)
    warp: Warp | None = None

    @classmethod
    def from_table(cls, table: Array, field: FieldPrior | None = None) -> "Displacement":
        shift, down, across = map(tuple, table.tolist())
        return cls(shift, Warp((down, across), field) if table[1:].any() or field else None)

    @property
    def table(self) -> Array:
        """(3, 2): the shift, then the tilt."""
        return np.vstack([self.shift, (self.warp or Warp()).tilt])

    @property
    def field(self) -> FieldPrior | None:
        return self.warp.field if self.warp else None

    def moved(self, further: ArrayLike) -> "Displacement":
        down, across = np.add(self.shift, further).round(9).tolist()
        return Displacement((down + 0.0, across + 0.0), self.warp)

    def from_point(self, position: Array) -> "Displacement":
        """The same, for positions that are measured from this one."""
        return self.moved(self.at(position) - self.shift)

    def at(self, positions: Array) -> Array:
        """Everything but the field."""
        return _design(positions) @ self.table


def fit_displacement(
    views: Sequence[View], positions: Sequence[Array], start: Displacement, model: Model
) -> Displacement:
    """Refine a start that is right to about a coarse pixel.

    The views lie where the pairing puts them, with their pixels at these ``positions``.
    """
    tilted = model == "affine" or (model != "shift" and start.warp is not None)
    designs, table = [_design(each) for each in positions], start.table * [[1], [tilted], [tilted]]
    axes = [view.overlay.linear for view in views]
    first = [design @ table @ np.linalg.inv(x) for design, x in zip(designs, axes, strict=True)]
    affine, pixels = linear_basis(designs), sum(int(valid_pixels(v.hsi).sum()) for v in views)
    fit = fit_shifts(views, affine if tilted else one_shift, _MOST_STEPS, first)
    if not tilted and model != "shift":
        turned = fit_shifts(views, affine, _MOST_STEPS, fit.shifts)
        moves = list(map(np.subtract, turned.shifts, fit.shifts))
        gains = fit.unexplained - turned.unexplained > least_gain(_TILT_PRICE, pixels)
        if tilted := model == "field" or (gains and _size(moves) >= LEAST_MOVE):
            fit = turned
    terms = 3 if tilted else 1
    rows = np.concatenate([design[..., :terms].reshape(-1, terms) for design in designs])
    moved = np.concatenate([(s @ x).reshape(-1, 2) for s, x in zip(fit.shifts, axes, strict=True)])
    table = np.pad(regress(rows, moved).slopes, ((0, 3 - terms), (0, 0)))
    if model in ("shift", "affine"):
        return Displacement.from_table(table)
    prior = _best_prior(fit.evidence, affine, pixels, needed=model == "field")
    return Displacement.from_table(table, prior)


def fit_field(view: View, prior: FieldPrior) -> View:
    """The view, moved by the likeliest smooth field."""
    fit = fit_shifts([view], lambda evidence: [solve_field(evidence[0], prior)], _FIELD_STEPS)
    return view.moved(fit.shifts[0])


def unexplained_share(views: Sequence[View]) -> float:
    """How much of the sharp image's detail the coarse image leaves unexplained."""
    return float(np.exp(weigh(views)[1]))


def rough_blur(views: Sequence[View], *, by_axis: bool = False) -> Blur:
    """A softened box that is near enough to align and to screen by."""
    ratio = views[0].blur.ratio

    @cache
    def built(down: float, across: float) -> Blur:
        widths = ratio * (down or 0.1), ratio * (across or 0.1)
        return Blur.softened_box(ratio, widths) if down or across else Blur.box(ratio)

    def unexplained(widths: Array) -> float:
        return weigh([view.with_blur(built(*widths)) for view in views])[1]

    best: Array = np.full(2, TYPICAL_SOFTNESS)
    least = unexplained(best)
    for axes in np.eye(2) if by_axis else np.ones((1, 2)):
        start = best
        for ladder in _SHARPER, _SOFTER:
            for width in ladder if best is start else ():
                if (left := unexplained(np.where(axes, width, start))) > least - _CLEAR_GAIN:
                    break
                best, least = np.where(axes, width, start), left
    return built(*best)


def _best_prior(
    evidence: Sequence[Evidence], affine: Basis, pixels: int, *, needed: bool
) -> FieldPrior | None:
    @cache
    def held_out(prior: FieldPrior | None) -> float:
        """The cost of each half of the pixels under the model that the other half gives."""
        cost = 0.0
        for fold in (0, 1):
            seen = [chequerboard(each.cost.shape)[fold] for each in evidence]
            moved = map(Evidence.after, evidence, affine(list(map(Evidence.only, evidence, seen))))
            for each, half in zip(moved, seen, strict=True):
                final = each.after(solve_field(each.only(half), prior)) if prior else each
                cost += float(final.cost[~half].sum())
        return cost

    best, least = None, np.inf if needed else held_out(None)
    price = least_gain(_FIELD_PRICE, pixels)
    # Any field gains something from a middling prior or a rough one.
    if min(map(held_out, PRIORS[2::2])) > (1 - price / 4) * least:
        return None
    for prior in PRIORS:
        gain = price if best is None else _CLEAR_GAIN
        if (cost := held_out(prior)) < (1 - gain) * least:
            best, least = prior, cost
    if best is None or needed:
        return best
    return best if _size([solve_field(each, best) for each in evidence]) >= LEAST_MOVE else None


def _size(moves: Sequence[Array]) -> float:
    return float(np.sqrt(np.mean([np.mean(np.sum(move**2, axis=2)) for move in moves])))


def _design(positions: Array) -> Array:
    return np.concatenate([np.ones((*positions.shape[:-1], 1)), positions], axis=-1)


def solve_field(evidence: Evidence, prior: FieldPrior) -> Array:
    """(rows, cols, 2): the likeliest shifts."""
    from scipy.sparse.linalg import LinearOperator, cg

    down, across = (_modes(side, prior.width) for side in evidence.cost.shape)
    down = prior.spread * down
    shape = 2, down.shape[1], across.shape[1]

    def expand(amplitudes: Array) -> Array:
        return np.moveaxis(down @ amplitudes.reshape(shape) @ across.T, 0, 2)

    def project(pull: Array) -> Array:
        return np.ravel(down.T @ np.moveaxis(pull, 2, 0) @ across)

    size = int(np.prod(shape))
    normal = LinearOperator(
        (size, size), lambda x: x + project(evidence.pushed(expand(x))), dtype=float
    )
    own_stiffness = np.einsum("rcii->irc", evidence.stiffness)
    diagonal = 1 + np.ravel(down.T**2 @ own_stiffness @ across**2)
    scaling = LinearOperator((size, size), lambda x: x / diagonal, dtype=float)
    return expand(
        cg(normal, project(evidence.pull), rtol=3e-3, maxiter=_MOST_ITERATIONS, M=scaling)[0]
    )


def chequerboard(shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    """Two halves of an image, in squares of 2 × 2 pixels, to test on each what the other shows."""
    black = (np.indices(shape[:2]) // 2).sum(axis=0) % 2 == 0
    return black, ~black


@lru_cache(maxsize=16)
def _modes(length: int, width: float) -> Array:
    """(length, modes): the square root of a Gaussian covariance, without its negligible part."""
    distances = np.subtract.outer(np.arange(length), np.arange(length))
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (distances / width) ** 2))
    kept = values > 1e-4 * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))
