"""Weighing candidate covariances against each other by marginal likelihood.

For n values y ~ N(0, C), with C = Σ_k w_k·K_k + I, the log likelihood is stationary in w_k where
αᵀ·K_k·α = trace(C⁻¹·K_k), with α = C⁻¹·y. Each step multiplies w_k by the ratio of those two sides.

This is the fixed-point rule of MacKay, "Bayesian interpolation", Neural Computation 4(3), 1992,
doi:10.1162/neco.1992.4.3.415.
"""

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.regression import invert_positive


def fit_weights(kernels: Array, values: Array, steps: int) -> tuple[Array, Array]:
    """The weights w and C⁻¹, for (k, n, n) ``kernels`` and (n,) ``values``.

    The kernels start with equal shares of the variance, and a step changes a weight by at most a
    factor of 20. Stopping after a few steps keeps weakly supported kernels in the mixture, which
    predicts better than the optimum does.
    """
    flat = kernels.reshape(len(kernels), -1)
    variance = max(float(np.mean(values**2)) - 1, 0.1)
    weights = variance * len(values) / len(kernels) / (np.einsum("kii->k", kernels) + 1e-30)
    precision = _precision(kernels, weights)
    for _ in range(steps):
        dual = precision @ values
        weights *= np.clip(kernels @ dual @ dual / (flat @ precision.ravel() + 1e-30), 0.05, 20)
        precision = _precision(kernels, weights)
    return weights, precision


def _precision(kernels: Array, weights: Array) -> Array:
    covariance = np.tensordot(weights, kernels, 1)
    covariance.flat[:: len(covariance) + 1] += 1
    return invert_positive(covariance)
