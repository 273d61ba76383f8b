"""The standard error of each fused value.

What happens inside a coarse pixel cannot be observed, so the terms' weights were set once, on
simulated, geocoded and real pairs with a truth. docs/results.md gives the coverage.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.sensing.resampling import high_pass, smooth
from hsisr_cli.solvers.method import P
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.solvers.subspace.reduced import Reduced

GUIDE_NOISE_WEIGHT = 1.15
BASIS_ERROR_WEIGHT = 0.85
# Per doubling of the resolution, in flat areas and per unit of texture.
UNSEEN_WEIGHT_FLAT = 0.2
UNSEEN_WEIGHT_TEXTURED = 1.9
# Of the added detail's variance: on any real pair, and per unit that is unexplained.
DETAIL_WEIGHT, DETAIL_WEIGHT_UNEXPLAINED = 0.28, 2.8
# Per pixel by which a geocoded cube's samples are larger than its pixels.
WIDE_SAMPLE_WEIGHT = 1.25
# Where the images share a grain; and the part of that for any real cube.
GRAIN_WEIGHT, REAL_GRAIN = 1.5, 0.15
# In coarse pixels: from a misplacement that resampling alone causes, to one that shows two sensors.
REAL_MISPLACEMENT = 0.055, 0.085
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
        _doubtful_detail(fit),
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


def _doubtful_detail(fit: Fit) -> tuple[Array, Array]:
    """If the images disagree, a share of the detail that was added is wrong."""
    problem = fit.reduced.given
    if not (problem.disagreement and _is_real(problem)):
        return np.zeros((*problem.shape[:2], 0)), np.zeros((0, problem.shape[2]))
    detail = fit.fine - problem.blur.interpolate(problem.blur.degrade(fit.fine))
    table = detail.reshape(-1, detail.shape[2])
    directions = np.linalg.eigh(table.T @ table)[1]
    share = DETAIL_WEIGHT + DETAIL_WEIGHT_UNEXPLAINED * problem.disagreement.transfer.unexplained
    spectra = share * _lost_resolution(problem) * (fit.reduced.basis @ directions).T ** 2
    return smooth((detail @ directions) ** 2, 1), spectra


def _is_real(problem: Problem) -> bool:
    model = problem.disagreement
    return bool(problem.sample_area or (model and (model.own_share or model.cube_error)))


def _lost_resolution(problem: Problem) -> float:
    return 1 + WIDE_SAMPLE_WEIGHT * max(problem.sample_area - 1, 0)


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
        real = max(model.own_share, float(np.interp(model.misplacement, REAL_MISPLACEMENT, (0, 1))))
        share = real * (problem.in_coarse_geometry or REAL_GRAIN) + max(in_both, 0)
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
    growth *= _lost_resolution(reduced.problem)
    share = reduced.problem.msi_valid
    return np.stack([growth * share, 1 - share], axis=2), np.array([guided, unguided])
