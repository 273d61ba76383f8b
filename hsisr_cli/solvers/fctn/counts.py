"""Running the engine as the published methods do: on raw counts, from a random start."""

from dataclasses import replace

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.fctn.engine import Images, Settings, fit
from hsisr_cli.solvers.fctn.graph import graph_penalty
from hsisr_cli.solvers.fctn.network import Network, Structure, as_matrix
from hsisr_cli.solvers.fctn.parameters import GraphParameters
from hsisr_cli.solvers.problem import Problem

# The MSI's least gain on the fit's spectra, as a share of that on the HSI's leading ones. On the
# San Diego crop it is about 1 in a sound fit, and 0.08 in a collapsed one.
LEAST_SEEN = 0.5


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

    def report(done: int, network: Network) -> None:
        progress(done, settings.sweeps, lambda: network.cube() / scale)

    cube = fit(images, start, settings, report).cube()
    cube /= scale
    return cube
