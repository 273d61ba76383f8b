"""One sweep of alternating least squares, for many small tensor networks at once.

Equation numbers are those of Jin, Liu, Yang and Wu (2022), cited in `hsisr_cli.solvers.fctn`.

A patch is one coarse pixel with its n = ratio² fine pixels. A group of N patches with C channels
is a tensor with the modes (pixel, patch, channel). With d = 2 and r₁₃ = 1, the network (1) is

    X_j = U₁·G_j·Wᵀ    for the patches j = 1 … N.

    Symbol  Shape       In the paper  In the code
    U₁      (n, r₁₂)    U₁            patterns
    q       (1, r₁₂)    Q             the mean row of U₁, which is the block mean
    G_j     (r₁₂, r₂₃)  slices of U₂  cores
    W       (C, r₂₃)    U₃            spectra
    Z_j     (n, s)      Z             msi, with s sharp bands
    y_j     (1, C)      Y             hsi
    R       (s, C)      R             response
    L       (C, C)      β·L_S         graphs
    λ_j     number      λ             hsi_weights: zero where the coarse pixel is missing
    μ       number      μ             ridge

The objective is (5), with λ on the HSI's term, where the paper's updates have it:

    ½ Σ_j ‖Z_j − U₁·G_j·Wᵀ·Rᵀ‖² + ½ Σ_j λ_j·‖y_j − q·G_j·Wᵀ‖²
        + ½ trace(Wᵀ·L·W) + (μ/2)·(‖U₁‖² + ‖q‖² + Σ_j ‖G_j‖²).

    Algorithm 1  Factor    Equations   Function
    lines 5, 6   Q and U₁  (6) to (9)  _solve_patterns
    line 8       U₂        (10), (11)  _solve_cores
    line 10      U₃        (12), (13)  _solve_spectra

It differs from the paper in two ways. Q is tied to U₁, so the two are solved together. And (13)
is solved exactly, not by conjugate gradients. `engine` gives the same factors, one group at a time.

Every array but the response has the groups along its first axis. The patches lie between the other
two modes, so that a factor multiplies a whole group in one matrix product, from either side.
"""

from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array


class Groups(NamedTuple):
    """The data that the networks are fitted to.

    Attributes:
        msi: Z, as (groups, n, N, s).
        hsi: y, as (groups, N, C).
        hsi_weights: λ_j, as (groups, N). Within a group, those that are not zero are equal.
        response: R.
    """

    msi: Array
    hsi: Array
    hsi_weights: Array
    response: Array


class Graphs(NamedTuple):
    """L, by its (groups, C) eigenvalues, all positive, and its (groups, C, C) eigenvectors."""

    values: Array
    vectors: Array


class Networks(NamedTuple):
    """The factors.

    Attributes:
        patterns: U₁, as (groups, n, r₁₂): a spatial basis for the patches.
        cores: G, as (groups, r₁₂, N, r₂₃): each patch's coefficients in the two bases.
        spectra: W, as (groups, C, r₂₃): a spectral basis.
    """

    patterns: Array
    cores: Array
    spectra: Array

    def patches(self) -> Array:
        """X, as (groups, N, n, C)."""
        coefficients = _from_left(self.patterns, self.cores).swapaxes(1, 2)
        return _from_right(coefficients, self.spectra.mT)


def sweep(groups: Groups, networks: Networks, graphs: Graphs, ridge: float) -> Networks:
    """Minimise the objective over U₁, then over G, then over W."""
    patterns = _solve_patterns(groups, networks, ridge)
    cores = _solve_cores(groups, patterns, networks.spectra, ridge)
    return Networks(patterns, cores, _solve_spectra(groups, patterns, cores, graphs))


def _from_left(matrices: Array, tensors: Array) -> Array:
    """The product with each patch of (groups, rows, N, columns)."""
    product = matrices @ tensors.reshape(*tensors.shape[:2], -1)
    return product.reshape(*product.shape[:2], *tensors.shape[2:])


def _from_right(tensors: Array, matrices: Array) -> Array:
    product = tensors.reshape(len(tensors), -1, tensors.shape[3]) @ matrices
    return product.reshape(*tensors.shape[:3], -1)


def _sum_of_outer(first: Array, second: Array) -> Array:
    """Σ_j A_j·B_jᵀ."""
    left, right = (x.reshape(*x.shape[:2], -1) for x in (first, second))
    return np.asarray(left @ right.mT)


def _sum_of_inner(first: Array, second: Array) -> Array:
    """Σ_j A_jᵀ·B_j."""
    left, right = (x.reshape(len(x), -1, x.shape[3]) for x in (first, second))
    return np.asarray(left.mT @ right)


def _solve_patterns(groups: Groups, networks: Networks, ridge: float) -> Array:
    """U₁ and q: equations (7) and (9), joined by the tie between them.

    The MSI gives A = Σ_j G_j·Wᵀ·Rᵀ·R·W·G_jᵀ + μI and B = Σ_j Z_j·R·W·G_jᵀ, whose mean row is b.
    The mean row of U₁ and the rest of it are orthogonal, so each has its own equation:

        (U₁ − q)·A = B − b,
        q·(n·A + Σ_j λ_j·G_j·Wᵀ·W·G_jᵀ + μI) = n·b + Σ_j λ_j·y_j·W·G_jᵀ.
    """
    _, cores, spectra = networks
    pixels, ridges = groups.msi.shape[1], ridge * np.eye(cores.shape[1])
    design = _from_right(cores, (groups.response @ spectra).mT)  # the paper's Oᵀ
    gram = _sum_of_outer(design, design) + ridges  # A
    correlation = _sum_of_outer(design, groups.msi)  # Bᵀ

    weights = groups.hsi_weights.repeat(cores.shape[3], axis=1)
    weighted = cores * weights.reshape(len(cores), 1, *cores.shape[2:])
    hsi_gram = _sum_of_outer(weighted, _from_right(cores, spectra.mT @ spectra))
    total = correlation.sum(axis=2, keepdims=True)  # n·bᵀ
    mean = np.linalg.solve(
        pixels * gram + hsi_gram + ridges,
        total + _sum_of_outer(weighted, (groups.hsi @ spectra)[:, None]),
    )
    return np.asarray(np.linalg.solve(gram, correlation - total / pixels) + mean).mT


def _solve_cores(groups: Groups, patterns: Array, spectra: Array, ridge: float) -> Array:
    """Each G_j: equation (11), which here is

        U₁ᵀ·U₁·G_j·Wᵀ·Rᵀ·R·W + μ·G_j + λ_j·qᵀ·q·G_j·Wᵀ·W = U₁ᵀ·Z_j·R·W + λ_j·qᵀ·y_j·W.

    Without the HSI's terms, it is diagonal in the eigenvectors of U₁ᵀ·U₁ and of Wᵀ·Rᵀ·R·W. The
    HSI sees only the r₂₃ numbers q·G_j, so Woodbury's identity adds it by a system of that size.
    """
    msi_spectra = groups.response @ spectra
    (left_values, left), (right_values, right) = map(
        np.linalg.eigh, (patterns.mT @ patterns, msi_spectra.mT @ msi_spectra)
    )
    # From here on, everything is in those two eigenbases.
    inverse = 1 / (np.abs(left_values[:, :, None] * right_values[:, None]) + ridge)
    patterns, spectra = patterns @ left, spectra @ right
    mean = patterns.mean(axis=1, keepdims=True)
    cores = _from_left(patterns.mT, groups.msi) @ (
        (msi_spectra @ right)[:, None] * inverse[:, :, None]
    )

    gram, weight = spectra.mT @ spectra, groups.hsi_weights.max(axis=1)[:, None, None]
    residual = groups.hsi @ spectra - _from_left(mean, cores)[:, 0] @ gram
    system = np.eye(gram.shape[1]) + weight * gram * (mean**2 @ inverse)
    dual = residual @ np.linalg.inv(system).mT * groups.hsi_weights[..., None]
    cores += dual[:, None] * (mean.mT * inverse)[:, :, None]
    return _from_left(left, _from_right(cores, right.mT))


def _solve_spectra(groups: Groups, patterns: Array, cores: Array, graphs: Graphs) -> Array:
    """W: equation (13). With F = Σ_j G_jᵀ·U₁ᵀ·U₁·G_j and E = Σ_j λ_j·G_jᵀ·qᵀ·q·G_j, it is

        Rᵀ·R·W·F + W·E + L·W = Σ_j Rᵀ·Z_jᵀ·U₁·G_j + Σ_j λ_j·y_jᵀ·q·G_j.

    Without the MSI's terms, it is diagonal in the eigenvectors of L and of E. The MSI sees only
    the s·r₂₃ numbers R·W, so Woodbury's identity adds it by a system of that size.
    """
    count, _, _, rank = cores.shape
    coefficients = _from_left(patterns, cores)  # U₁·G_j
    msi_gram = _sum_of_inner(coefficients, coefficients)  # F
    means = _from_left(patterns.mean(axis=1, keepdims=True), cores)[:, 0]  # q·G_j
    weighted = means * groups.hsi_weights[..., None]
    values, right = np.linalg.eigh(weighted.mT @ means)  # E
    # From here on, everything is in those two eigenbases.
    inverse = 1 / (graphs.values[:, :, None] + np.abs(values[:, None]))
    response, msi_gram = groups.response @ graphs.vectors, right.mT @ msi_gram @ right
    hsi_only = graphs.vectors.mT @ (groups.hsi.mT @ weighted) @ right * inverse

    msi_bands = response.shape[1]
    correlation = _sum_of_inner(groups.msi, coefficients) @ right
    residual = correlation - response @ hsi_only @ msi_gram
    coupling = (response[:, None] * inverse.mT[:, :, None]) @ response.mT[:, None]
    # Rows and columns run over (column of W, sharp band).
    system = (msi_gram[:, :, None, :, None] * coupling.swapaxes(1, 2)[:, None]).reshape(
        count, rank * msi_bands, -1
    )
    np.einsum("gii->gi", system)[:] += 1
    dual = np.linalg.solve(system, residual.mT.reshape(count, -1, 1))
    spectra = hsi_only + response.mT @ dual.reshape(count, rank, msi_bands).mT * inverse
    return np.asarray(graphs.vectors @ spectra @ right.mT)
