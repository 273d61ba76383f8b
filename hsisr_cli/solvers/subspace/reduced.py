"""Working on a few spectral coefficients per pixel, and getting back to the full cube."""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import seen_by_both
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.solvers.subspace.guide import Guide, make_guide
from hsisr_cli.solvers.subspace.parameters import AdaptiveSteps
from hsisr_cli.solvers.subspace.positivity import keep_positive
from hsisr_cli.solvers.subspace.reconcile import Conflict, measure_conflict, reconcile
from hsisr_cli.solvers.subspace.trust import Trust, blind_trust, measure_trust, temper

# The error that the last step expects of a spectrum, in units of the HSI's noise variance:
# per band, per principal direction, and as a share of what a linear map leaves unexplained.
ERROR_PER_BAND = 2.0
ERROR_PER_DIRECTION = 1.0
ERROR_PER_UNEXPLAINED = 0.5


@dataclass(frozen=True, eq=False)
class Reduced:
    """The problem in the scene's principal directions: spectrum = mean + basis @ coefficients.

    Attributes:
        coarse: (coarse rows, coarse cols, L), the HSI's coefficients. Their noise is unit white.
        shared: The coarse pixels that both images measured.
        basis: (S, L).
        mean: (S,).
        conflict: Between the images as they were given, before they were reconciled.
    """

    problem: Problem
    coarse: Array
    shared: Mask
    basis: Array
    mean: Array
    guide: Guide
    trust: Trust
    conflict: Conflict

    def missed_guide(self, fine: Array) -> Array:
        """(rows, cols, k): the part of the guide that these coefficients do not explain."""
        guide = self.guide
        predicted = fine @ (guide.response @ self.basis).T + guide.response @ self.mean
        return np.asarray(guide.image + guide.mean - predicted)


def reduce_problem(problem: Problem, steps: AdaptiveSteps) -> Reduced:
    model, noise = problem.spectra, problem.hsi_noise
    smooth = steps.smooth_spectra
    shared = seen_by_both(problem.hsi_valid, problem.msi_valid, problem.blur)
    trust, conflict = blind_trust(problem), measure_conflict(problem, shared)
    if steps.trust and problem.in_coarse_geometry:
        trust = measure_trust(problem, conflict)
    elif steps.trust:
        problem = reconcile(problem, conflict)
    return Reduced(
        problem,
        coarse=(problem.hsi / noise - model.mean) @ model.directions,
        shared=shared,
        basis=(model.smooth_directions if smooth else model.directions) * noise[:, None],
        mean=(model.smooth_mean if smooth else model.mean) * noise,
        guide=make_guide(problem, denoised=steps.denoise),
        trust=trust,
        conflict=conflict,
    )


def rebuild_cube(reduced: Reduced, fine: Array, steps: AdaptiveSteps) -> Array:
    """The cube from its coefficients: drawn towards the guide, perhaps tempered, and positive."""
    problem, basis = reduced.problem, reduced.basis
    if steps.consistency and reduced.shared.any():
        missed = reduced.missed_guide(fine)
        basis = np.hstack([basis, _wiener_gain(reduced, missed)])
        fine = np.concatenate([fine, missed], axis=2)
    if problem.in_coarse_geometry:
        added = fine.shape[2] - reduced.coarse.shape[2]
        coarse = np.pad(reduced.coarse, ((0, 0), (0, 0), (0, added)))
        fine = temper(fine, coarse, problem.blur, reduced.trust)
    # Results are stored in single precision, and passes over the whole cube are bound by memory.
    weights = np.ones((fine[..., 0].size, fine.shape[2] + 1), np.float32)
    weights[:, :-1] = fine.reshape(len(weights), -1)
    spectra = np.vstack([basis.T, reduced.mean], dtype=np.float32)
    cube: Array = (weights @ spectra).reshape(problem.shape)
    keep_positive(cube, problem)
    return cube


def _wiener_gain(reduced: Reduced, missed: Array) -> Array:
    """(S, k): the likeliest change of spectrum for each unit of the guide that it misses."""
    problem, guide, shared = reduced.problem, reduced.guide, reduced.shared
    colours, coarse = problem.blur.degrade(guide.image)[shared], reduced.coarse[shared]
    design = np.column_stack([colours, np.ones(len(colours))])
    left = coarse - design @ np.linalg.lstsq(design, coarse)[0]
    spread = ERROR_PER_UNEXPLAINED * np.maximum(np.mean(left**2, axis=0) - 1, 0)
    covariance = reduced.basis * (spread + ERROR_PER_DIRECTION) @ reduced.basis.T
    covariance += np.diag(ERROR_PER_BAND * problem.hsi_noise**2)
    # What is missed even on the coarse grid is the sensors' disagreement, not the estimate's.
    disagreement = np.mean(problem.blur.degrade(missed)[shared] ** 2, axis=0)
    noise = np.diag(guide.variance.mean(axis=(0, 1)) + disagreement)
    cross = covariance @ guide.response.T
    return np.asarray(np.linalg.solve(guide.response @ cross + noise, cross.T).T)
