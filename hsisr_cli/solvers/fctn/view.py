"""The normal equations that one image gives each factor, without any design matrix.

The first two factors, the head, hold nearly all the unknowns; the rest are the tail. Comments name
the axes: the head is U₁[i, a, c] and U₂[j, a, b], the tail T[c, k, b], and the data [i, j, k].
"""

import math
from collections.abc import Sequence

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.solvers.fctn.contraction import Labelled, contract
from hsisr_cli.solvers.fctn.grams import Gram, join
from hsisr_cli.solvers.fctn.network import Structure, as_matrix


def factor_gram(structure: Structure, index: int, factor: Array) -> Gram:
    return Gram.of_factor(factor, structure.inward(index), structure.outward(index))


class View:
    """The network as one image sees it, during one sweep from the first factor to the last.

    A factor's Gram matrix joins that of all the factors before it, which grows as they are
    updated, with that of all the factors after it, which is worked out beforehand.
    """

    def __init__(
        self, structure: Structure, data: Array, factors: Sequence[Array], grams: Sequence[Gram]
    ) -> None:
        """``grams`` are those of the second factor onwards."""
        self._structure, self._factors, self._index = structure, list(factors), 0
        self._before = Gram.of_nothing()
        self._after = [Gram.of_nothing()]
        for index, gram in reversed(list(enumerate(grams))):
            joined = join(self._after[-1], gram.transposed())
            self._after.append(joined.regrouped(structure.passing(index), structure.outward(index)))

        self._data = data.reshape(data.shape[0] * data.shape[1], -1)
        self._tail_labels = (*structure.passing(1), *range(2, structure.size), *structure.outward(1))
        self._data_by_tail = self._data @ self._tail()  # [c, ij, b]

    @property
    def sides(self) -> tuple[Gram, Gram]:
        """The two Gram matrices whose join is that of the current factor."""
        return self._before, self._after[-1]

    def gram(self) -> Array:
        return join(*self.sides).upper_triangle()

    def correlation(self) -> Array:
        """The data times every factor but the current one."""
        index, size = self._index, len(self._factors[self._index])
        if index > 1:
            others = self._labelled(range(index + 1, self._structure.size))
            labels = self._structure.labels(index)
            return as_matrix(contract([self._data_by_done, *others], labels).values)
        first, second = self._head()
        reduced = self._data_by_tail.reshape(len(first), -1)  # [ci, jb]
        if index == 0:
            product = (reduced @ second.T).reshape(-1, size, len(second))  # [c, i, a]
            return as_matrix(product.transpose(1, 2, 0))
        product = (first.T @ reduced).reshape(len(second), size, -1)  # [a, j, b]
        return as_matrix(product.swapaxes(0, 1))

    def advance(self, factor: Array, gram: Gram) -> None:
        """Take the current factor's new value, and move on to the next."""
        structure, index = self._structure, self._index
        self._factors[index] = factor
        self._index += 1
        del self._after[-1]
        self._before = self._gram_up_to(index, gram)
        if index == 1:
            self._data_by_done = self._data_by_head()
        elif index > 1:
            later = range(index + 1, structure.size)
            labels = (*later, *structure.passing(index), *structure.outward(index))
            self._data_by_done = contract([self._data_by_done, *self._labelled([index])], labels)

    def _gram_up_to(self, index: int, gram: Gram) -> Gram:
        structure = self._structure
        rows, cols = structure.inward(index + 1), structure.passing(index + 1)
        # Q has few rows, so the HSI's head is smaller than the Gram matrices that it would join.
        if index == 1 and 2 * len(self._data) < structure.ranks[0] ** 2:
            head = contract(self._labelled([0, 1]), (0, 1, *rows, *cols)).values
            return Gram.of_factor(head.reshape(len(self._data), -1), rows, cols)
        return join(self._before.transposed(), gram).regrouped(rows, cols)

    def _labelled(self, indices: Sequence[int]) -> list[Labelled]:
        return [Labelled(self._factors[t], self._structure.labels(t)) for t in indices]

    def _head(self) -> tuple[Array, Array]:
        """The two factors as the matrices [ci, a] and [a, jb]."""
        rank = self._structure.ranks[0]
        first, second = (factor.reshape(len(factor), rank, -1) for factor in self._factors[:2])
        return first.transpose(2, 0, 1).reshape(-1, rank), as_matrix(second.swapaxes(0, 1))

    def _tail(self) -> Array:
        factors = self._labelled(range(2, self._structure.size))
        tail = contract(factors, self._tail_labels).values if factors else np.ones(1)
        return tail.reshape(math.prod(self._factors[0].shape[2:]), self._data.shape[1], -1)

    def _data_by_head(self) -> Labelled:
        # The head has the shape of the data times the tail, which is no longer needed.
        first, second = self._head()
        head = self._data_by_tail
        np.matmul(first, second, out=head.reshape(len(first), -1))
        modes = [len(factor) for factor in self._factors[2:]]
        shape = (*self._factors[0].shape[2:], *modes, *self._factors[1].shape[2:])
        return Labelled((self._data.T @ head).reshape(shape), self._tail_labels)
