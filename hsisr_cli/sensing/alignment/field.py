"""A smooth displacement under a Gaussian-process prior."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.model import FieldPrior

PRIORS = tuple(
    FieldPrior(*prior)
    for prior in ((8, 0.15), (8, 0.5), (5, 0.4), (3, 0.25), (2, 0.15), (1.4, 0.15))
)
_MOST_STEPS = 60


class Evidence(NamedTuple):
    """Each coarse pixel's cost for a further shift d, in coarse pixels: c − 2·pull·d + d·A·d.

    Attributes:
        stiffness: A, (rows, cols, 2, 2).
        pull: (rows, cols, 2).
        cost: c, (rows, cols).
    """

    stiffness: Array
    pull: Array
    cost: Array

    def after(self, shifts: Array) -> "Evidence":
        """The evidence once these shifts are made."""
        pushed = _times(self.stiffness, shifts)
        cost = self.cost + np.sum(shifts * (pushed - 2 * self.pull), axis=2)
        return Evidence(self.stiffness, self.pull - pushed, cost)

    def only(self, pixels: Mask) -> "Evidence":
        return Evidence(
            *(part * pixels.reshape(*pixels.shape, *[1] * (part.ndim - 2)) for part in self)
        )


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
        (size, size), lambda x: x + project(_times(evidence.stiffness, expand(x))), dtype=float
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


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:])
