"""The normal equations that one image gives each factor, without any design matrix."""

import math
from collections.abc import Sequence

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.solvers.fctn.grams import Gram, join
from hsisr_cli.solvers.fctn.network import Labelled, Structure, as_matrix, contract, joint_rank


def factor_gram(structure: Structure, index: int, factor: Array) -> Gram:
    """The Gram matrix of one factor, between its bonds to earlier and to later factors."""
    return Gram.of_factor(factor, structure.inward(index), structure.outward(index))


class Observation:
    """The network as one image sees it, during one sweep from the first factor to the last.

    A factor's Gram matrix joins that of all the factors before it, which grows as they are
    updated, with that of all the factors after it, which is worked out beforehand.
    """

    def __init__(
        self, structure: Structure, data: Array, factors: Sequence[Array], grams: Sequence[Gram]
    ) -> None:
        """``grams`` are those of the second factor onwards."""
        self._structure, self._index = structure, 0
        self._head_size = data.shape[0] * data.shape[1]
        self._correlations = correlations(structure, data, factors)
        self._before = Gram.identity()
        self._after = [Gram.identity()]
        for index, gram in reversed(list(enumerate(grams))):
            joined = join(self._after[-1], gram.transposed())
            self._after.append(joined.regrouped(structure.passing(index), structure.outward(index)))

    @property
    def sides(self) -> tuple[Gram, Gram]:
        """The two Gram matrices whose join is that of the current factor."""
        return self._before, self._after[-1]

    def gram(self) -> Array:
        """For the current factor, the paper's OᵀO (MSI) or HᵀH (HSI), as an upper triangle."""
        return join(*self.sides).upper_triangle()

    def correlation(self) -> Array:
        """For the current factor, the unfolded data times the paper's O (MSI) or H (HSI)."""
        return self._correlations.of(self._index)

    def advance(self, factor: Array, gram: Gram) -> None:
        """Take the current factor's new value, and move on to the next."""
        structure = self._structure
        self._correlations.replace(self._index, factor)
        self._index += 1
        del self._after[-1]
        rows, cols = structure.inward(self._index), structure.passing(self._index)
        # Q has few rows, so its product with U₂ can be smaller than their two Gram matrices.
        if self._index == 2 and 2 * self._head_size < structure.ranks[0] ** 2:
            head = contract(self._correlations.labelled([0, 1]), (0, 1, *rows, *cols)).values
            self._before = Gram.of_factor(head.reshape(self._head_size, -1), rows, cols)
        else:
            self._before = join(self._before.transposed(), gram).regrouped(rows, cols)


class Correlations:
    """Computes each product from the start, which suits few pixels with many bands."""

    def __init__(self, structure: Structure, data: Array, factors: Sequence[Array]) -> None:
        self._structure, self._data, self._factors = structure, data, list(factors)

    def labelled(self, indices: Sequence[int]) -> list[Labelled]:
        """These factors, with the names of their axes."""
        return [Labelled(self._factors[t], self._structure.labels(t)) for t in indices]

    def of(self, index: int) -> Array:
        """(mode, product of ranks): the data, contracted with every factor but this one."""
        modes = tuple(range(self._structure.size))
        others = self.labelled([t for t in modes if t != index])
        labels = self._structure.labels(index)
        return as_matrix(contract([Labelled(self._data, modes), *others], labels).values)

    def replace(self, index: int, factor: Array) -> None:
        """Take a factor's new value. They must come in order."""
        self._factors[index] = factor


class SharedCorrelations(Correlations):
    """Reuses each product for the next, and never transposes an array as large as the data.

    The first two factors are the head, and the rest the tail. The axes are U₁[i, a, c] and
    U₂[j, a, b], the tail's [c, k, b] and the data's [i, j, k]. One c at a time stays in the cache.
    """

    def __init__(self, structure: Structure, data: Array, factors: Sequence[Array]) -> None:
        super().__init__(structure, data.reshape(*data.shape[:2], -1), factors)
        later = range(2, structure.size)
        labels = (*structure.passing(1), *later, *structure.outward(1))
        self._tail = contract(self.labelled(later), labels)

    def of(self, index: int) -> Array:
        if index > 1:
            others = self.labelled(range(index + 1, self._structure.size))
            labels = self._structure.labels(index)
            return as_matrix(contract([self._by_earlier, *others], labels).values)
        i, j, k = self._data.shape
        tail = self._tail.values.reshape(-1, k, joint_rank(self._structure.outward(1)))
        if index == 0:
            pixels, second = self._data.reshape(-1, k), as_matrix(self._head(1).swapaxes(0, 1)).T
            return as_matrix(np.stack([(pixels @ t).reshape(i, -1) @ second for t in tail], axis=2))
        product = sum(by_first @ t for by_first, t in zip(self._by_first, tail, strict=True))
        return as_matrix(np.reshape(product, (-1, j, tail.shape[2])).swapaxes(0, 1))

    def replace(self, index: int, factor: Array) -> None:
        super().replace(index, factor)
        structure = self._structure
        if index == 0:
            first = self._head(0).T  # [c, a, i]
            product = first.reshape(-1, len(factor)) @ as_matrix(self._data)
            self._by_first = product.reshape(len(first), -1, self._data.shape[2])  # [c, aj, k]
        elif index == 1:
            second = self._head(1).swapaxes(0, 1).reshape(self._by_first.shape[1], -1)  # [aj, b]
            product = self._by_first.swapaxes(1, 2) @ second
            self._by_earlier = Labelled(product.reshape(self._tail.values.shape), self._tail.labels)
        else:
            later = range(index + 1, structure.size)
            labels = (*later, *structure.passing(index), *structure.outward(index))
            self._by_earlier = contract([self._by_earlier, *self.labelled([index])], labels)

    def _head(self, index: int) -> Array:
        factor = self._factors[index]
        return factor.reshape(len(factor), self._structure.ranks[0], -1)


def correlations(structure: Structure, data: Array, factors: Sequence[Array]) -> Correlations:
    """Whichever kind is quicker for data of this shape."""
    long_head = data.ndim > 2 and math.prod(data.shape[:2]) > math.prod(data.shape[2:])
    return (SharedCorrelations if long_head else Correlations)(structure, data, factors)
