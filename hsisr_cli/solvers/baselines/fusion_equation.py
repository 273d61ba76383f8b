"""The least-squares step of the splitting methods: the cube that fits both images and a prior."""

from typing import Any

import numpy as np
from scipy import sparse

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import filter_axes, mix_channels
from hsisr_cli.solvers.baselines.observations import Observations
from hsisr_cli.solvers.fctn.updates import conjugate_gradients

# The relative residual and the most steps of conjugate gradients, for a blur that is not separable.
TOLERANCE = 1e-7
MOST_STEPS = 200


class FusionEquation:
    """Minimises ‖hsi − HX‖² + msi_weight·‖msi − XRᵀ‖² + penalty·‖X − prior‖² over X.

    The last two terms are solved pixel by pixel, giving X₀. What remains is X = X₀ + HᵀK, with
    KΓ + HHᵀK = hsi − HX₀ and Γ = msi_weight·RᵀR + penalty·I. That is a Sylvester equation on the
    coarse grid alone, and unlike the usual closed form it is safe in single precision.
    """

    def __init__(self, observed: Observations, msi_weight: float) -> None:
        self._hsi, self._blur = observed.hsi, observed.blur
        self._msi = np.sqrt(msi_weight) * observed.msi
        self._response = np.sqrt(msi_weight) * observed.response
        values, self._axes = np.linalg.eigh(self._response.T @ self._response)
        self._values = np.maximum(values, 0)
        self._coarse = _CoarseSystem(observed.blur, *observed.msi.shape[:2])

    def solve(self, prior: Array, penalty: float) -> Array:
        """The minimiser, in the prior's precision."""
        cube = prior + mix_channels(
            self._msi.astype(prior.dtype) - mix_channels(prior, self._response.T),
            spectral_gain(self._response, penalty),
        )
        residual = mix_channels(self._hsi - self._blur.degrade(cube), self._axes)
        correction = self._coarse.solve(residual, self._values + penalty)
        cube += self._blur.adjoint(mix_channels(correction, self._axes.T).astype(cube.dtype))
        return cube


def spectral_gain(response: Array, penalty: float) -> Array:
    """The G for which x + (z − xRᵀ)G minimises ‖z − yRᵀ‖² + penalty·‖y − x‖² over y."""
    left, values, right = np.linalg.svd(response, full_matrices=False)
    gain: Array = left * (values / (values**2 + penalty)) @ right
    return gain


class _CoarseSystem:
    """Solves (HHᵀ + shift·I)k = image on the coarse grid, with one shift for each channel."""

    def __init__(self, blur: Blur, rows: int, cols: int) -> None:
        terms = blur.separable_terms(rows, cols)
        down, across = (np.linalg.eigh((axis @ axis.T).toarray()) for axis in terms[0])
        self._axes = down[1], across[1]
        self._values = np.maximum(np.outer(down[0], across[0]), 0)[..., None]
        self._gram: Any = None
        if len(terms) > 1:
            operator: Any = sum(sparse.kron(*term, format="csr") for term in terms)
            self._gram = operator @ operator.T

    def solve(self, images: Array, shifts: Array) -> Array:
        down, across = self._axes

        def separable(images: Array) -> Array:
            """Exact for the blur's largest separable term."""
            spectrum = filter_axes(images, down.T, across.T)
            return filter_axes(spectrum / (self._values + shifts), down, across)

        def multiply(images: Array) -> Array:
            pixels = images.reshape(-1, len(shifts))
            return np.asarray(self._gram @ pixels + shifts * pixels)

        if self._gram is None:
            return separable(images)
        return conjugate_gradients(multiply, separable, images, rtol=TOLERANCE, maxiter=MOST_STEPS)
