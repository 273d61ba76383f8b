"""The normal equations that one image gives each factor, without any design matrix."""

from collections.abc import Sequence

from hsisr_cli.raster import Array
from hsisr_cli.solvers.fctn.contraction import contract
from hsisr_cli.solvers.fctn.correlations import correlations
from hsisr_cli.solvers.fctn.grams import Gram, join
from hsisr_cli.solvers.fctn.network import Structure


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
