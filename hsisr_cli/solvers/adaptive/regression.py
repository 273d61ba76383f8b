"""Gaussian-process regression from the fine grid to the HSI's coefficients, in linear time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsisr_cli.cube import Array, Mask
from hsisr_cli.sensing.variance_components import fit_weights
from hsisr_cli.solvers.adaptive.kernels import FeatureKernel, Kernel, LocalKernel, Pixels

# The kernels are weighed on at most this many coarse pixels, taken in square clusters.
SAMPLE_SIZE = 400
CLUSTER_SIDE = 5
WEIGHING_STEPS = 3
# No fit is asked to be closer than this share of a coefficient's spread.
CLOSEST_FIT = 1e-3
MOST_ITERATIONS = 40
# The solver stops once the residual is this share of the noise.
TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Regression:
    """The fitted coefficients.

    Attributes:
        fine: (rows, cols, L), the posterior mean.
        unseen_variance: (L,), the posterior variance of a coarse pixel left out of the fit, in
            units of the noise variance.
    """

    fine: Array
    unseen_variance: Array


def regress(
    coarse: Array, valid: Mask, features: Sequence[FeatureKernel], local: Sequence[LocalKernel]
) -> Regression:
    """Fit each of the L coarse images, whose noise is unit white, on its ``valid`` pixels."""
    kernels: list[Kernel] = [*features, *local]
    if not valid.any():
        return Regression(local[0].predict(np.zeros_like(coarse)), coarse.var(axis=(0, 1)))
    mean = coarse[valid].mean(axis=0)
    noise = np.maximum(1, CLOSEST_FIT * coarse[valid].std(axis=0))
    values = (coarse - mean) / noise * valid[..., None]

    pixels = _sample_clusters(valid)
    samples = np.array([kernel.sample(pixels) for kernel in kernels])
    fits = (fit_weights(samples, column, WEIGHING_STEPS) for column in values[pixels].T)
    weights, precision = map(np.array, zip(*((w, np.diag(p).copy()) for w, p in fits), strict=True))

    local_variance = weights[:, len(features) :] @ np.einsum("kii->ki", samples[len(features) :])
    dual = _solve(values, valid, kernels, weights, features, 1 + local_variance.mean(axis=1) / 2)
    fine = sum(
        kernel.predict(dual * w * noise) for kernel, w in zip(kernels, weights.T, strict=True)
    )
    return Regression(
        fine + mean,
        unseen_variance=np.median(1 / precision - 1, axis=1) * noise**2,
    )


def _sample_clusters(valid: Mask) -> Pixels:
    """Valid pixels in clusters spread over the image, so that near and far pairs both occur."""
    rows, cols = np.nonzero(valid)
    cluster = rows // CLUSTER_SIDE * valid.shape[1] + cols // CLUSTER_SIDE
    golden_ratio = (1 + 5**0.5) / 2
    order = np.unique(cluster, return_inverse=True)[1] * golden_ratio % 1
    chosen = np.argsort(order, kind="stable")[:SAMPLE_SIZE]
    return rows[chosen], cols[chosen]


def _solve(
    values: Array,
    valid: Mask,
    kernels: Sequence[Kernel],
    weights: Array,
    features: Sequence[FeatureKernel],
    white: Array,
) -> Array:
    """(Σ weight·kernel + I)⁻¹ values, for every coefficient at once, by conjugate gradients.

    The preconditioner holds the feature kernels exactly, through Woodbury's identity, and stands
    ``white`` noise in for the rest.
    """
    mask = valid[..., None]
    table = np.concatenate([kernel.coarse * mask for kernel in features], axis=2)
    table = table.reshape(valid.size, -1)
    priors = np.repeat(weights[:, : len(features)], [k.coarse.shape[2] for k in features], axis=1)
    gram = table.T @ table
    ridges = white[:, None] / priors + 1e-12 * np.diag(gram)
    inner = np.array([np.linalg.inv(gram + np.diag(ridge)) for ridge in ridges])

    def precondition(residual: Array) -> Array:
        flat = residual.reshape(valid.size, -1)
        explained = table @ (inner @ (flat.T @ table)[..., None])[..., 0].T
        return np.reshape((flat - explained) / white, residual.shape)

    def dot(first: Array, second: Array) -> Array:
        return np.asarray(np.einsum("ijk,ijk->k", first, second))

    dual, residual = np.zeros_like(values), values.copy()
    direction = precondition(residual)
    progress = dot(residual, direction)
    for _ in range(MOST_ITERATIONS):
        if np.all(dot(residual, residual) <= TOLERANCE**2 * valid.sum() * np.sqrt(white)):
            break
        parts = (kernel.apply(direction * w) for kernel, w in zip(kernels, weights.T, strict=True))
        product = sum(parts, direction) * mask
        step = progress / (dot(direction, product) + 1e-300)
        dual += step * direction
        residual -= step * product
        preconditioned, previous = precondition(residual), progress
        progress = dot(residual, preconditioned)
        direction = preconditioned + progress / (previous + 1e-300) * direction
    return dual
