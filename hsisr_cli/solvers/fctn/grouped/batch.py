"""The engine's sweep, for many small networks of one shape at once.

Each has the modes (pixel of a patch, patch, channel), and a bond of rank one between the first and
the last. Q is tied to the mean of U₁. Every array has the networks along its first axis.
"""

from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array


class Groups(NamedTuple):
    """What the networks are fitted to.

    Attributes:
        msi: (groups, pixels, patches, s).
        hsi: (groups, patches, channels).
        weights: (groups, patches), λ for the patches whose coarse pixel counts and else zero.
        response: (s, channels).
    """

    msi: Array
    hsi: Array
    weights: Array
    response: Array


class Graphs(NamedTuple):
    """Each group's penalty on W, by its (groups, channels) eigenvalues and its eigenvectors."""

    values: Array
    vectors: Array


class Networks(NamedTuple):
    """U₁, U₂ and W.

    Attributes:
        patterns: (groups, pixels, r₁₂).
        cores: (groups, patches, r₁₂, r₂₃).
        spectra: (groups, channels, r₂₃).
    """

    patterns: Array
    cores: Array
    spectra: Array

    def weights(self) -> Array:
        """(groups, patches, pixels, r₂₃): how much of each spectrum each pixel holds."""
        return self.patterns[:, None] @ self.cores

    def patches(self) -> Array:
        """(groups, patches, pixels, channels)."""
        weights = self.weights()
        flat = weights.reshape(len(weights), -1, weights.shape[3]) @ self.spectra.mT
        return flat.reshape(*weights.shape[:3], -1)


def sweep(groups: Groups, networks: Networks, graphs: Graphs, ridge: float) -> Networks:
    """Each factor in turn at its minimum, with μ = ``ridge``."""
    patterns = _solve_patterns(groups, networks, ridge)
    count, pixels, patches, colours = groups.msi.shape
    seen = patterns.mT @ groups.msi.reshape(count, pixels, -1)
    seen = seen.reshape(count, -1, patches, colours).swapaxes(1, 2)
    cores = _solve_cores(groups, patterns, seen, networks.spectra, ridge)
    return Networks(patterns, cores, _solve_spectra(groups, patterns, seen, cores, graphs))


def _solve_patterns(groups: Groups, networks: Networks, ridge: float) -> Array:
    """The mean of U₁ and the detail about it are orthogonal, so each has its own equation."""
    count, pixels = groups.msi.shape[:2]
    _, cores, spectra = networks
    rank = cores.shape[2]
    cores = cores.swapaxes(1, 2)
    colours = (cores.reshape(count, -1, cores.shape[3]) @ (groups.response @ spectra).mT).reshape(
        count, rank, -1
    )
    gram = colours @ colours.mT + ridge * np.eye(rank)
    correlation = colours @ groups.msi.reshape(count, pixels, -1).mT

    weighted = (cores * groups.weights[:, None, :, None]).reshape(count, rank, -1)
    through = (cores.reshape(count, -1, cores.shape[3]) @ (spectra.mT @ spectra)).reshape(
        count, rank, -1
    )
    total = correlation.sum(axis=2, keepdims=True)
    mean = np.linalg.solve(
        pixels * gram + weighted @ through.mT + ridge * np.eye(rank),
        total + weighted @ (groups.hsi @ spectra).reshape(count, -1, 1),
    )
    return np.asarray(np.linalg.solve(gram, correlation - total / pixels) + mean).mT


def _solve_cores(
    groups: Groups, patterns: Array, seen: Array, spectra: Array, ridge: float
) -> Array:
    """The MSI's part is diagonal in two eigenbases. The HSI's sees only one pattern, the mean."""
    colours = groups.response @ spectra
    (first, left), (second, right) = map(
        np.linalg.eigh, (patterns.mT @ patterns, colours.mT @ colours)
    )
    inverse = 1 / (np.abs(first[:, :, None] * second[:, None]) + ridge)
    mean, spectra = patterns.mean(axis=1, keepdims=True) @ left, spectra @ right
    free = left.mT[:, None] @ seen @ (colours @ right)[:, None] * inverse[:, None]

    reach = (mean**2 @ inverse)[:, 0]
    weight = groups.weights.max(axis=1)[:, None, None]
    missed = groups.hsi @ spectra - (mean[:, None] @ free)[:, :, 0] @ (gram := spectra.mT @ spectra)
    system = np.eye(gram.shape[1]) + weight * gram * reach[:, None]
    pull = np.linalg.solve(system, missed.mT).mT * groups.weights[..., None]
    cores = free + (mean.mT * inverse)[:, None] * pull[:, :, None]
    return np.asarray(left[:, None] @ cores @ right.mT[:, None])


def _solve_spectra(
    groups: Groups, patterns: Array, seen: Array, cores: Array, graphs: Graphs
) -> Array:
    """The HSI's part and the graph are diagonal in two eigenbases. The MSI's sees few channels."""
    count, _, _, rank = cores.shape
    flat = cores.reshape(count, -1, rank)
    fine = flat.mT @ ((patterns.mT @ patterns)[:, None] @ cores).reshape(flat.shape)
    means = (patterns.mean(axis=1)[:, None, None] @ cores)[:, :, 0]
    weighted = means * groups.weights[..., None]
    values, right = np.linalg.eigh(weighted.mT @ means)
    inverse = 1 / (graphs.values[:, :, None] + np.abs(values[:, None]))
    response, fine = groups.response @ graphs.vectors, right.mT @ fine @ right
    free = graphs.vectors.mT @ groups.hsi.mT @ weighted @ right * inverse

    colours = response.shape[1]
    missed = seen.reshape(count, -1, colours).mT @ flat @ right - response @ free @ fine
    reach = (response[:, None] * inverse.mT[:, :, None]) @ response.mT[:, None]
    # Rows and columns run over (spectrum, colour).
    system = (fine[:, :, None, :, None] * reach.swapaxes(1, 2)[:, None]).reshape(
        count, rank * colours, -1
    )
    pull = np.linalg.solve(system + np.eye(rank * colours), missed.mT.reshape(count, -1, 1))
    spectra = free + response.mT @ pull.reshape(count, rank, colours).mT * inverse
    return np.asarray(graphs.vectors @ spectra @ right.mT)
