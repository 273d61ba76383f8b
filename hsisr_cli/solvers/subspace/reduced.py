"""Working on a few spectral coefficients per pixel, and getting back to the full cube."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.alignment.fitting import LEAST_MOVE
from hsisr_cli.sensing.disagreement.model import Disagreement
from hsisr_cli.sensing.disagreement.removal import misplaced_part, without_own_part
from hsisr_cli.sensing.gaps import seen_by_both
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.regression import residuals
from hsisr_cli.sensing.resampling import mix_channels
from hsisr_cli.sensing.view import View
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.solvers.subspace.guide import Guide, make_guide
from hsisr_cli.solvers.subspace.parameters import AdaptiveSteps
from hsisr_cli.solvers.subspace.positivity import keep_positive
from hsisr_cli.solvers.subspace.remainder import add_remainder

# The error that the last step expects of a spectrum, in units of the HSI's noise variance:
# per band, per principal direction, and as a share of what a linear map leaves unexplained.
ERROR_PER_BAND = 2.0
ERROR_PER_DIRECTION = 1.0
ERROR_PER_UNEXPLAINED = 0.5
# A band's noise goes from removed to kept over these ranges: of its SNR in dB, and of the detail
# that the sharp image leaves unexplained, in units of that noise.
CLEAN_BANDS, LOOSE_BANDS = (38, 41), (0.4, 0.8)


@dataclass(frozen=True, eq=False)
class Reduced:
    """The problem in the scene's principal directions: spectrum = mean + basis @ coefficients.

    Attributes:
        coarse: (coarse rows, coarse cols, L), the HSI's coefficients. Their noise is unit white.
        shared: The coarse pixels that both images measured.
        basis: (S, L).
        mean: (S,).
        given: The problem as it was before the images' disagreement was removed.
    """

    problem: Problem
    coarse: Array
    shared: Mask
    basis: Array
    mean: Array
    guide: Guide
    given: Problem

    def missed_guide(self, fine: Array) -> Array:
        """(rows, cols, k): the part of the guide that these coefficients do not explain."""
        guide = self.guide
        predicted = fine @ (guide.response @ self.basis).T + guide.response @ self.mean
        return np.asarray(guide.image + guide.mean - predicted)


def reduce_problem(problem: Problem, steps: AdaptiveSteps) -> Reduced:
    model, noise = problem.spectra, problem.hsi_noise
    smooth = steps.smooth_spectra
    shared = seen_by_both(problem.hsi_valid, problem.msi_valid, problem.blur)
    given, guide = problem, make_guide(problem, denoised=steps.denoise)
    if steps.trust and problem.disagreement and problem.disagreement.exists and shared.any():
        problem, guide = _without_disagreement(problem, problem.disagreement, guide, shared)
    return Reduced(
        problem,
        coarse=coefficients(problem, model.directions),
        shared=shared,
        basis=(model.smooth_directions if smooth else model.directions) * noise[:, None],
        mean=(model.smooth_mean if smooth else model.mean) * noise,
        guide=guide,
        given=given,
    )


def coefficients(problem: Problem, directions: Array) -> Array:
    """The HSI along (S, L) directions: in units of its noise, and without the scene's mean."""
    projected = problem.hsi @ (directions / problem.hsi_noise[:, None])
    return np.subtract(projected, problem.spectra.mean @ directions, out=projected)


def _without_disagreement(
    problem: Problem, disagreement: Disagreement, guide: Guide, shared: Mask
) -> tuple[Problem, Guide]:
    """The guide is denoised first, while its noise is still white."""
    unit, blur, hsi = problem.scale * problem.msi_gain, problem.blur, problem.hsi
    msi = guide.colours() * unit + problem.msi_offset
    if error := disagreement.cube_error:
        likeliest = error.estimate(hsi * problem.scale, blur.degrade(msi), shared, blur)
        hsi = hsi - likeliest / problem.scale
    predicted = hsi @ problem.response.T * unit + problem.msi_offset
    if problem.detail and disagreement.misplacement:
        misplaced = misplaced_part(predicted, msi, shared, blur, disagreement)
        hsi, predicted = hsi - misplaced / unit @ problem.detail.slopes, predicted - misplaced
    corrected = without_own_part(
        predicted, msi, shared, blur, disagreement, in_coarse_geometry=problem.in_coarse_geometry
    )
    change = (corrected - msi) / unit
    return replace(problem, hsi=hsi, msi=problem.msi + change), guide.changed(change)


def rebuild_cube(reduced: Reduced, fine: Array, steps: AdaptiveSteps) -> Array:
    """The cube from its coefficients: drawn towards both images, and kept positive."""
    problem, basis = reduced.problem, reduced.basis
    if steps.consistency and reduced.shared.any():
        missed = reduced.missed_guide(fine)
        basis = np.hstack([basis, _wiener_gain(reduced, missed)])
        fine = np.concatenate([fine, missed], axis=2)
    # Results are stored in single precision, and passes over the whole cube are bound by memory.
    weights = np.ones((*fine.shape[:2], fine.shape[2] + 1), np.float32)
    weights[..., :-1] = fine
    spectra = np.vstack([basis.T, reduced.mean])
    cube = mix_channels(weights, spectra)
    remainder = problem.hsi.astype(np.float32) - mix_channels(
        problem.blur.degrade(weights), spectra
    )
    remainder[~reduced.shared] = 0
    # What a real sensor shows outside the principal directions is never only noise.
    real = problem.disagreement.own_share if steps.trust and problem.disagreement else 0
    shares = np.maximum(real, _harmless_shares(reduced)).astype(np.float32)
    add_remainder(cube, remainder, shares, problem, reduced.shared, reduced.guide.image)
    keep_positive(cube, problem)
    return cube


def _harmless_shares(reduced: Reduced) -> Array:
    """(S,): how much of each band's noise can stay, because it is slight, and under the fusion's
    own error. A feature that is too faint to be told from the noise then stays with it."""
    model, count = reduced.problem.spectra, reduced.coarse.shape[2]
    snr = 10 * np.log10(model.mean**2 + model.directions**2 @ model.variances + 1)
    clean, found = np.interp(snr, CLEAN_BANDS, (0, 1)), reduced.problem.disagreement
    # In a resampled cube, the remainder holds what is left of its error too.
    is_resampled = reduced.problem.sample_area or (found and found.misplacement > LEAST_MOVE)
    if is_resampled or not clean.any():
        return np.zeros_like(snr)
    view = View.of_blocks(Pair(reduced.coarse, reduced.guide.image), reduced.problem.blur)
    view = view.ignoring(~reduced.shared)
    detail = view.detail(np.dstack([view.hsi, view.colours]))[view.shared]
    left = residuals(detail[:, count:], detail[:, :count])
    squares = np.sum(model.directions @ (left.T @ left) * model.directions, axis=1)
    return np.asarray(clean * np.interp(np.sqrt(squares / max(len(left), 1)), LOOSE_BANDS, (0, 1)))


def _wiener_gain(reduced: Reduced, missed: Array) -> Array:
    """(S, k): the likeliest change of spectrum for each unit of the guide that it misses."""
    problem, guide, shared = reduced.problem, reduced.guide, reduced.shared
    colours, coarse = problem.blur.degrade(guide.image)[shared], reduced.coarse[shared]
    left = residuals(colours, coarse, offset=True)
    spread = ERROR_PER_UNEXPLAINED * np.maximum(np.mean(left**2, axis=0) - 1, 0)
    covariance = reduced.basis * (spread + ERROR_PER_DIRECTION) @ reduced.basis.T
    covariance += np.diag(ERROR_PER_BAND * problem.hsi_noise**2)
    # What is missed even on the coarse grid is the sensors' disagreement, not the estimate's.
    disagreement = np.mean(problem.blur.degrade(missed)[shared] ** 2, axis=0)
    noise = np.diag(guide.variance.mean(axis=(0, 1)) + disagreement)
    cross = covariance @ guide.response.T
    return np.asarray(np.linalg.solve(guide.response @ cross + noise, cross.T).T)
