"""Fitting one network to a whole image by alternating least squares: the paper's Algorithm 1.

X is the network (1) of the spatial factors U₁ … U_d and the spectral factor W, the paper's U_{d+1}.
`network.Structure` gives their shapes, and `Images` and `Settings` the other symbols. It minimises

    ½‖msi − X·Rᵀ‖² + (λ/2)‖hsi − X with Q for U₁‖² + (μ/2)(‖Q‖² + Σ‖U_t‖²) + ½ trace(Wᵀ·graph·W)
        + (ν/2)‖W‖².

The first line is equation (5), with λ on the HSI's term, where (6), (10) and (12) have it. The
second line is for `hctr`, and is zero for `fctn-paper`.

    Algorithm 1  Factor       Equations   Solved by
    lines 5, 6   Q and U₁     (7), (9)    solve_ridge; the λ in (9) is left out, as (8) requires
    line 8       U₂ … U_d     (11)        solve_ridge
    line 10      W            (13)        SpectralEquation

The paper's design matrices O (for the MSI) and H (for the HSI) are never formed. `Observation`
gives their Gram matrices, and their products with the data. To be solved for, a factor is unfolded
to (mode, k), where k is the product of its ranks. ``gram`` is then (k, k), and ``correlation`` is
(mode, k). Only a Gram matrix's upper triangle is read, and it is overwritten.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.fctn.network import Network, as_matrix
from hsisr_cli.solvers.fctn.normal_equations import Gram, Observation, sum_of_joins

# NumPy and SciPy each have a pool of BLAS threads, which stall each other when used in turn. Only
# from this side on does SciPy's Cholesky factorisation save more than that costs.
LARGE_SYSTEM = 1000
# A ridge below this share of the trace would be lost in rounding.
SMALLEST_RIDGE = 1e-13
# The relative residual and the most steps of conjugate gradients, as in the authors' program.
CG_TOLERANCE = 2e-6
CG_STEPS = 100


@dataclass(frozen=True, eq=False)
class Images:
    """What the network is fitted to. Its channels may be bands, or any basis of spectra.

    Attributes:
        hsi: (rows / ratio, cols / ratio, channels).
        msi: (rows, cols, s).
        response: (s, channels).
        blur: The network holds the block mean. For any other blur, each sweep first adds
            (block mean − blur) of the current cube to the HSI.
    """

    hsi: Array
    msi: Array
    response: Array
    blur: Blur


@dataclass(frozen=True, eq=False)
class Settings:
    """The objective's weights.

    Attributes:
        hsi_weight: λ.
        ridge: μ, which must be positive.
        spectral_ridge: ν.
        graph: A positive semi-definite (channels, channels) matrix: β times the Laplacian.
        tied_sweeps: For this many sweeps at the start, Q is held to the block mean of U₁.
    """

    sweeps: int
    hsi_weight: float
    ridge: float
    spectral_ridge: float = 0
    graph: Array | None = None
    tied_sweeps: int = 0


def fit(images: Images, start: Network, settings: Settings) -> Network:
    """The network after all the sweeps."""
    return deque(chain([start], sweeps(images, start, settings)), maxlen=1).pop()


def sweeps(images: Images, start: Network, settings: Settings) -> Iterator[Network]:
    """The network after each sweep."""
    network, structure, blur, response = start, start.structure, images.blur, images.response
    layout, weight, ridge = structure.tensorisation, settings.hsi_weight, settings.ridge
    msi, hsi = layout.to_tensor(images.msi), layout.coarse(blur.ratio).to_tensor(images.hsi)
    spectral_equation = SpectralEquation(response, settings.graph, settings.spectral_ridge)
    grams = {t: Gram.of(structure, t, start.factors[t]) for t in range(1, structure.size - 1)}
    # Kept from sweep to sweep: for the largest, fresh memory takes longer than filling it.
    matrices = {t: np.zeros((start.factors[t][0].size,) * 2) for t in grams}
    for done in range(settings.sweeps):
        # A random start says nothing about the scene's edges.
        if done and not blur.is_block_mean:
            weights, spectra = network.separate()
            excess = Blur.box(blur.ratio).degrade(weights) - blur.degrade(weights)
            hsi = layout.coarse(blur.ratio).to_tensor(images.hsi + excess @ spectra)
        u, q = list(network.factors), network.coarse_factor
        seen = np.tensordot(response, u[-1], 1)  # the paper's U_{d+1} × R
        fine = Observation(structure, msi, [*u[:-1], seen], grams.values())
        coarse = Observation(structure, hsi, [q, *u[1:]], grams.values())

        # Lines 5 and 6.
        hsi_equation = weight * coarse.gram(), weight * coarse.correlation()
        if done < settings.tied_sweeps:
            blocks = layout.blocks(fine.correlation(), blur.ratio)
            first, mean = solve_tied((fine.gram(), blocks), hsi_equation, ridge)
        else:
            first = solve_ridge(fine.gram(), fine.correlation(), ridge)
            mean = solve_ridge(*hsi_equation, ridge)
        u[0], q = first.reshape(u[0].shape), mean.reshape(q.shape)
        fine.advance(u[0], Gram.of(structure, 0, u[0]))
        coarse.advance(q, Gram.of(structure, 0, q))

        # Line 8.
        for t, matrix in matrices.items():
            gram = sum_of_joins([(1.0, *fine.sides), (weight, *coarse.sides)])
            correlation = fine.correlation() + weight * coarse.correlation()
            u[t] = solve_ridge(gram.upper_triangle(matrix), correlation, ridge).reshape(u[t].shape)
            grams[t] = Gram.of(structure, t, u[t])
            fine.advance(u[t], grams[t])
            coarse.advance(u[t], grams[t])

        # Line 10.
        correlation = response.T @ fine.correlation() + weight * coarse.correlation()
        equation = fine.gram(), weight * coarse.gram(), correlation
        u[-1] = spectral_equation.solve(*equation, as_matrix(u[-1])).reshape(u[-1].shape)
        yield (network := Network(structure, tuple(u), q))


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
