"""For a result in the coarse image's geometry: keeping only the sharp detail that is in place.

Parallax displaces the sharp image's detail from where the coarse sensor saw it. That can be
measured on the coarse grid, where both see the same thing, and can only be worse at finer scales.
"""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.noise import NOISE_MARGIN
from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.solvers.problem import Problem
from hsisr_cli.solvers.subspace.reconcile import Conflict

NEGLIGIBLE_DISAGREEMENT = 0.005
# In coarse pixels: the region over which agreement is judged.
REGION = 1.5
# Random displacement lowers coherence like a Gaussian blur. This converts the loss between
# neighbouring coarse pixels into that blur's standard deviation, in coarse pixels.
DISPLACEMENT_PER_LOSS = 0.28
BACK_PROJECTIONS = 3
# A band has half its full say once its contrast is this many times its noise.
CLEAR_CONTRAST = 10
# Short of 1, at which the displacement would be infinite.
GREATEST_DISAGREEMENT = 0.95
# The whole image's verdict weighs as much as a region with this share of the mean contrast.
PRIOR_CONTRAST = 0.3


@dataclass(frozen=True, eq=False)
class Trust:
    """How much of the detail that the MSI suggests should be kept.

    Attributes:
        share: (rows, cols, 1), from 0 to 1.
        displacement: In fine pixels, the scale below which the MSI's detail is misplaced.
    """

    share: Array
    displacement: float


def blind_trust(problem: Problem) -> Trust:
    """Full trust wherever the MSI has data."""
    return Trust(problem.msi_valid[..., None].astype(float), 0)


def measure_trust(problem: Problem, conflict: Conflict) -> Trust:
    """With no shared coarse pixel, the MSI is not trusted at all."""
    shared = conflict.shared
    if not shared.any():
        return Trust(np.zeros((*problem.shape[:2], 1)), 0)
    blur, predicted, seen = problem.blur, conflict.predicted, conflict.seen
    noise = conflict.noise * shared[..., None]
    contrast = (_contrast(predicted, shared) + _contrast(seen, shared)) / 2 + noise
    # Each band counts by how clearly it shows the scene.
    weights = 1 / np.mean(contrast + CLEAR_CONTRAST * noise, axis=(0, 1))
    excess = (_contrast(predicted - seen, shared) - NOISE_MARGIN * noise) @ weights
    contrast = contrast @ weights
    overall = min(float(excess.sum() / contrast.sum()), GREATEST_DISAGREEMENT)
    if overall < NEGLIGIBLE_DISAGREEMENT:
        return blind_trust(problem)
    # Flat regions have no evidence of their own, and lean on the whole image's.
    prior = PRIOR_CONTRAST * contrast[shared].mean()
    local = (smooth(excess, REGION) + prior * overall) / (smooth(contrast, REGION) + prior)
    share = np.clip(1 - blur.interpolate(local), 0, 1) * problem.msi_valid
    displacement = DISPLACEMENT_PER_LOSS * blur.ratio * np.sqrt(-np.log1p(-overall))
    return Trust(share[..., None], displacement)


def temper(fine: Array, coarse: Array, blur: Blur, trust: Trust) -> Array:
    """Keep the trusted part of the detail in ``fine``, an estimate of what ``coarse`` shows."""
    if trust.share.min() == 1:
        return fine
    # Where the images disagree, the HSI decides; elsewhere the fit has less noise than it.
    doubt = np.clip(4 * (1 - blur.degrade(trust.share)), 0, 1)
    coarse = doubt * coarse + (1 - doubt) * blur.degrade(fine)
    plain = _back_project(blur.interpolate(coarse), coarse, blur)
    detail = trust.share * smooth(fine - plain, trust.displacement)
    return _back_project(plain + detail, coarse, blur)


def _back_project(fine: Array, coarse: Array, blur: Blur) -> Array:
    for _ in range(BACK_PROJECTIONS):
        fine = fine + blur.interpolate(coarse - blur.degrade(fine))
    return fine


def _contrast(image: Array, shared: Mask) -> Array:
    """Half the mean squared difference from each neighbour: the variance, for white noise."""
    padded = np.pad(image, ((1, 1), (1, 1), (0, 0)), mode="reflect")
    usable = np.pad(shared, 1, mode="reflect")
    sides = (np.s_[:-2, 1:-1], np.s_[2:, 1:-1], np.s_[1:-1, :-2], np.s_[1:-1, 2:])
    squares = [(image - padded[side]) ** 2 * (shared & usable[side])[..., None] for side in sides]
    return np.asarray(np.mean(squares, axis=0) / 2)
