"""Weighing candidate covariances against each other by marginal likelihood."""

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.inversion import invert_positive


def fit_weights(kernels: Array, values: Array, steps: int) -> tuple[Array, Array]:
    """The weights w for values ~ N(0, Σ w·kernel + I), and the inverse of that covariance.

    MacKay's fixed-point rule, from an even share of the variance. Stopping after a few steps
    keeps weakly supported kernels in the mixture, which predicts better than the optimum does.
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
