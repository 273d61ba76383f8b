"""The right side of each factor's normal equations: the data times every other factor."""

import math
from collections.abc import Sequence

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.solvers.fctn.contraction import Labelled, contract
from hsisr_cli.solvers.fctn.network import Structure, as_matrix


class Correlations:
    """Each contracted afresh, which suits an image with few pixels and many bands."""

    def __init__(self, structure: Structure, data: Array, factors: Sequence[Array]) -> None:
        self._structure, self._data, self._factors = structure, data, list(factors)

    def labelled(self, indices: Sequence[int]) -> list[Labelled]:
        return [Labelled(self._factors[t], self._structure.labels(t)) for t in indices]

    def of(self, index: int) -> Array:
        modes = tuple(range(self._structure.size))
        others = self.labelled([t for t in modes if t != index])
        labels = self._structure.labels(index)
        return as_matrix(contract([Labelled(self._data, modes), *others], labels).values)

    def replace(self, index: int, factor: Array) -> None:
        """Take a factor's new value. They must come in order."""
        self._factors[index] = factor


class SharedCorrelations(Correlations):
    """Reads the data twice a sweep, and never transposes anything of its size.

    The first two factors, the head, share the data times the rest, the tail; and the other way
    round. The axes are U₁[i, a, c] and U₂[j, a, b], the tail's [c, k, b] and the data's [i, j, k].
    """

    def __init__(self, structure: Structure, data: Array, factors: Sequence[Array]) -> None:
        super().__init__(structure, data.reshape(math.prod(data.shape[:2]), -1), factors)
        later = range(2, structure.size)
        self._tail_labels = (*structure.passing(1), *later, *structure.outward(1))
        self._tail = contract(self.labelled(later), self._tail_labels).values
        tail = self._tail.reshape(math.prod(factors[0].shape[2:]), self._data.shape[1], -1)
        self._by_tail = self._data @ tail  # [c, ij, b]

    def of(self, index: int) -> Array:
        if index > 1:
            others = self.labelled(range(index + 1, self._structure.size))
            labels = self._structure.labels(index)
            return as_matrix(contract([self._by_earlier, *others], labels).values)
        first, second = self._head()
        size, by_tail = len(self._factors[index]), self._by_tail.reshape(len(first), -1)
        if index == 0:
            product = (by_tail @ second.T).reshape(-1, size, len(second))  # [c, i, a]
            return as_matrix(product.transpose(1, 2, 0))
        product = (first.T @ by_tail).reshape(len(second), size, -1)  # [a, j, b]
        return as_matrix(product.swapaxes(0, 1))

    def replace(self, index: int, factor: Array) -> None:
        super().replace(index, factor)
        structure = self._structure
        if index == 1:
            first, second = self._head()
            head = self._by_tail  # no longer needed, and of just the right shape
            np.matmul(first, second, out=head.reshape(len(first), -1))
            by_head = (self._data.T @ head).reshape(self._tail.shape)
            self._by_earlier = Labelled(by_head, self._tail_labels)
        elif index > 1:
            later = range(index + 1, structure.size)
            labels = (*later, *structure.passing(index), *structure.outward(index))
            self._by_earlier = contract([self._by_earlier, *self.labelled([index])], labels)

    def _head(self) -> tuple[Array, Array]:
        """The two factors as the matrices [ci, a] and [a, jb]."""
        rank = self._structure.ranks[0]
        first, second = (factor.reshape(len(factor), rank, -1) for factor in self._factors[:2])
        return first.transpose(2, 0, 1).reshape(-1, rank), as_matrix(second.swapaxes(0, 1))


def correlations(structure: Structure, data: Array, factors: Sequence[Array]) -> Correlations:
    """Whichever kind is quicker for data of this shape."""
    long_head = data.ndim > 2 and math.prod(data.shape[:2]) > math.prod(data.shape[2:])
    return (SharedCorrelations if long_head else Correlations)(structure, data, factors)
