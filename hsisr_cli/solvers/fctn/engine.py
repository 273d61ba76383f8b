"""Fitting one network to a whole image by alternating least squares: the paper's Algorithm 1.

X is the network (1) of the spatial factors U₁ … U_d and the spectral factor W, the paper's U_{d+1}.
`network.Structure` gives their shapes, and `Images` and `Settings` the other symbols. It minimises

    ½‖msi − X·Rᵀ‖² + (λ/2)‖hsi − X with Q for U₁‖² + (μ/2)(‖Q‖² + Σ‖U_t‖²) + ½ trace(Wᵀ·graph·W)
        + (ν/2)‖W‖².

The first line is equation (5), with λ on the HSI's term, where (6), (10) and (12) have it. The
second line is for `hctr`, and is zero for `fctn-paper`.

    Algorithm 1  Factor       Equations   Method of _Fitting
    lines 5, 6   Q and U₁     (7), (9)    _update_first; the λ in (9) is left out, as (8) requires
    line 8       U₂ … U_d     (11)        _update_middle
    line 10      W            (13)        _update_spectral

The paper's design matrices O (for the MSI) and H (for the HSI) are never formed. `Observation`
gives their Gram matrices, and their products with the data.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.fctn.network import Network, apply_to_spectral, as_matrix
from hsisr_cli.solvers.fctn.normal_equations import Observation, factor_gram, sum_of_joins
from hsisr_cli.solvers.fctn.updates import SpectralEquation, solve_ridge, solve_tied


@dataclass(frozen=True, eq=False)
class Images:
    """What the network is fitted to. Its channels may be bands, or any basis of spectra.

    Attributes:
        hsi: (rows / ratio, cols / ratio, channels).
        msi: (rows, cols, s).
        response: (s, channels).
        blur: The network holds the block mean. For any other blur, each sweep first adds
            (block mean − blur) of the current cube to the HSI.
    """

    hsi: Array
    msi: Array
    response: Array
    blur: Blur


@dataclass(frozen=True, eq=False)
class Settings:
    """The objective's weights.

    Attributes:
        hsi_weight: λ.
        ridge: μ, which must be positive.
        spectral_ridge: ν.
        graph: A positive semi-definite (channels, channels) matrix: β times the Laplacian.
        tied_sweeps: For this many sweeps at the start, Q is held to the block mean of U₁.
    """

    sweeps: int
    hsi_weight: float
    ridge: float
    spectral_ridge: float = 0
    graph: Array | None = None
    tied_sweeps: int = 0


def fit(images: Images, start: Network, settings: Settings) -> Network:
    """The network after all the sweeps."""
    return deque(chain([start], sweeps(images, start, settings)), maxlen=1).pop()


def sweeps(images: Images, start: Network, settings: Settings) -> Iterator[Network]:
    """The network after each sweep."""
    fitting = _Fitting(images, start, settings)
    for done in range(settings.sweeps):
        # A random start says nothing about the scene's edges.
        if done and not images.blur.is_block_mean:
            fitting.correct_blur()
        fitting.sweep(tied=done < settings.tied_sweeps)
        yield fitting.network


class _Fitting:
    """The factors, and the Gram matrices that are kept from one sweep to the next."""

    def __init__(self, images: Images, start: Network, settings: Settings) -> None:
        self._images, self._settings, self._structure = images, settings, start.structure
        self._factors, self._coarse_factor = list(start.factors), start.coarse_factor
        self._grams = {
            index: factor_gram(self._structure, index, start.factors[index])
            for index in range(1, self._structure.size - 1)
        }
        # Kept from sweep to sweep: for the largest, fresh memory takes longer than filling it.
        self._matrices = {
            index: np.zeros((start.factors[index][0].size,) * 2) for index in self._grams
        }
        self._response = images.response
        self._fine = self._structure.tensorisation.to_tensor(images.msi)
        self._coarse_layout = self._structure.tensorisation.coarse(images.blur.ratio)
        self._coarse = self._coarse_layout.to_tensor(images.hsi)
        self._spectral = SpectralEquation(self._response, settings.graph, settings.spectral_ridge)

    @property
    def network(self) -> Network:
        return Network(self._structure, tuple(self._factors), self._coarse_factor)

    def correct_blur(self) -> None:
        blur, (weights, spectra) = self._images.blur, self.network.separate()
        excess = Blur.box(blur.ratio).degrade(weights) - blur.degrade(weights)
        self._coarse = self._coarse_layout.to_tensor(self._images.hsi + excess @ spectra)

    def sweep(self, *, tied: bool) -> None:
        fine = self._view(
            self._fine, self._factors[0], apply_to_spectral(self._response, self._factors[-1])
        )
        coarse = self._view(self._coarse, self._coarse_factor, self._factors[-1])
        self._update_first(fine, coarse, tied)
        for index in self._grams:
            self._update_middle(fine, coarse, index)
        self._update_spectral(fine, coarse)

    def _view(self, data: Array, first: Array, spectral: Array) -> Observation:
        structure = self._structure
        grams = [*self._grams.values(), factor_gram(structure, structure.size - 1, spectral)]
        return Observation(structure, data, [first, *self._factors[1:-1], spectral], grams)

    def _update_first(self, fine: Observation, coarse: Observation, tied: bool) -> None:
        weight, ridge = self._settings.hsi_weight, self._settings.ridge
        hsi_equation = weight * coarse.gram(), weight * coarse.correlation()
        if tied:
            blocks = self._structure.tensorisation.blocks(
                fine.correlation(), self._images.blur.ratio
            )
            first, mean = solve_tied((fine.gram(), blocks), hsi_equation, ridge)
        else:
            first = solve_ridge(fine.gram(), fine.correlation(), ridge)
            mean = solve_ridge(*hsi_equation, ridge)
        self._factors[0] = first.reshape(self._factors[0].shape)
        self._coarse_factor = mean.reshape(self._coarse_factor.shape)
        for view, factor in (fine, self._factors[0]), (coarse, self._coarse_factor):
            view.advance(factor, factor_gram(self._structure, 0, factor))

    def _update_middle(self, fine: Observation, coarse: Observation, index: int) -> None:
        weight = self._settings.hsi_weight
        factor = solve_ridge(
            sum_of_joins([(1.0, *fine.sides), (weight, *coarse.sides)]).upper_triangle(
                self._matrices[index]
            ),
            fine.correlation() + weight * coarse.correlation(),
            self._settings.ridge,
        ).reshape(self._factors[index].shape)
        self._factors[index] = factor
        self._grams[index] = factor_gram(self._structure, index, factor)
        for view in fine, coarse:
            view.advance(factor, self._grams[index])

    def _update_spectral(self, fine: Observation, coarse: Observation) -> None:
        weight, current = self._settings.hsi_weight, self._factors[-1]
        self._factors[-1] = self._spectral.solve(
            fine.gram(),
            weight * coarse.gram(),
            self._response.T @ fine.correlation() + weight * coarse.correlation(),
            as_matrix(current),
        ).reshape(current.shape)
