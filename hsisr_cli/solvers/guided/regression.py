"""Gaussian-process regression from the guide (the denoised MSI) to the spectra, in linear time.

With u(x) the whitened guide at pixel x, extended by a constant, the four kernels are

    linear      u(x)·u(x')
    non-linear  a Gaussian kernel on u and on its local mean: see `fourier_kernel`
    near        u(x)·u(x')·b(x)·b(x') times a Gaussian of the distance; b grows with brightness
    far         u(x)·u(x') times a wider Gaussian of the distance

A "tuned" constant was set by trial on the scenes of docs/results.md. Changing one moved the PSNR
of eight pairs by −0.4 to +0.1 dB, but for `NEAR_SCALE`, which loses up to 1 dB when it is doubled.

Each of the L spectral coefficients is a fine image f, of which the HSI measures

    y = H·f + noise,    f ~ N(mean, Σ_k w_k·K_k),    noise ~ N(0, I).

H is the blur and decimation. K_k is a (fine pixels, fine pixels) covariance from `kernels`. The
weights w maximise the marginal likelihood (5.8) on a sample of coarse pixels. The posterior mean is

    f = mean + Σ_k w_k·K_k·Hᵀ·α,    (Σ_k w_k·H·K_k·Hᵀ + I)·α = y − mean.

The dual coefficients α, one for each coarse pixel, come from preconditioned conjugate gradients.

Equation numbers are those of Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006,
doi:10.7551/mitpress/3206.001.0001.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.sensing.regression import invert_positive
from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.sensing.variance_components import fit_weights
from hsisr_cli.solvers.guided.kernels import (
    FeatureKernel,
    Kernel,
    LocalKernel,
    Pixels,
    fourier_kernel,
)
from hsisr_cli.solvers.subspace.reduced import Reduced

# In coarse pixels (tuned): the σ of the near and of the far Gaussian.
NEAR_SCALE = 0.8
FAR_SCALE = 4.0
# b is the brightness over its mean, plus this (tuned).
DARK_LEVEL = 0.2
# The non-linear map is learnt on mixed pixels and used on pure ones, which is a risk. So this share
# (tuned) of the result comes from a fit without it.
LINEAR_SHARE = 0.3
# The kernels are weighed on at most this many coarse pixels, taken in square clusters.
# The cost is the cube of their number.
SAMPLE_SIZE = 400
CLUSTER_SIDE = 5
# Steps of `fit_weights` (tuned), which is stopped early on purpose.
WEIGHING_STEPS = 3
# No fit is asked to be closer than this share of a coefficient's spread.
CLOSEST_FIT = 1e-3
MOST_ITERATIONS = 400
# The solver stops once the residual is this share of the noise.
TOLERANCE, TOLERANCE_WHEN_LARGE = 0.05, 0.15


class Regression(NamedTuple):
    """The fitted coefficients.

    Attributes:
        fine: (rows, cols, L), the posterior mean.
        unseen_variance: (L,), the posterior variance of a coarse pixel left out of the fit, in
            units of the noise variance.
    """

    fine: Array
    unseen_variance: Array


def regress_on_guide(reduced: Reduced, *, nonlinear: bool, local: bool) -> Regression:
    """A linear map, a ``nonlinear`` one, and levels (with ``local``, slopes too) that drift."""
    blur, affine = reduced.problem.blur, reduced.guide.affine_features()
    if reduced.problem.msi.shape[2] == 1:
        # Brightness alone cannot tell materials apart, so a flexible map learns only accidents.
        nonlinear = local = False
    maps = [FeatureKernel(lambda: iter([affine]), blur)]
    if nonlinear:
        maps.append(fourier_kernel(affine[..., :-1], blur, reduced.problem.seed))
    drifting = affine if local else affine[..., -1:]
    brightness = smooth(np.abs(reduced.problem.msi).mean(axis=2, keepdims=True), 1)
    near = drifting * (DARK_LEVEL + brightness / (brightness.mean() or 1))
    drifts = [LocalKernel(near, NEAR_SCALE, blur), LocalKernel(drifting, FAR_SCALE, blur)]
    simpler_share = LINEAR_SHARE if nonlinear else 0
    tolerance = TOLERANCE_WHEN_LARGE if reduced.problem.is_large else TOLERANCE
    return regress(reduced.coarse, reduced.shared, maps, drifts, simpler_share, tolerance)


def regress(
    coarse: Array,
    valid: Mask,
    features: Sequence[FeatureKernel],
    local: Sequence[LocalKernel],
    simpler_share: float = 0,
    tolerance: float = TOLERANCE,
) -> Regression:
    """Fit each of the L coarse images, whose noise is unit white, on its ``valid`` pixels.

    ``simpler_share`` of the result comes from a second fit without the last of the ``features``,
    or less if that one fits far worse.
    """
    kernels: list[Kernel] = [*features, *local]
    if not valid.any():
        return Regression(local[0].predict(np.zeros_like(coarse)), coarse.var(axis=(0, 1)))
    mean = coarse[valid].mean(axis=0)
    noise = np.maximum(1, CLOSEST_FIT * coarse[valid].std(axis=0))
    values = (coarse - mean) / noise * valid[..., None]

    pixels = _sample_clusters(valid)
    samples = np.array([kernel.sample(pixels) for kernel in kernels])
    fits = map_in_threads(partial(_weigh, samples), values[pixels].T)
    weights, unseen_variance = map(np.array, zip(*fits, strict=True))

    local_variance = weights[:, len(features) :] @ np.einsum("kii->ki", samples[len(features) :])
    white = 1 + local_variance.mean(axis=1) / 8
    tolerated = tolerance**2 * valid.sum() * np.sqrt(white)
    dual = _solve(_Covariance(features, local, weights, white, valid), values, tolerated)
    duals = [dual] * len(kernels)
    if simpler_share:
        last = len(features) - 1
        simpler = _Covariance(features[:last], local, np.delete(weights, last, 1), white, valid)
        second = _solve(simpler, values, tolerated / simpler_share**2)
        # Under unit noise, a fit's dual coefficients are its residuals.
        share = np.minimum(simpler_share, _dot(dual, dual) / (_dot(second, second) + 1e-30))
        duals = [(1 - share) * dual + share * second] * len(kernels)
        duals[last] = (1 - share) * dual
    terms = zip(kernels, duals, weights.T, strict=True)
    fine = sum(kernel.predict(dual * weight * noise) for kernel, dual, weight in terms)
    return Regression(fine + mean, unseen_variance * noise**2)


def _weigh(samples: Array, values: Array) -> tuple[Array, float]:
    """The kernels' weights, and the median leave-one-out variance (5.12) without the noise."""
    weights, precision = fit_weights(samples, values, WEIGHING_STEPS)
    return weights, float(np.median(1 / np.diag(precision) - 1))


def _sample_clusters(valid: Mask) -> Pixels:
    """Valid pixels in clusters spread over the image, so that near and far pairs both occur."""
    rows, cols = np.nonzero(valid)
    cluster = rows // CLUSTER_SIDE * valid.shape[1] + cols // CLUSTER_SIDE
    golden_ratio = (1 + 5**0.5) / 2
    order = np.unique(cluster, return_inverse=True)[1] * golden_ratio % 1
    chosen = np.argsort(order, kind="stable")[:SAMPLE_SIZE]
    return rows[chosen], cols[chosen]


class _Covariance:
    """Σ weight·kernel + I over the valid pixels, one for each coefficient, as a sum M + N.

    M is the feature kernels plus white noise of variance ``white``, which stands in for the other
    terms. It is the preconditioner, and is inverted through Woodbury's identity. Images are rows
    of (coefficients, pixels).
    """

    def __init__(
        self,
        features: Sequence[FeatureKernel],
        local: Sequence[LocalKernel],
        weights: Array,
        white: Array,
        valid: Mask,
    ) -> None:
        self._local, self._white, self._valid = local, white[:, None], valid
        self._local_weights = weights[:, len(features) :]
        table = np.concatenate([kernel.coarse for kernel in features], axis=2) * valid[..., None]
        self._table = table.reshape(valid.size, -1)
        sizes = [kernel.coarse.shape[2] for kernel in features]
        gram = self._table.T @ self._table
        ridges = white[:, None] / np.repeat(weights[:, : len(features)], sizes, axis=1)
        ridges += 1e-12 * np.diag(gram)
        self._inner = [invert_positive(gram + np.diag(ridge)) for ridge in ridges]

    def precondition(self, images: Array, columns: Indices) -> Array:
        """M⁻¹ times each."""
        seen = zip(columns, images @ self._table, strict=True)
        explained = np.array([self._inner[column] @ row for column, row in seen]) @ self._table.T
        return np.asarray((images - explained) / self._white[columns])

    def rest(self, images: Array, columns: Indices) -> Array:
        """N times each."""
        products = (1 - self._white[columns]) * images
        for image, product, weights in zip(
            images, products, self._local_weights[columns], strict=True
        ):
            plane, terms = image.reshape(self._valid.shape), zip(self._local, weights, strict=True)
            product += np.ravel(
                sum(kernel.apply(plane * weight) for kernel, weight in terms) * self._valid
            )
        return products


def _solve(covariance: _Covariance, values: Array, tolerated: Array) -> Array:
    """Conjugate gradients for every coefficient at once, until each squared residual is tolerated.

    The strongest coefficients need many more steps than the rest, which drop out as they finish.
    M times the direction follows from the residuals, so M itself is never applied.
    """
    residual = np.array(values.reshape(-1, values.shape[2]).T, order="C")
    dual, direction, weighted = np.zeros((3, *residual.shape))
    columns: Indices = np.arange(len(residual))
    previous: Array = np.ones((len(columns), 1))
    for _ in range(MOST_ITERATIONS):
        if not (unfinished := np.vecdot(residual, residual) > tolerated[columns]).all():
            columns, previous = columns[unfinished], previous[unfinished]
            residual, direction, weighted = (x[unfinished] for x in (residual, direction, weighted))
        if not len(columns):
            break
        preconditioned = covariance.precondition(residual, columns)
        progress = np.vecdot(residual, preconditioned)[:, None]
        direction = preconditioned + progress / previous * direction
        weighted = residual + progress / previous * weighted
        product = weighted + covariance.rest(direction, columns)
        step, previous = progress / np.vecdot(direction, product)[:, None], progress
        dual[columns] += step * direction
        residual -= step * product
    return np.asarray(dual).T.reshape(values.shape)


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ijk,ijk->k", first, second))
