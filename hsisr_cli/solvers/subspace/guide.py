"""The sharp image, reduced to the components that hold signal, and denoised."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.regression import regress
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.solvers.subspace.denoise import denoise

# In units of the noise variance: a component below this is dropped as noise.
FAINTEST_COMPONENT = 1.1
# Just short of 1, because faint components are the less reliable.
WHITENING = 0.85
# As a share of the sharp image's level (35 dB).
LITTLE_NOISE = 0.018
# In noise variances: if the images disagree by more, denoising gains nothing.
DROWNED_NOISE = 16


@dataclass(frozen=True, eq=False)
class Guide:
    """The MSI's principal components, in units of its noise.

    Attributes:
        image: (rows, cols, k), centred.
        variance: (rows, cols, k), of the error that denoising leaves.
        mean: (k,).
        response: (k, S), such that a true spectrum gives ``response @ spectrum = image + mean``.
        components: (s, k), orthonormal, which turn ``msi / noise`` into ``image + mean``.
        level: (s,), the MSI's mean.
        noise: (s,), the MSI's.
    """

    image: Array
    variance: Array
    mean: Array
    response: Array
    components: Array
    level: Array
    noise: Array

    def colours(self) -> Array:
        """(rows, cols, s): the denoised MSI."""
        return np.asarray(self.level + self.image @ (self.components.T * self.noise))

    def changed(self, change: Array) -> "Guide":
        """For an MSI that differs by ``change``."""
        return replace(self, image=self.image + change @ (self.components / self.noise[:, None]))

    def slopes(self, fine: Array) -> Array:
        """(k, L): the linear map from this image that comes closest to a (rows, cols, L) one."""
        colours, values = (x.reshape(-1, x.shape[2]) for x in (self.image, fine))
        return regress(colours, values).slopes

    def affine_features(self) -> Array:
        """(rows, cols, k + 1): the components, nearly whitened to unit total power, and a one."""
        spread = np.sqrt(self.image.var(axis=(0, 1)) + 1)
        colours = self.image / spread**WHITENING
        colours /= np.sqrt(np.mean(colours**2) * len(spread)) or 1
        return np.concatenate([colours, np.ones((*colours.shape[:2], 1))], axis=2)


def make_guide(problem: Problem, *, denoised: bool = True) -> Guide:
    # With the bands first, each sum runs along a row of memory.
    bands = np.ascontiguousarray(problem.msi.reshape(-1, len(problem.msi_noise)).T)
    bands = bands / problem.msi_noise[:, None]
    valid = problem.msi_valid.ravel()
    pixels = bands.compress(valid, axis=1) if valid.any() and not valid.all() else bands
    mean = pixels.mean(axis=1)
    centred = pixels - mean[:, None]
    values, vectors = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    components = vectors[:, ::-1][:, : max(1, np.count_nonzero(values > FAINTEST_COMPONENT))]
    # A fixed sign keeps the result independent of the linear algebra library's choice.
    components = components * np.where(components.sum(axis=0) < 0, -1, 1)
    image = ((bands - mean[:, None]).T @ components).reshape(*problem.shape[:2], -1)
    if denoised and not _is_drowned(problem):
        image, variance = denoise(image, is_large=problem.is_large, is_clean=_is_clean(problem))
    else:
        variance = np.ones_like(image)
    response = components.T / problem.msi_noise @ problem.response
    return Guide(
        image,
        variance,
        mean @ components,
        response,
        components,
        mean * problem.msi_noise,
        problem.msi_noise,
    )


def _is_drowned(problem: Problem) -> bool:
    """Whether the noise is nothing beside what only the sharp image shows, in every hue."""
    if not problem.disagreement:
        return False
    noise = problem.msi_noise * problem.scale * problem.msi_gain
    own = problem.disagreement.own.sum(axis=0) / np.outer(noise, noise)
    return bool(np.linalg.eigvalsh(own)[0] > DROWNED_NOISE)


def _is_clean(problem: Problem) -> bool:
    """By the whole scene's mean colour, so that every tile is treated alike."""
    level = problem.response @ (problem.spectra.mean * problem.hsi_noise)
    return bool(np.linalg.norm(problem.msi_noise) < LITTLE_NOISE * np.linalg.norm(level))
