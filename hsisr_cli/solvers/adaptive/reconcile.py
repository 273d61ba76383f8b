"""Making two real images tell one story, in the geometry of the sharp one.

There the sharp detail is in the right place by definition. So where neighbouring coarse pixels
disagree with it, through parallax or a rough blur, the coarse image gives way. Where whole regions
disagree, through haze or lighting, the sharp one does.
"""

from dataclasses import replace

import numpy as np

from hsisr_cli.cube import Array, Mask
from hsisr_cli.sensing.noise import NOISE_MARGIN
from hsisr_cli.sensing.resampling import local_mean
from hsisr_cli.solvers.problem import Problem

# In coarse pixels: what counts as a region, and the neighbourhood that is judged together.
REGION, NEIGHBOURHOOD = 2.0, 1.0
# As a share of the detail's variance: disagreement that is only the model's approximation.
NEGLIGIBLE_DISAGREEMENT = 0.002


def reconcile(problem: Problem, shared: Mask) -> Problem:
    """The problem itself if its images agree to within their noise on the ``shared`` pixels."""
    if problem.slopes is None or not shared.any():
        return problem
    blur = problem.blur
    noise = problem.response**2 @ problem.hsi_noise**2
    noise = NOISE_MARGIN * (noise + problem.msi_noise**2 * np.sum(blur.weights**2))
    seen = blur.degrade(problem.msi)
    difference = seen - problem.hsi @ problem.response.T
    regional = local_mean(difference, shared, REGION)
    local = (difference - regional) * shared[..., None]
    contrast = np.mean((seen - local_mean(seen, shared, REGION))[shared] ** 2, axis=0)
    tolerated = noise + NEGLIGIBLE_DISAGREEMENT * contrast
    overall = _excess(np.mean(difference[shared] ** 2 / tolerated))
    if not overall:
        return problem
    nearby = local_mean(np.mean(local**2 / tolerated, axis=2, keepdims=True), shared, NEIGHBOURHOOD)
    return replace(
        problem,
        hsi=problem.hsi + overall * _excess(nearby) * local @ problem.slopes,
        msi=problem.msi - overall * blur.interpolate(regional),
    )


def _excess(multiple: Array) -> Array:
    """The share of a variance that lies beyond what is tolerated."""
    return np.asarray(1 - 1 / np.maximum(multiple, 1))
