"""The fully connected tensor network: a mode for each scale of the image, a factor for each mode,
and a bond between every two factors."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import opt_einsum

from hsisr_cli.raster import Array


@dataclass(frozen=True)
class Tensorisation:
    """The paper's column-major map, finest scale first.

    With row factors M and column factors N, row u = u₁ + M₁u₂ + M₁M₂u₃ + …, likewise column v, and
    mode t has the index u_t + M_t·v_t. The channel is the last mode. An image smaller than the
    products of the factors is padded by reflection.
    """

    rows: int
    cols: int
    row_factors: tuple[int, ...]
    col_factors: tuple[int, ...]

    @property
    def modes(self) -> tuple[int, ...]:
        """The size of each spatial mode."""
        return tuple(m * n for m, n in zip(self.row_factors, self.col_factors, strict=True))

    @property
    def padded_shape(self) -> tuple[int, int]:
        """The rows and columns that the factors multiply to."""
        return math.prod(self.row_factors), math.prod(self.col_factors)

    def coarse(self, ratio: int) -> "Tensorisation":
        """The same for the coarse image, which differs in the first mode alone."""
        (m, *rows), (n, *cols) = self.row_factors, self.col_factors
        return Tensorisation(
            self.rows // ratio, self.cols // ratio, (m // ratio, *rows), (n // ratio, *cols)
        )

    def to_tensor(self, image: Array) -> Array:
        """The paper's T{·}: from (rows, cols, channels) to (*modes, channels)."""
        rows, cols = self.padded_shape
        padded = np.pad(image, ((0, rows - self.rows), (0, cols - self.cols), (0, 0)), "symmetric")
        digits = padded.reshape(*self._digit_sizes, -1)
        return digits.transpose(self._digit_order).reshape(*self.modes, -1)

    def to_image(self, tensor: Array) -> Array:
        """The inverse of `to_tensor`, without the padding."""
        digits = tensor.reshape(*(self._digit_sizes[axis] for axis in self._digit_order[:-1]), -1)
        padded = digits.transpose(np.argsort(self._digit_order)).reshape(*self.padded_shape, -1)
        return padded[: self.rows, : self.cols]

    def blocks(self, first_mode: Array, ratio: int) -> Array:
        """A (first mode, ...) array as (coarse column, ratio, coarse row, ratio, the rest)."""
        m, n = self.row_factors[0], self.col_factors[0]
        return first_mode.reshape(n // ratio, ratio, m // ratio, ratio, -1)

    def block_mean(self, first_mode: Array, ratio: int) -> Array:
        """What the mean over the image's blocks does to a (first mode, ...) array."""
        means: Array = self.blocks(first_mode, ratio).mean(axis=(1, 3))
        return means.reshape(-1, *first_mode.shape[1:])

    @property
    def _digit_sizes(self) -> tuple[int, ...]:
        return (*self.row_factors[::-1], *self.col_factors[::-1])

    @property
    def _digit_order(self) -> list[int]:
        """From (u_d … u₁, v_d … v₁, channel) to (v₁, u₁, …, v_d, u_d, channel)."""
        order = len(self.row_factors)
        pairs = ((order + row, row) for row in reversed(range(order)))
        return [*(axis for pair in pairs for axis in pair), 2 * order]


class Bond(NamedTuple):
    """The index that two factors share."""

    low: int
    high: int
    rank: int


Bonds = tuple[Bond, ...]
Labels = tuple[int | Bond, ...]  # an integer is a mode of the data


class Labelled(NamedTuple):
    """A tensor, with a name for each axis."""

    values: Array
    labels: Labels


def joint_rank(bonds: Iterable[Bond]) -> int:
    """The product of the bonds' ranks."""
    return math.prod(bond.rank for bond in bonds)


def contract(tensors: Sequence[Labelled], result: Labels) -> Labelled:
    """The product of the tensors, summed over every label that is not in ``result``."""
    arrays, labels = zip(*tensors, strict=True)
    expression = _plan(labels, tuple(array.shape for array in arrays), result)
    return Labelled(expression(*arrays), result)


@lru_cache(maxsize=256)
def _plan(
    operands: tuple[Labels, ...], shapes: tuple[tuple[int, ...], ...], result: Labels
) -> Callable[..., Array]:
    known = dict.fromkeys(label for labels in operands for label in labels)
    symbols = {label: opt_einsum.get_symbol(number) for number, label in enumerate(known)}
    *inputs, output = ("".join(symbols[x] for x in labels) for labels in (*operands, result))
    # Moving an intermediate through memory costs as much as many multiplications.
    order = opt_einsum.DynamicProgramming(minimize="combo")
    expression: Callable[..., Array] = opt_einsum.contract_expression(
        f"{','.join(inputs)}->{output}", *shapes, optimize=order
    )
    return expression


@dataclass(frozen=True)
class Structure:
    """The shape of a network. ``ranks`` is the upper triangle, row by row: r₁₂, r₁₃, …, r₂₃, ….

    Factors are numbered from 0, and the spectral one is last. The axes of each are its mode, then
    its bonds in the order of the factors that they lead to.
    """

    tensorisation: Tensorisation
    ranks: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of factors."""
        return len(self.tensorisation.modes) + 1

    @cached_property
    def bonds(self) -> Bonds:
        """One for every two factors, in the order of ``ranks``."""
        pairs = combinations(range(self.size), 2)
        return tuple(Bond(*pair, rank) for pair, rank in zip(pairs, self.ranks, strict=True))

    def inward(self, factor: int) -> Bonds:
        """Its bonds with earlier factors."""
        return tuple(bond for bond in self.bonds if bond.high == factor)

    def outward(self, factor: int) -> Bonds:
        """Its bonds with later factors."""
        return tuple(bond for bond in self.bonds if bond.low == factor)

    def passing(self, factor: int) -> Bonds:
        """The bonds between an earlier factor and a later one."""
        return tuple(bond for bond in self.bonds if bond.low < factor < bond.high)

    def labels(self, factor: int) -> Labels:
        """The names of a factor's axes."""
        return (factor, *self.inward(factor), *self.outward(factor))

    def shapes(self, channels: int) -> list[tuple[int, ...]]:
        """Each factor's shape: (its mode's size, its ranks with the other factors)."""
        return [
            (mode, *(bond.rank for bond in self.inward(factor) + self.outward(factor)))
            for factor, mode in enumerate((*self.tensorisation.modes, channels))
        ]

    def labelled(self, factors: Sequence[Array]) -> list[Labelled]:
        """The factors, with the names of their axes."""
        return [Labelled(values, self.labels(t)) for t, values in enumerate(factors)]

    def compose(self, factors: Sequence[Array]) -> Array:
        """The tensor that the factors represent: equation (1)."""
        return contract(self.labelled(factors), tuple(range(self.size))).values


@dataclass(frozen=True, eq=False)
class Network:
    """``factors`` are the paper's U₁ … U_{d+1}; ``coarse_factor``, Q, replaces U₁ for the HSI."""

    structure: Structure
    factors: tuple[Array, ...]
    coarse_factor: Array

    def cube(self, gain: float = 1) -> Array:
        """The fused (rows, cols, channels) image, times the gain."""
        weights, spectra = self.separate()
        return np.tensordot(weights, gain * spectra, 1)

    def separate(self) -> tuple[Array, Array]:
        """The cube as (rows, cols, k) weights of k spectra, no more than its spectral rank."""
        *spatial, spectral = self.factors
        basis, reduced = np.linalg.qr(as_matrix(spectral))
        tensor = self.structure.compose([*spatial, reduced.reshape(-1, *spectral.shape[1:])])
        return self.structure.tensorisation.to_image(tensor), basis.T


def as_matrix(factor: Array) -> Array:
    """The factor's unfolding, with a row for each index of its mode: the paper's U_t(t)."""
    return factor.reshape(len(factor), -1)
