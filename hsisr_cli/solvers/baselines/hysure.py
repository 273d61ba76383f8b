"""HySure: abundances A in a fixed endmember basis E, under vector total variation.

ADMM minimises ½‖hsi − HAE‖² + (ω/2)‖msi − AERᵀ‖² + λ Σ_pixels ‖∇A‖, where one norm covers both
directions and all channels, and the differences wrap around.

A is (rows, cols, L). E is (L, S), from vertex component analysis.

Simões, Bioucas-Dias, Almeida and Chanussot, IEEE TGRS 53(6), 2015, doi:10.1109/TGRS.2014.2375320.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from scipy import fft

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import mix_channels
from hsisr_cli.solvers.baselines.observations import (
    Observations,
    Tunable,
    find_endmembers,
    unit_scaled,
    weight_parameter,
)
from hsisr_cli.solvers.baselines.splitting import spectral_gain
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem

# Runs of vertex component analysis, as in the authors' program.
BASIS_TRIALS = 20


@dataclass(frozen=True)
class Parameters(Tunable):
    subspace: int | None = parameter(None, "Number of endmembers (authors: 10).", at_least=1)
    lambda_: float | None = weight_parameter(
        "Weight of total variation (authors: 0.0005, or 0.01 for one sharp band).", may_be_zero=True
    )
    omega: float | None = weight_parameter("Weight of the MSI's error (authors: 1).")
    rho: float | None = weight_parameter("ADMM penalty (authors: 0.05).")
    iterations: int = parameter(200, "ADMM iterations.", at_least=1)


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Find the endmembers, then the abundances by ADMM."""
    observed = unit_scaled(problem, equalise_noise=parameters.noise_aware)
    rank = parameters.choose(parameters.subspace, authors=10, noise_aware=problem.subspace.shape[1])
    rng = np.random.default_rng(problem.seed)
    endmembers = find_endmembers(observed.spectra, rank, rng, BASIS_TRIALS)
    subspace = observed.leading_basis(len(endmembers))
    to_bands = endmembers @ subspace.T @ subspace @ observed.to_bands
    steps = iterate(observed, endmembers, *_weights(observed, parameters))
    for done, abundances in enumerate(islice(steps, parameters.iterations), 1):
        progress(done, parameters.iterations, partial(mix_channels, abundances, to_bands))
    return mix_channels(abundances, to_bands)


def _weights(observed: Observations, parameters: Parameters) -> tuple[float, float, float]:
    """ω, λ and ρ."""
    choose, noise = parameters.choose, observed.msi_noise
    level = float(np.sqrt(np.mean(observed.msi[observed.msi_valid] ** 2) + noise**2))
    omega = choose(parameters.omega, authors=1.0, noise_aware=observed.msi_weight)
    # λ grows between the noise's variance, as in a MAP estimate, and its root, as a threshold does.
    lambda_ = choose(
        parameters.lambda_,
        authors=5e-4 if len(observed.response) > 1 else 1e-2,
        noise_aware=1.4 * omega * noise * (noise * level) ** 0.5,
    )
    rho = choose(parameters.rho, authors=0.05, noise_aware=0.08 * omega * noise * level)
    return omega, lambda_, rho


def iterate(
    observed: Observations, endmembers: Array, omega: float, lambda_: float, rho: float
) -> Iterator[Array]:
    """Yields the abundances after each iteration, from a zero start.

    The authors split off KA, the abundances blurred by circular convolution at every fine pixel.
    Away from the sampled pixels that copy is just the previous KA, so only the coarse grid is
    stored here. This is their iteration for a block mean, and it admits mirrored edges too.
    """
    blur, (rows, cols, _) = observed.blur, observed.msi.shape
    fit_hsi = _data_term(observed.hsi, endmembers.T, rho)
    weight = np.sqrt(omega)
    fit_msi = _data_term(weight * observed.msi, weight * observed.response @ endmembers.T, rho)
    blur_power, inverse = _transfer_functions(blur, rows, cols)
    abundances = np.zeros((rows, cols, len(endmembers)), np.float32)
    spectrum = fft.rfft2(abundances, axes=(0, 1))
    hsi_dual, msi_dual, edge_dual = blur.degrade(abundances), abundances, _gradient(abundances)
    while True:
        yield abundances
        # Each copy V is its target T plus the new multiplier U, and is needed only as V + U.
        hsi_dual, previous = fit_hsi(blur.degrade(abundances) - hsi_dual), hsi_dual
        right_side = blur.adjoint(2 * hsi_dual - previous)
        target = abundances - msi_dual
        msi_dual = fit_msi(target)
        right_side += target + 2 * msi_dual
        target = _gradient(abundances) - edge_dual
        edge_dual = _shrinkage_step(target, float(lambda_ / rho))
        right_side += _gradient_adjoint(target + 2 * edge_dual)
        spectrum = inverse * (blur_power * spectrum + fft.rfft2(right_side, axes=(0, 1)))
        abundances = fft.irfft2(spectrum, (rows, cols), axes=(0, 1))


def _data_term(image: Array, mixing: Array, rho: float) -> Callable[[Array], Array]:
    """The step from a target T to the V that minimises ‖image − V·mixingᵀ‖² + ρ‖V − T‖²."""
    gain = spectral_gain(mixing, rho)
    offset, feedback = mix_channels(image, gain).astype(np.float32), mixing.T @ gain
    return lambda target: offset - mix_channels(target, feedback)


def _transfer_functions(blur: Blur, rows: int, cols: int) -> tuple[Array, Array]:
    """|K|², and 1 / (|K|² + 1 + |∇|²), on the grid of a real 2-D DFT."""
    down, across = 2 * np.pi * fft.fftfreq(rows)[:, None], 2 * np.pi * fft.rfftfreq(cols)
    height, width = map(np.arange, blur.weights.shape)
    kernel = np.exp(-1j * down * height) @ blur.weights @ np.exp(-1j * width[:, None] * across)
    power = np.abs(kernel) ** 2
    if not blur.is_block_mean:
        # At a mirrored edge H can exceed K. This bound on ‖H‖² damps the step enough to converge.
        power += blur.adjoint(np.ones((rows // blur.ratio, cols // blur.ratio))).max()
    inverse = 1 / (power + 5 - 2 * np.cos(down) - 2 * np.cos(across))
    return power[..., None].astype(np.float32), inverse[..., None].astype(np.float32)


def _gradient(cube: Array) -> Array:
    return np.stack([np.roll(cube, -1, axis) - cube for axis in (0, 1)])


def _gradient_adjoint(edges: Array) -> Array:
    down, across = edges
    divergence: Array = np.roll(down, 1, axis=0) - down + np.roll(across, 1, axis=1) - across
    return divergence


def _shrinkage_step(edges: Array, threshold: float) -> Array:
    """The step that shortens each pixel's gradient by the threshold, or to zero."""
    length = np.sqrt(np.einsum("dijc,dijc->ij", edges, edges))
    step: Array = edges * (-threshold / np.maximum(length, max(threshold, 1e-30)))[..., None]
    return step


METHOD = Method(
    "HySure: a spectral subspace with vector total variation.",
    Parameters,
    solve,
    citation="Simões, Bioucas-Dias, Almeida and Chanussot, IEEE TGRS 53(6), 2015",
    working_cubes=1,
    cite=("simoes2015",),
)
