"""A few smooth numbers per pixel that stand for a whole spectrum."""

import numpy as np

from hsisr_cli.cube import Array

MOST_BINS = 32


def binned(image: Array) -> Array:
    """The means of runs of neighbouring bands. Any sharp band is close to a mixture of them."""
    bands = image.shape[-1]
    edges = np.linspace(0, bands, min(bands, MOST_BINS) + 1).round().astype(np.intp)
    return np.asarray(np.add.reduceat(image, edges[:-1], axis=-1, dtype=float) / np.diff(edges))


def whitener(table: Array, count: int, ridge: float = 1e-4) -> Array:
    """(columns, ≤ count): the map to a table's leading directions, each at about unit size.

    The columns' units do not matter. Directions weaker than ``ridge`` times the first stay small.
    """
    moments = table.T @ table / max(len(table), 1)
    sizes = np.sqrt(np.diag(moments))
    sizes = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(moments / np.outer(sizes, sizes))
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    return np.asarray(vectors / sizes[:, None] / np.sqrt(values + ridge * values[0] + 1e-12))


def robust_spread(table: Array) -> Array:
    """Each column's standard deviation about zero, judged by its smaller half."""
    return np.asarray(1.4826 * np.median(np.abs(table), axis=0))
