"""`fctn-paper`: the paper's Algorithm 1, on raw counts and from a random start.

`engine` states the objective and the updates. `hctr` shares the start and the band graph.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array, Mask
from hsisr_cli.solvers.fctn.engine import Images, Settings, fit, sweeps
from hsisr_cli.solvers.fctn.network import Network, Structure, as_matrix
from hsisr_cli.solvers.fctn.sizing import GraphParameters, NetworkParameters, choose_structure
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem

# The root mean square of the Pavia scene in raw counts, which the published weights assume.
PUBLISHED_SCALE = 1700
# With Q free from the random start, some seeds collapse at the automatic ranks: see docs/fctn.md.
TIED_SWEEPS = 20
# The MSI's least gain on the fit's spectra, as a share of that on the HSI's leading ones. On the
# San Diego crop it is about 1 in a sound fit, and 0.08 in a collapsed one.
LEAST_SEEN = 0.5
# Bands, as in the authors' program.
NEIGHBOURS = 20
# In raw counts, as in the paper.
LITERAL_SIGMA = 10
# In median distances between joined bands.
RELATIVE_SIGMA = 1
# A band graph weaker than this changes nothing that float64 can hold.
NEGLIGIBLE = 1e-30


@dataclass(frozen=True)
class Parameters(NetworkParameters):
    """The defaults are those of the paper's section III-B."""

    iterations: int = parameter(480, "Sweeps over the factors.", at_least=1)
    lambda_: float = parameter(0.1, "Weight of the HSI's error against the MSI's.", above=0)
    mu: float = parameter(120.0, "Penalty on the spatial factors.", above=0)
    tied: int | None = parameter(
        None,
        "Sweeps with the HSI's first factor held to the block mean "
        f"(with your ranks: 0, as published; otherwise: {TIED_SWEEPS}).",
        at_least=0,
    )


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Fit the network from a random start, in raw counts."""
    tied = parameters.tied
    if tied is None:
        tied = 0 if parameters.ranks else TIED_SWEEPS
    settings = Settings(parameters.iterations, parameters.lambda_, parameters.mu, tied_sweeps=tied)
    structure = choose_structure(problem, parameters)
    is_guarded = tied > 0 and not parameters.ranks
    return fit_in_counts(
        problem, PUBLISHED_SCALE, structure, settings, parameters, progress, is_guarded=is_guarded
    )


def random_start(structure: Structure, channels: int, ratio: int, seed: int) -> Network:
    """Algorithm 1, line 2: every entry is uniform on [0, 1], which suits data in raw counts."""
    rng = np.random.default_rng(seed)
    factors = [rng.uniform(size=shape) for shape in structure.shapes(channels)]
    return Network(structure, tuple(factors), structure.tensorisation.block_mean(factors[0], ratio))


def guarded_start(images: Images, start: Network, settings: Settings) -> Network:
    """The start, but with the HSI's leading spectra as its spectral factor if it would collapse.

    A random factor can settle on a spectrum that the MSI barely sees. Its weights then amplify the
    MSI's noise, which the HSI's block means do not show. The tied sweeps tell whether it does.
    """
    *spatial, random = start.factors
    found = fit(images, start, replace(settings, sweeps=min(settings.tied_sweeps, settings.sweeps)))
    leading = _leading(images.hsi.reshape(-1, len(random)).T, as_matrix(random).shape[1])
    seen, visible = (
        np.linalg.svd(images.response @ np.linalg.qr(spectra)[0], compute_uv=False)[-1]
        for spectra in (as_matrix(found.factors[-1]), leading)
    )
    if seen >= LEAST_SEEN * visible:
        return start
    leading *= np.linalg.norm(random) / np.linalg.norm(leading)
    return replace(start, factors=(*spatial, leading.reshape(random.shape)))


def _leading(matrix: Array, count: int) -> Array:
    """The first left singular vectors, followed by zeros if there are too few."""
    if len(matrix) > matrix.shape[1]:
        vectors = np.linalg.svd(matrix, full_matrices=False)[0][:, :count]
    else:
        vectors = np.linalg.eigh(matrix @ matrix.T)[1][:, ::-1][:, :count]
    return np.pad(vectors, ((0, 0), (0, count - vectors.shape[1])))


def fit_in_counts(
    problem: Problem,
    scale: float,
    structure: Structure,
    settings: Settings,
    graph: GraphParameters,
    progress: Progress,
    *,
    is_guarded: bool = False,
) -> Array:
    """Fit both images times ``scale``, and return the cube in the problem's own units."""
    images = Images(problem.hsi * scale, problem.msi * scale, problem.response, problem.blur)
    start = random_start(structure, problem.shape[2], problem.ratio, problem.seed)
    settings = replace(settings, graph=graph_penalty(graph, images.hsi, settings.hsi_weight, start))
    start = guarded_start(images, start, settings) if is_guarded else start
    for done, network in enumerate(sweeps(images, start, settings), 1):
        progress(done, settings.sweeps, partial(network.cube, 1 / scale))
    return network.cube(1 / scale)


def graph_penalty(
    parameters: GraphParameters, hsi: Array, hsi_weight: float, start: Network
) -> Array | None:
    """β times the Laplacian of the HSI's bands, or None if it would do nothing.

    Two bands at a distance d, as images, are joined with the weight exp(−d²/2σ²) if either is among
    the other's nearest. This is equation (3) as the authors' program has it; the paper prints
    exp(−d²/σ²), between adjacent bands. The penalty (4) is trace(Wᵀ·L·W), where the Laplacian L is
    the diagonal matrix of the weights' row sums, minus the weights.

    In the relative graph, σ counts typical distances between neighbours, the mean degree is 1, and
    β is a share of the HSI term's curvature in the spectral factor at the start.
    """
    if parameters.graph == "none" or hsi.shape[2] == 1:
        return None
    distances, joined = _neighbours(hsi.reshape(-1, hsi.shape[2]))
    if is_relative := parameters.graph == "relative":
        distances /= np.median(distances[joined]) or 1
    sigma = parameters.sigma or (RELATIVE_SIGMA if is_relative else LITERAL_SIGMA)
    with np.errstate(over="ignore"):
        weights = joined * np.exp(-((distances / sigma) ** 2) / 2)
    laplacian: Array = np.diag(weights.sum(axis=1)) - weights
    if is_relative:
        curvature = hsi_weight * np.sum(hsi**2) / np.sum(start.factors[-1] ** 2)
        laplacian *= curvature / max(float(laplacian.diagonal().mean()), NEGLIGIBLE)
    penalty = parameters.beta * laplacian
    return penalty if penalty.max() > NEGLIGIBLE else None


def _neighbours(spectra: Array) -> tuple[Array, Mask]:
    """The distances between bands, and whether either is among the other's nearest."""
    products = spectra.T @ spectra
    squares = products.diagonal()
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
    np.fill_diagonal(distances, np.inf)
    places = distances.argsort(axis=1).argsort(axis=1)
    near = places < min(NEIGHBOURS, len(places) - 1)
    return distances, near | near.T


METHOD = Method(
    "The coupled fully connected tensor network, as its paper sets it up.",
    Parameters,
    solve,
    citation="Jin, Liu, Yang and Wu, IEEE GRSL, 2022",
    cite=("jin2022",),
)
