"""Inverting positive definite matrices a few times faster than NumPy's general routine.

SciPy's would do for one matrix, but it takes no stacks and wakes a second pool of BLAS threads.
"""

import numpy as np

from hsisr_cli.raster import Array


def invert_positive(matrices: Array) -> Array:
    """The inverse of one matrix, or of each in a stack."""
    root = _invert_triangle(np.linalg.cholesky(matrices))
    return root.mT @ root


def _invert_triangle(lower: Array) -> Array:
    """By halves, so that matrix products do the work."""
    side = lower.shape[-1]
    if side == 1:
        return 1 / lower
    if lower.ndim == 2 and side <= 32:
        return np.linalg.inv(lower)
    first, second = slice(side // 2), slice(side // 2, side)
    inverse = np.zeros_like(lower)
    top = inverse[..., first, first] = _invert_triangle(lower[..., first, first])
    bottom = inverse[..., second, second] = _invert_triangle(lower[..., second, second])
    inverse[..., second, first] = -bottom @ (lower[..., second, first] @ top)
    return inverse
