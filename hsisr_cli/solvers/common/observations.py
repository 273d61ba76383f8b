"""A problem in the units and the spectral basis that a method works in."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.cube import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.common.spectra import leading_directions
from hsisr_cli.solvers.problem import Problem

# No band is trusted more than this many times the median band, however clean it seems.
MOST_TRUST = 4
# No linear model fits better than this share of the signal, so less noise counts as this much.
MODEL_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class Observations:
    """hsi ≈ blur.degrade(X) and msi ≈ X @ response.T, for a cube X of some number of channels.

    Attributes:
        hsi_noise: The standard deviation in a typical channel.
        msi_noise: Likewise for the MSI.
        measured: The coarse pixels that a basis may be learnt from.
        to_bands: The (channels, HSI bands) matrix that takes X to the problem's bands and units.
    """

    hsi: Array
    msi: Array
    response: Array
    blur: Blur
    hsi_noise: float
    msi_noise: float
    measured: Mask
    to_bands: Array

    @property
    def spectra(self) -> Array:
        return self.hsi[self.measured]

    @property
    def msi_weight(self) -> float:
        """The weight of the MSI's squared error against the HSI's, by maximum likelihood."""
        return (self.hsi_noise / self.msi_noise) ** 2

    def in_subspace(self, rank: int) -> "Observations":
        """With the HSI's leading singular vectors as the channels."""
        basis = leading_directions(self.spectra, min(rank, len(self.spectra)))
        return replace(
            self,
            hsi=self.hsi @ basis.T,
            response=self.response @ basis.T,
            to_bands=basis @ self.to_bands,
        )

    def restore(self, cube: Array) -> Array:
        return mix_channels(cube, self.to_bands)


def unit_scaled(problem: Problem, *, equalise_noise: bool) -> Observations:
    """Both images over the scene's peak; optionally, each one's bands weighted to equal noise."""
    hsi_noise, hsi_units = _band_units(problem.hsi_noise, equalise_noise)
    msi_noise, msi_units = _band_units(problem.msi_noise, equalise_noise)
    return Observations(
        hsi=problem.hsi / (hsi_units * problem.peak),
        msi=problem.msi / (msi_units * problem.peak),
        response=problem.response * hsi_units / msi_units[:, None],
        blur=problem.blur,
        hsi_noise=hsi_noise / problem.peak,
        msi_noise=msi_noise / problem.peak,
        measured=or_everywhere(problem.hsi_valid),
        to_bands=np.diag(hsi_units * problem.peak),
    )


def mix_channels(cube: Array, matrix: Array) -> Array:
    """``cube @ matrix`` as one product, in the cube's precision."""
    mixed = cube.reshape(-1, cube.shape[-1]) @ matrix.astype(cube.dtype)
    return mixed.reshape(*cube.shape[:-1], -1)


def or_everywhere(pixels: Mask) -> Mask:
    """The mask, or all pixels if it is empty: filled-in values are then all there is to go on."""
    return pixels if pixels.any() else ~pixels


def _band_units(noise: Array, equalise: bool) -> tuple[float, Array]:
    noise = np.hypot(noise, MODEL_ERROR)
    typical = float(np.median(noise))
    return typical, np.maximum(noise / typical, 1 / MOST_TRUST) if equalise else np.ones(len(noise))
