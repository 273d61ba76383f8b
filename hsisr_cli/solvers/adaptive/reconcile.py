"""Making two real images tell one story, in the geometry of the sharp one.

There the sharp detail is in the right place by definition. So where neighbouring coarse pixels
disagree with it, through parallax or a rough blur, the coarse image gives way. Where whole regions
disagree, through haze or lighting, the sharp one does.
"""

from dataclasses import replace

import numpy as np

from hsisr_cli.cube import Array, Mask
from hsisr_cli.sensing.noise import NOISE_MARGIN
from hsisr_cli.sensing.resampling import high_pass, local_mean
from hsisr_cli.solvers.problem import Problem

# In coarse pixels: what counts as a region, and the neighbourhood that is judged together.
REGION, NEIGHBOURHOOD = 1.2, 1.0
# As a share of the detail's variance: disagreement that is only the model's approximation.
NEGLIGIBLE_DISAGREEMENT = 0.002


def reconcile(problem: Problem, shared: Mask) -> Problem:
    """The problem itself if its images agree to within their noise on the ``shared`` pixels."""
    if problem.detail is None or not shared.any():
        return problem
    blur, slopes = problem.blur, problem.detail.slopes
    predicted, seen = problem.hsi @ problem.response.T, blur.degrade(problem.msi)
    noise = problem.response**2 @ problem.hsi_noise**2
    noise += problem.msi_noise**2 * np.sum(blur.weights**2)
    detail = np.mean(high_pass(seen, shared)[shared] ** 2, axis=0)
    tolerated = NOISE_MARGIN * noise + NEGLIGIBLE_DISAGREEMENT * detail
    overall = _excess(np.mean((seen - predicted)[shared] ** 2 / tolerated))
    if not overall:
        return problem

    level, stretch = seen[shared].mean(axis=0), overall * (problem.detail.contrast - 1)
    difference = seen + stretch * (seen - level) - predicted
    regional = local_mean(difference, shared, REGION)
    local = (difference - regional) * shared[..., None]
    nearby = local_mean(np.mean(local**2 / tolerated, axis=2, keepdims=True), shared, NEIGHBOURHOOD)
    haze = blur.interpolate(regional @ slopes @ problem.response.T)
    return replace(
        problem,
        hsi=problem.hsi + overall * _excess(nearby) * local @ slopes,
        msi=problem.msi + stretch * (problem.msi - level) - overall * haze,
    )


def _excess(multiple: Array) -> Array:
    """The share of a variance that lies beyond what is tolerated."""
    return np.asarray(1 - 1 / np.maximum(multiple, 1))
