"""Solving the normal equations of one factor: the paper's (7), (9), (11) and (13).

The factor is unfolded to (mode, k), where k is the product of its ranks. ``gram`` is (k, k), and
``correlation`` is (mode, k). Only a Gram matrix's upper triangle is read, and it is overwritten.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hsisr_cli.raster import Array

# NumPy and SciPy each have a pool of BLAS threads, which stall each other when used in turn. Only
# from this side on does SciPy's Cholesky factorisation save more than that costs.
LARGE_SYSTEM = 1000
# A ridge below this share of the trace would be lost in rounding.
SMALLEST_RIDGE = 1e-13
# The relative residual and the most steps of conjugate gradients, as in the authors' program.
CG_TOLERANCE = 2e-6
CG_STEPS = 100


def solve_ridge(gram: Array, correlation: Array, ridge: float) -> Array:
    """The factor U with U·(gram + ridge·I) = correlation."""
    gram[np.diag_indices_from(gram)] += max(ridge, SMALLEST_RIDGE * np.trace(gram))
    if len(gram) < LARGE_SYSTEM:
        return np.linalg.solve(_mirrored(gram), correlation.T).T
    from scipy.linalg import cho_factor, cho_solve

    cholesky = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(cho_solve(cholesky, correlation.T, check_finite=False).T)


def solve_tied(
    fine: tuple[Array, Array], coarse: tuple[Array, Array], ridge: float
) -> tuple[Array, Array]:
    """The first factor and its block mean, from each image's (gram, correlation).

    The fine correlation is laid out by `Tensorisation.blocks`, and so is the result. The means of
    the blocks and the detail within them are orthogonal, so each has an equation of its own.
    """
    (fine_gram, blocks), (coarse_gram, coarse_correlation) = fine, coarse
    area, side = blocks.shape[1] ** 2, len(fine_gram)
    means = blocks.mean(axis=(1, 3), keepdims=True)
    mean = solve_ridge(
        fine_gram + coarse_gram / area,
        means.reshape(-1, side) + coarse_correlation / area,
        ridge * (1 + 1 / area),
    )
    detail = solve_ridge(fine_gram, (blocks - means).reshape(-1, side), ridge)
    return detail.reshape(blocks.shape) + mean.reshape(means.shape), mean


class SpectralEquation:
    """Equation (13): RᵀR·W·fine + W·coarse + graph·W + ridge·W = correlation.

    ``fine`` is the MSI's Gram matrix, and ``coarse`` is λ times the HSI's.
    """

    def __init__(self, response: Array, graph: Array | None, ridge: float) -> None:
        self._metric = response.T @ response
        self._gains, self._directions = np.linalg.eigh(self._metric)
        self._graph = graph
        self._ridge = ridge

    def solve(self, fine: Array, coarse: Array, correlation: Array, current: Array) -> Array:
        """A step from ``current``, so that what the data leave undetermined stays as it is."""
        fine, coarse = _mirrored(fine), _mirrored(coarse) + self._ridge * np.eye(len(coarse))

        def without_graph(factor: Array) -> Array:
            return self._metric @ factor @ fine + factor @ coarse

        if (graph := self._graph) is None:
            return current + self._inverse(fine, coarse)(correlation - without_graph(current))
        typical = np.trace(graph) / len(graph) * np.eye(len(coarse))
        return conjugate_gradients(
            lambda factor: without_graph(factor) + graph @ factor,
            self._inverse(fine, coarse + typical),
            correlation,
            x0=current.ravel(),
            rtol=CG_TOLERANCE,
            maxiter=CG_STEPS,
        )

    def _inverse(self, fine: Array, coarse: Array) -> Callable[[Array], Array]:
        """The inverse of W ↦ RᵀR·W·fine + W·coarse, by diagonalising all three matrices."""
        floor = SMALLEST_RIDGE * np.trace(self._gains[-1] * fine + coarse) + np.finfo(float).tiny
        values, vectors = np.linalg.eigh(coarse)
        whitening = vectors / np.sqrt(np.maximum(values, floor))
        values, vectors = np.linalg.eigh(whitening.T @ fine @ whitening)
        left, right = self._directions, whitening @ vectors
        scales = 1 + np.abs(np.outer(self._gains, values))
        return lambda residual: left @ (left.T @ residual @ right / scales) @ right.T


def conjugate_gradients(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    target: Array,
    **limits: Any,
) -> Array:
    """SciPy's `cg`, for functions of arrays of the target's shape."""
    from scipy.sparse.linalg import LinearOperator, cg

    def operator(function: Callable[[Array], Array]) -> LinearOperator:
        shape = (target.size, target.size)
        return LinearOperator(shape, lambda x: function(x.reshape(target.shape)), dtype=float)

    solution, _ = cg(operator(apply), target.ravel(), M=operator(precondition), **limits)
    return np.reshape(solution, target.shape)


def _mirrored(upper: Array) -> Array:
    return np.where(np.tri(len(upper), dtype=bool), upper.T, upper)
