"""A smooth displacement under a Gaussian-process prior."""

from functools import lru_cache

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.alignment.matching import Evidence
from hsisr_cli.sensing.model import FieldPrior

PRIORS = tuple(
    FieldPrior(*prior)
    for prior in ((8, 0.15), (8, 0.5), (5, 0.4), (3, 0.25), (2, 0.15), (1.4, 0.15))
)
_MOST_STEPS = 60


def solve_field(evidence: Evidence, prior: FieldPrior) -> Array:
    """(rows, cols, 2): the likeliest shifts."""
    from scipy.sparse.linalg import LinearOperator, cg

    down, across = (_modes(side, prior.width) for side in evidence.cost.shape)
    down = prior.spread * down
    shape = 2, down.shape[1], across.shape[1]

    def expand(amplitudes: Array) -> Array:
        return np.moveaxis(down @ amplitudes.reshape(shape) @ across.T, 0, 2)

    def project(pull: Array) -> Array:
        return np.ravel(down.T @ np.moveaxis(pull, 2, 0) @ across)

    size = int(np.prod(shape))
    normal = LinearOperator(
        (size, size), lambda x: x + project(evidence.pushed(expand(x))), dtype=float
    )
    own_stiffness = np.einsum("rcii->irc", evidence.stiffness)
    diagonal = 1 + np.ravel(down.T**2 @ own_stiffness @ across**2)
    scaling = LinearOperator((size, size), lambda x: x / diagonal, dtype=float)
    return expand(cg(normal, project(evidence.pull), rtol=3e-3, maxiter=_MOST_STEPS, M=scaling)[0])


def chequerboard(shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    """Two halves of an image, in squares of 2 × 2 pixels, to test on each what the other shows."""
    black = (np.indices(shape[:2]) // 2).sum(axis=0) % 2 == 0
    return black, ~black


@lru_cache(maxsize=16)
def _modes(length: int, width: float) -> Array:
    """(length, modes): the square root of a Gaussian covariance, without its negligible part."""
    distances = np.subtract.outer(np.arange(length), np.arange(length))
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (distances / width) ** 2))
    kept = values > 1e-4 * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))
