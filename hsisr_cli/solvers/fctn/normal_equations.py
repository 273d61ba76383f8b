"""The normal equations that one image gives each factor, without any design matrix.

Gram matrices of parts of the network, in the form in which joining two is cheapest.

A part M[i, x, y], with modes i and two groups of bonds x and y, has the Gram matrix
G[xy, x'y'] = Σᵢ M[i, x, y] M[i, x', y']. Joining two parts along y multiplies their Gram matrices,
laid out as (xx', yy') and (yy', zz'). Laid out so, G is the map B ↦ Σᵢ Mᵢ B Mᵢᵀ, which keeps
symmetric and antisymmetric matrices apart. Each half lives on the pairs x ≤ x' and y ≤ y' alone,
so the product takes a quarter of the work.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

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
    def of(cls, structure: Structure, index: int, factor: Array) -> "Gram":
        """That of one factor, between its bonds to earlier and to later factors."""
        return cls.of_part(factor, structure.inward(index), structure.outward(index))

    @classmethod
    def of_part(cls, factor: Array, rows: Bonds, cols: Bonds) -> "Gram":
        """For a part whose axes are its mode, then ``rows``, then ``cols``."""
        x, y = _pairs(rows), _pairs(cols)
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
        x, y = _pairs(self.rows), _pairs(self.cols)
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
    share = _pairs(first_left.cols).share
    lefts = [left.halves * (weight * share) for weight, left, _ in terms]
    rights = [right.halves for _, _, right in terms]
    if len(terms) > 1:
        lefts, rights = [np.concatenate(lefts, axis=2)], [np.concatenate(rights, axis=1)]
    return Gram(lefts[0] @ rights[0], first_left.rows, first_right.cols)


def _sum_and_difference(a: Array, b: Array, out: Array) -> Array:
    np.add(a, b, out=out[0])
    np.subtract(a, b, out=out[1])
    return out


class _Pairs:
    """The pairs k ≤ k' of the joint index of some bonds, in the order of a triangle's rows."""

    def __init__(self, bonds: Bonds) -> None:
        side = self.side = joint_rank(bonds)
        first, second = np.triu_indices(side)
        self.total = len(first)
        # Where each pair lies in a flattened square, and where its mirror image does.
        self.upper, self.lower = first * side + second, second * side + first
        # ½ on the diagonal, which a sum of the two counts twice.
        self.share = np.where(first == second, 0.5, 1.0)
        # The pair that each (k, k') belongs to, and whether k > k'.
        self.position = np.empty((side, side), dtype=np.intp)
        self.position[first, second] = self.position[second, first] = np.arange(self.total)
        self.reversed = np.tri(side, k=-1, dtype=bool)
        # The pairs with each k.
        self.runs = [slice(row[k], row[-1] + 1) for k, row in enumerate(self.position)]


_pairs = lru_cache(maxsize=64)(_Pairs)


@lru_cache(maxsize=32)
def _regrouping(old_rows: Bonds, old_cols: Bonds, rows: Bonds, cols: Bonds) -> Indices:
    """Where each entry, G[xy, x'y'] then G[xy', x'y], was under the old grouping."""
    old, new = old_rows + old_cols, rows + cols
    old_x, old_y, x, y = map(_pairs, (old_rows, old_cols, rows, cols))
    origin = np.arange(joint_rank(old)).reshape([bond.rank for bond in old])
    origin = origin.transpose([old.index(bond) for bond in new]).reshape(x.side, y.side)
    x_first, x_second = np.divmod(x.upper[:, None], x.side)
    y_first, y_second = np.divmod(np.stack([y.upper, y.lower])[:, None], y.side)
    row, col = np.divmod(origin[x_first, y_first], old_y.side)
    other_row, other_col = np.divmod(origin[x_second, y_second], old_y.side)
    crossed = old_x.reversed[row, other_row] ^ old_y.reversed[col, other_col]
    pair = old_x.position[row, other_row] * old_y.total + old_y.position[col, other_col]
    return np.asarray(crossed * old_x.total * old_y.total + pair)


class Observation:
    """The network as one image sees it, during one sweep from the first factor to the last.

    A factor's Gram matrix joins that of all the factors before it, which grows as they are
    updated, with that of all the factors after it, which is worked out beforehand.
    """

    def __init__(
        self, structure: Structure, data: Array, factors: Sequence[Array], middle: Iterable[Gram]
    ) -> None:
        """``middle`` holds the Gram matrices of U₂ … U_d, which both images share."""
        grams = [*middle, Gram.of(structure, structure.size - 1, factors[-1])]
        self._structure, self._index = structure, 0
        self._modes = data.shape
        self._factors = structure.labelled(factors)
        # The data and the factors before the current one, or their product.
        self._earlier = [Labelled(data, tuple(range(structure.size)))]
        # That of an empty part changes nothing in a join.
        self._before = Gram.of_part(np.ones(1), (), ())
        self._after = [self._before]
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
        current, *later = self._factors[self._index :]
        return as_matrix(contract([*self._earlier, *later], current.labels).values)

    def advance(self, factor: Array, gram: Gram) -> None:
        """Take the current factor's new value, and move on to the next."""
        structure = self._structure
        self._factors[self._index] = Labelled(factor, structure.labels(self._index))
        self._earlier.append(self._factors[self._index])
        self._index += 1
        del self._after[-1]
        rows, cols = structure.inward(self._index), structure.passing(self._index)
        places = math.prod(self._modes[: self._index])
        # Q has few rows, so its product with U₂ can be smaller than their two Gram matrices.
        if self._index == 2 and 2 * places < structure.ranks[0] ** 2:
            head = contract(self._factors[:2], (0, 1, *rows, *cols)).values
            self._before = Gram.of_part(head.reshape(places, -1), rows, cols)
        else:
            self._before = join(self._before.transposed(), gram).regrouped(rows, cols)
        # Once their product is smaller than the data, it serves all the later factors.
        if joint_rank(rows + cols) < places:
            modes = range(self._index, structure.size)
            self._earlier = [contract(self._earlier, (*modes, *rows, *cols))]
