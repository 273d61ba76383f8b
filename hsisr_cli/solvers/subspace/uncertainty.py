"""The standard error of each fused value.

What happens inside a coarse pixel cannot be observed, so the terms' weights were set once, on
simulations; docs/guided.md gives the coverage.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.sensing.disagreement.model import SCALES
from hsisr_cli.sensing.regression import regress
from hsisr_cli.sensing.resampling import high_pass, local_mean, smooth
from hsisr_cli.solvers.method import P
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.solvers.subspace.reduced import Reduced

GUIDE_NOISE_WEIGHT = 1.15
BASIS_ERROR_WEIGHT = 0.85
# Per doubling of the resolution, in flat areas and per unit of texture.
UNSEEN_WEIGHT_FLAT = 0.2
UNSEEN_WEIGHT_TEXTURED = 1.9
DISAGREEMENT_WEIGHT = 2.5
GRAIN_WEIGHT = 1.5
UNGUIDED_WEIGHT = 3.0
# Real scenes vary by about this share of the signal in ways that neither image shows.
INVISIBLE_SHARE = 0.0056


class Fit(NamedTuple):
    """A method's result.

    Attributes:
        fine: (rows, cols, L), its coefficients.
        unseen_variance: (L,), of what colours miss of a coarse pixel, in units of the noise's.
    """

    reduced: Reduced
    fine: Array
    unseen_variance: Array
    cube: Array


def as_solvers(
    fit: Callable[[Problem, P, Progress], Fit],
) -> tuple[
    Callable[[Problem, P, Progress], Array], Callable[[Problem, P, Progress], tuple[Array, Array]]
]:
    """A method's ``solve`` and ``solve_with_uncertainty``."""

    def solve(problem: Problem, parameters: P, progress: Progress) -> Array:
        return fit(problem, parameters, progress).cube

    def solve_with_uncertainty(
        problem: Problem, parameters: P, progress: Progress
    ) -> tuple[Array, Array]:
        fitted = fit(problem, parameters, progress)
        return fitted.cube, standard_error(fitted)

    return solve, solve_with_uncertainty


def standard_error(fit: Fit) -> Array:
    variance: Array = np.square(INVISIBLE_SHARE * fit.cube)
    maps, spectra = zip(
        _guide_noise(fit),
        _basis_error(fit),
        _unseen_detail(fit),
        _disagreement(fit.reduced),
        _grain(fit.reduced),
        strict=True,
    )
    variance += np.concatenate(maps, axis=2) @ np.concatenate(spectra)
    return np.sqrt(variance, out=variance)


def _guide_noise(fit: Fit) -> tuple[Array, Array]:
    """The noise left in the guide, carried into each band.

    Like the other terms, it returns (rows, cols, n) maps and the (n, S) variances they scale.
    """
    reduced = fit.reduced
    slopes = reduced.guide.slopes(fit.fine) @ reduced.basis.T
    return reduced.guide.variance, GUIDE_NOISE_WEIGHT * slopes**2


def _basis_error(fit: Fit) -> tuple[Array, Array]:
    """The HSI's noise in the mean spectrum and the directions, worst for unusual spectra."""
    problem = fit.reduced.problem
    model = problem.spectra
    leverage = (1 + fit.fine**2 @ (1 / model.variances)) / model.count
    return leverage[..., None], BASIS_ERROR_WEIGHT * problem.hsi_noise[None] ** 2


def _disagreement(reduced: Reduced) -> tuple[Array, Array]:
    """What the sharp image, as it was given, leaves unexplained of each band's finest detail.

    It counts as far as the difference between the images is d.
    """
    problem, shared, model = reduced.given, reduced.shared, reduced.given.disagreement
    if not (model and model.exists and shared.any()):
        return np.zeros((*problem.shape[:2], 0)), np.zeros((0, problem.shape[2]))
    seen = problem.blur.degrade(problem.msi)
    toned = model.transfer.suggest(seen * problem.scale * problem.msi_gain + problem.msi_offset)
    spectra, colours, shading = (
        high_pass(image, shared, SCALES[0]) for image in (problem.hsi, seen, toned)
    )
    colours = np.dstack([colours, shading * smooth(problem.hsi @ problem.response.T, SCALES[0])])
    squares = (spectra - regress(colours[shared], spectra[shared])(colours)) ** 2
    variance = squares[shared].mean(axis=0) + 1e-30
    size = local_mean(np.mean(squares / variance, axis=2, keepdims=True), shared, 1)
    local = (1 + 3 * np.maximum(problem.blur.interpolate(size), 0)) / 4
    # The sharp image shows how much stronger the detail within coarse pixels is than that between.
    within = np.mean((problem.msi - problem.blur.interpolate(seen))[problem.msi_valid] ** 2)
    growth = within / (np.mean(colours[shared][:, : seen.shape[2]] ** 2) + 1e-30)
    return local, DISAGREEMENT_WEIGHT * model.own_share * growth * variance[None]


def _grain(reduced: Reduced) -> tuple[Array, Array]:
    """What passes for noise in a coarse pixel may be the mean of a grain in its fine ones.

    That shows when both images share it. A result in the coarse image's geometry stands for that
    sensor's own fine pixels, so there its noise counts too.
    """
    problem, shared, model = reduced.given, reduced.shared, reduced.given.disagreement
    share = 0.0
    if model and shared.any():
        differences = _difference(problem)[shared] * problem.scale * problem.msi_gain
        in_both = 1 - 2 * float(np.mean(differences**2 / np.diag(model.noise)))
        share = model.own_share * problem.in_coarse_geometry + max(in_both, 0)
    spectrum = GRAIN_WEIGHT * share * problem.hsi_noise**2 / np.sum(problem.blur.weights**2)
    return np.ones((*problem.shape[:2], 1)), spectrum[None]


def _difference(problem: Problem) -> Array:
    return np.asarray(problem.hsi @ problem.response.T - problem.blur.degrade(problem.msi))


def _unseen_detail(fit: Fit) -> tuple[Array, Array]:
    """What the fit misses of a coarse pixel, grown down to the fine scale."""
    reduced = fit.reduced
    guide, blur = reduced.guide, reduced.problem.blur
    guide_noise = guide.variance.mean(axis=(0, 1))
    covariance = reduced.basis * fit.unseen_variance @ reduced.basis.T
    cross = guide.response @ covariance
    revealed = np.linalg.solve(cross @ guide.response.T + np.diag(guide_noise), cross) * cross
    guided = np.maximum(np.diag(covariance) - revealed.sum(axis=0), 0)
    coarse_detail = high_pass(reduced.coarse, reduced.problem.hsi_valid, 1) @ reduced.basis.T
    unguided = UNGUIDED_WEIGHT * np.mean(coarse_detail**2, axis=(0, 1))

    detail = (guide.image - blur.interpolate(blur.degrade(guide.image))) ** 2
    texture = smooth(detail @ (1 / (detail.mean(axis=(0, 1)) + guide_noise)), 1)
    texture /= texture.mean() or 1
    growth = np.log2(max(blur.ratio, 2)) * (UNSEEN_WEIGHT_FLAT + UNSEEN_WEIGHT_TEXTURED * texture)
    # A wider blur hides more of the detail that this is judged by.
    growth *= max(1 / float(np.sum(blur.weights**2)) / blur.ratio**2, 1) ** 1.5
    if model := reduced.given.disagreement:
        growth *= 1 - model.own_share  # `_disagreement` stands for the rest
    share = reduced.problem.msi_valid
    return np.stack([growth * share, 1 - share], axis=2), np.array([guided, unguided])
