"""The normal equations that one image gives each factor, without any design matrix.

Gram matrices of parts of the network, in the form in which joining two is cheapest.

A part M[i, x, y], with modes i and two groups of bonds x and y, has the Gram matrix
G[xy, x'y'] = Σᵢ M[i, x, y] M[i, x', y']. Joining two parts along y multiplies their Gram matrices,
laid out as (xx', yy') and (yy', zz'). Laid out so, G is the map B ↦ Σᵢ Mᵢ B Mᵢᵀ, which keeps
symmetric and antisymmetric matrices apart. Each half lives on the pairs x ≤ x' and y ≤ y' alone,
so the product takes a quarter of the work.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.raster import Array, Indices
from hsisr_cli.solvers.fctn.network import (
    Bonds,
    Labelled,
    Structure,
    as_matrix,
    contract,
    joint_rank,
)


@dataclass(frozen=True, eq=False)
class Gram:
    """``halves[0]`` and ``halves[1]`` hold G[xy, x'y'] ± G[xy', x'y], by pair of x and of y."""

    halves: Array
    rows: Bonds
    cols: Bonds

    @classmethod
    def identity(cls) -> "Gram":
        """The Gram matrix of an empty part, which changes nothing in a join."""
        return cls.of_factor(np.ones(1), (), ())

    @classmethod
    def of_factor(cls, factor: Array, rows: Bonds, cols: Bonds) -> "Gram":
        """For a factor whose axes are its mode, then ``rows``, then ``cols``."""
        x, y = _pairs(joint_rank(rows)), _pairs(joint_rank(cols))
        slices = np.ascontiguousarray(factor.reshape(len(factor), x.side, y.side).swapaxes(0, 1))
        halves = np.empty((2, x.total, y.total))
        # One x at a time stays in the cache, and skips the lower triangle.
        for first, run in enumerate(x.runs):
            blocks = (slices[first].T @ slices[first:]).reshape(-1, y.side**2)
            _sum_and_difference(blocks.take(y.upper, 1), blocks.take(y.lower, 1), halves[:, run])
        return cls(halves, rows, cols)

    def transposed(self) -> "Gram":
        """The same matrix, with the two groups of bonds exchanged."""
        return Gram(self.halves.swapaxes(1, 2), self.cols, self.rows)

    def regrouped(self, rows: Bonds, cols: Bonds) -> "Gram":
        """The same matrix, with its bonds shared out differently."""
        entries = _sum_and_difference(self.halves[0], self.halves[1], np.empty(self.halves.shape))
        moved = entries.take(_regrouping(self.rows, self.cols, rows, cols))
        moved *= 0.5
        return Gram(_sum_and_difference(moved[0], moved[1], np.empty(moved.shape)), rows, cols)

    def upper_triangle(self, out: Array | None = None) -> Array:
        """G as an ordinary matrix, of which the part below the diagonal must not be read."""
        x, y = _pairs(joint_rank(self.rows)), _pairs(joint_rank(self.cols))
        matrix = np.zeros((x.side * y.side,) * 2) if out is None else out
        grid = matrix.reshape(x.side, y.side, x.side, y.side)
        source = y.position + y.total * y.reversed
        for first, run in enumerate(x.runs):
            entries = np.empty((x.side - first, 2, y.total))
            _sum_and_difference(self.halves[0, run], self.halves[1, run], entries.swapaxes(0, 1))
            entries *= 0.5
            blocks = entries.reshape(len(entries), -1).take(source, 1)
            grid[first, :, first:] = blocks.swapaxes(0, 1)
        return matrix


def join(left: Gram, right: Gram) -> Gram:
    """The Gram matrix of two parts, joined along the columns of one and the rows of the other."""
    return sum_of_joins([(1.0, left, right)])


def sum_of_joins(terms: Sequence[tuple[float, Gram, Gram]]) -> Gram:
    """Σ weight · join(left, right), as one product."""
    _, first_left, first_right = terms[0]
    share = _pairs(joint_rank(first_left.cols)).share
    lefts = [left.halves * (weight * share) for weight, left, _ in terms]
    rights = [right.halves for _, _, right in terms]
    if len(terms) > 1:
        lefts, rights = [np.concatenate(lefts, axis=2)], [np.concatenate(rights, axis=1)]
    return Gram(lefts[0] @ rights[0], first_left.rows, first_right.cols)


def _sum_and_difference(a: Array, b: Array, out: Array) -> Array:
    np.add(a, b, out=out[0])
    np.subtract(a, b, out=out[1])
    return out


class _Pairs(NamedTuple):
    """The pairs k ≤ k' of indices below ``side``, in the order of an upper triangle's rows."""

    side: int
    upper: Indices  # where each pair lies in a flattened square
    lower: Indices  # and where its mirror image does
    share: Array  # ½ on the diagonal, which a sum of the two counts twice
    position: Indices  # the pair that each (k, k') belongs to
    reversed: NDArray[np.bool_]  # whether k > k'
    runs: list[slice]  # the pairs with each k

    @property
    def total(self) -> int:
        return len(self.upper)


@lru_cache(maxsize=64)
def _pairs(side: int) -> _Pairs:
    first, second = np.triu_indices(side)
    position = np.empty((side, side), dtype=np.intp)
    position[first, second] = position[second, first] = np.arange(len(first))
    return _Pairs(
        side,
        upper=first * side + second,
        lower=second * side + first,
        share=np.where(first == second, 0.5, 1.0),
        position=position,
        reversed=np.tri(side, k=-1, dtype=bool),
        runs=[slice(position[k, k], position[k, -1] + 1) for k in range(side)],
    )


@lru_cache(maxsize=32)
def _regrouping(old_rows: Bonds, old_cols: Bonds, rows: Bonds, cols: Bonds) -> Indices:
    """Where each entry, G[xy, x'y'] then G[xy', x'y], was under the old grouping."""
    old, new = old_rows + old_cols, rows + cols
    old_x, old_y, x, y = (_pairs(joint_rank(group)) for group in (old_rows, old_cols, rows, cols))
    origin = np.arange(joint_rank(old)).reshape([bond.rank for bond in old])
    origin = origin.transpose([old.index(bond) for bond in new]).reshape(x.side, y.side)
    x_first, x_second = np.divmod(x.upper[:, None], x.side)
    y_first, y_second = np.divmod(np.stack([y.upper, y.lower])[:, None], y.side)
    row, col = np.divmod(origin[x_first, y_first], old_y.side)
    other_row, other_col = np.divmod(origin[x_second, y_second], old_y.side)
    crossed = old_x.reversed[row, other_row] ^ old_y.reversed[col, other_col]
    pair = old_x.position[row, other_row] * old_y.total + old_y.position[col, other_col]
    return np.asarray(crossed * old_x.total * old_y.total + pair)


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
