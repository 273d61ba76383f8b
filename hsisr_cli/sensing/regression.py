"""Regressing one image on the other: the fit, its features, and what it must gain to count."""

from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.resampling import mix_channels

# Enough for a broad sharp band to span several bins, and few enough for a quick regression.
MOST_BINS = 32
# Each fitted number must remove this share of the unexplained variance, however many pixels show
# it, because real sensors' errors are not independent of each other.
SHARE_PER_PARAMETER = 0.005
# It must also remove the variance of this many pixels. Chance removes that of one if errors are
# independent, and of up to five on the real pairs that were tried.
PIXELS_PER_PARAMETER = 7.5


class LinearMap(NamedTuple):
    """x ↦ x @ slopes + offset."""

    slopes: Array
    offset: Array

    def __call__(self, predictors: Array) -> Array:
        return np.asarray(predictors @ self.slopes.astype(predictors.dtype) + self.offset)


class Components(NamedTuple):
    """Some leading directions of spectra: the (S, L) map to them, and the (L, S) map back."""

    forward: Array
    back: Array

    @classmethod
    def of(cls, table: Array, count: int = 10) -> "Components":
        forward = whitener(table, count, 1e-8)
        return cls(forward, regress(table @ forward, table).slopes)


def regress(
    predictors: Array,
    targets: Array,
    *,
    weights: Array | None = None,
    penalty: Array | float = 0,
    offset: bool = False,
    nonnegative: bool = False,
) -> LinearMap:
    """The B and c that minimise Σ w·‖y − x·B − c‖² + trace(Bᵀ·P·B) over the rows of two tables.

    A ``penalty`` that is a number is a ridge, as a share of the predictors' mean sum of squares.
    ``nonnegative`` slopes need a penalty.
    """
    middle: Array = np.zeros(predictors.shape[1])
    level: Array = np.zeros(targets.shape[1])
    if offset:
        middle, level = (np.average(x, axis=0, weights=weights) for x in (predictors, targets))
        predictors, targets = predictors - middle, targets - level
    weighted = predictors.T if weights is None else predictors.T * weights
    gram, cross = weighted @ predictors, weighted @ targets
    if not np.ndim(penalty):
        penalty = (penalty * np.trace(gram) / len(gram) + 1e-30) * np.eye(len(gram))
    gram = gram + penalty
    if nonnegative:
        from scipy.optimize import nnls

        root = np.linalg.cholesky(gram)
        columns = np.linalg.solve(root, cross).T
        slopes = np.transpose([nnls(root.T, each, maxiter=30 * len(each))[0] for each in columns])
    else:
        # Scaled, so that what counts as singular does not depend on the predictors' units.
        sizes = np.sqrt(np.diag(gram))[:, None]
        scaled = gram / sizes / sizes.T + 1e-12 * np.eye(len(gram))
        slopes = np.linalg.solve(scaled, cross / sizes) / sizes
    return LinearMap(slopes, level - middle @ slopes)


def residuals(predictors: Array, targets: Array, *, offset: bool = False) -> Array:
    """What a plain `regress` leaves of the targets."""
    return targets - regress(predictors, targets, offset=offset)(predictors)


def fit_mixtures(spectra: Array, colours: Array, weights: Array | None = None) -> LinearMap:
    """Each colour as a mixture of bands. That suits rare materials, and imitates no cloud."""
    return regress(spectra, colours, weights=weights, penalty=1e-5, offset=True, nonnegative=True)


def least_gain(parameters: float, pixels: int) -> float:
    """How far this many fitted numbers must lower the log of the unexplained variance."""
    return parameters * SHARE_PER_PARAMETER + chance_gain(parameters, pixels)


def chance_gain(parameters: float, pixels: int) -> float:
    """The part of `least_gain` that more pixels make smaller."""
    return parameters * PIXELS_PER_PARAMETER / max(pixels, 1)


def bin_matrix(bands: int, most: int = MOST_BINS) -> Array:
    """(bands, bins): means of runs of neighbouring bands. A sharp band is near a mix of them."""
    count = min(bands, most)
    members = np.equal.outer(np.arange(bands) * count // bands, np.arange(count))
    return np.asarray(members / members.sum(axis=0))


def binned(image: Array) -> Array:
    """The image with its bands averaged into at most `MOST_BINS` bins."""
    return mix_channels(image, bin_matrix(image.shape[-1])).astype(np.float64)


def whitener(table: Array, count: int, ridge: float = 1e-4) -> Array:
    """(columns, ≤ count): the map to a table's leading directions, each at about unit size.

    The columns' units do not matter. Directions weaker than ``ridge`` times the first stay small.
    """
    moments = table.T @ table / max(len(table), 1)
    sizes = np.sqrt(np.diag(moments))
    sizes = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(moments / np.outer(sizes, sizes))
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    return np.asarray(vectors / sizes[:, None] / np.sqrt(values + ridge * values[0] + 1e-12))


def robust_spread(table: Array) -> Array:
    """Each column's standard deviation about zero, from its median absolute value (MAD)."""
    # Sorting along memory is several times quicker than NumPy's median.
    sizes = np.sort(np.abs(table.T, order="C"))
    return np.asarray(
        1.4826 / 2 * (sizes[..., (len(table) - 1) // 2] + sizes[..., len(table) // 2])
    )


def invert_positive(matrices: Array) -> Array:
    """The inverse of a matrix, or of each in a stack, in a fraction of NumPy's time.

    SciPy's would do for one matrix, but it takes no stacks and wakes a second pool of BLAS threads.
    """
    root = _invert_triangle(np.linalg.cholesky(matrices))
    return root.mT @ root


def _invert_triangle(lower: Array) -> Array:
    """By halves, so that matrix products do the work."""
    side = lower.shape[-1]
    if side == 1:
        return 1 / lower
    if lower.ndim == 2 and side <= 32:
        return np.linalg.inv(lower)
    first, second = slice(side // 2), slice(side // 2, side)
    inverse = np.zeros_like(lower)
    top = inverse[..., first, first] = _invert_triangle(lower[..., first, first])
    bottom = inverse[..., second, second] = _invert_triangle(lower[..., second, second])
    inverse[..., second, first] = -bottom @ (lower[..., second, first] @ top)
    return inverse
