"""The factors from which the alternating least squares start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.solvers.fctn.engine import Images, Settings, fit
from hsisr_cli.solvers.fctn.network import Network, Structure, as_matrix

# The size of the random entries in a start from a cube, against those from the decompositions.
FILL = 0.1
# The MSI's least gain on the fit's spectra, as a share of that on the HSI's leading ones. On the
# San Diego crop it is about 1 in a sound fit, and 0.08 in a collapsed one.
LEAST_SEEN = 0.5


def start_from_factors(structure: Structure, factors: Sequence[Array], ratio: int) -> Network:
    """With Q as the block mean of the first factor."""
    return Network(structure, tuple(factors), structure.tensorisation.block_mean(factors[0], ratio))


def random_start(structure: Structure, channels: int, ratio: int, seed: int) -> Network:
    """Algorithm 1, line 2: every entry is uniform on [0, 1], which suits data in raw counts."""
    rng = np.random.default_rng(seed)
    factors = [rng.uniform(size=shape) for shape in structure.shapes(channels)]
    return start_from_factors(structure, factors, ratio)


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


def start_from_cube(structure: Structure, cube: Array, ratio: int, seed: int) -> Network:
    """Near an estimate of the result, in any units.

    Successive singular value decompositions give the ring inside the network: the bonds between
    neighbours, and from the first factor to the spectral one. The other bonds get small random
    entries, since a sweep leaves a bond of zeros as it is.
    """
    tensor = structure.tensorisation.to_tensor(cube)
    shapes = structure.shapes(cube.shape[2])
    factors: list[Array] = [np.zeros(shape) for shape in shapes]
    spectra = _leading(tensor.reshape(-1, cube.shape[2]).T, as_matrix(factors[-1]).shape[1])
    closing = shapes[0][-1]
    # The leading spectra go to the first factor's bond, and the rest to the other bonds.
    factors[-1] = spectra.reshape(shapes[-1][0], *shapes[-1][:0:-1]).transpose(
        0, *range(structure.size - 1, 0, -1)
    )
    rest = np.moveaxis(tensor @ spectra[:, :closing], -1, 0).reshape(closing, -1)
    for index, factor in enumerate(factors[:-1]):
        ring = _ring_core(factor, index)
        rest = rest.reshape(ring.shape[0] * ring.shape[1], -1)
        if index == structure.size - 2:
            ring[..., 0] = rest.reshape(ring.shape[:2])
        else:
            basis = _leading(rest, ring.shape[2])
            ring[...], rest = basis.reshape(ring.shape), basis.T @ rest
    rng = np.random.default_rng(seed)
    norms = np.array([np.linalg.norm(factor) or 1 for factor in factors])
    common = np.exp(np.log(norms).mean())
    balanced = [
        common * (factor / norm + FILL * rng.normal(size=factor.shape) / np.sqrt(factor.size))
        for factor, norm in zip(factors, norms, strict=True)
    ]
    return start_from_factors(structure, balanced, ratio)


def _ring_core(factor: Array, index: int) -> Array:
    """The view (bond to the previous factor, mode, bond to the next), the others at index 0."""
    if factor.ndim == 2:
        return factor.T[..., None]
    core = np.moveaxis(factor, (index or -1, 0, index + 1), (0, 1, 2))
    while core.ndim > 3:
        core = core[..., 0]
    return core


def _leading(matrix: Array, count: int) -> Array:
    """The first left singular vectors, followed by zeros if there are too few."""
    if len(matrix) > matrix.shape[1]:
        vectors = np.linalg.svd(matrix, full_matrices=False)[0][:, :count]
    else:
        vectors = np.linalg.eigh(matrix @ matrix.T)[1][:, ::-1][:, :count]
    return np.pad(vectors, ((0, 0), (0, count - vectors.shape[1])))
