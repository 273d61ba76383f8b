"""Making two real images tell one story, in the geometry of the sharp one.

There the sharp detail is in the right place by definition. So where neighbouring coarse pixels
disagree with it, through parallax or a rough blur, the coarse image gives way. Where whole regions
disagree, through haze or lighting, the sharp one does.
"""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.noise import NOISE_MARGIN
from hsisr_cli.sensing.resampling import high_pass, local_mean
from hsisr_cli.solvers.problem import Problem

# In coarse pixels: what counts as a region, and the neighbourhood that is judged together.
REGION, NEIGHBOURHOOD = 1.2, 1.0
# As a share of the detail's variance: disagreement that is only the model's approximation.
NEGLIGIBLE_DISAGREEMENT = 0.002


@dataclass(frozen=True, eq=False)
class Conflict:
    """How the two images differ on the coarse grid.

    Attributes:
        seen: The MSI there.
        predicted: What the HSI says that it should be.
        noise: Per band, the variance that noise gives their difference.
        tolerated: The variance of a difference that means nothing.
        share: How much of the difference's variance lies beyond that, over the ``shared`` pixels.
    """

    seen: Array
    predicted: Array
    noise: Array
    tolerated: Array
    shared: Mask
    share: float

    @property
    def unsure(self) -> float:
        """The share of the variance between neighbouring coarse pixels that is in dispute."""
        if not self.share:
            return 0
        odds, detail = (
            float(np.sum(high_pass(image, self.shared, 1) ** 2))
            for image in (self.seen - self.predicted, self.seen)
        )
        return self.share * min(odds / (detail + 1e-30), 1)


def measure_conflict(problem: Problem, shared: Mask) -> Conflict:
    blur = problem.blur
    predicted, seen = problem.hsi @ problem.response.T, blur.degrade(problem.msi)
    noise = problem.response**2 @ problem.hsi_noise**2
    noise += problem.msi_noise**2 * np.sum(blur.weights**2)
    if not shared.any():
        return Conflict(seen, predicted, noise, noise, shared, 0)
    detail = np.mean(high_pass(seen, shared)[shared] ** 2, axis=0)
    tolerated = NOISE_MARGIN * noise + NEGLIGIBLE_DISAGREEMENT * detail
    share = float(_excess(np.mean((seen - predicted)[shared] ** 2 / tolerated)))
    return Conflict(seen, predicted, noise, tolerated, shared, share)


def reconcile(problem: Problem, conflict: Conflict) -> Problem:
    """The problem itself if its images agree to within their noise."""
    if problem.detail is None or not conflict.share:
        return problem
    blur, slopes, seen, shared = problem.blur, problem.detail.slopes, conflict.seen, conflict.shared
    overall = conflict.share
    level, stretch = seen[shared].mean(axis=0), overall * (problem.detail.contrast - 1)
    difference = seen + stretch * (seen - level) - conflict.predicted
    regional = local_mean(difference, shared, REGION)
    local = (difference - regional) * shared[..., None]
    nearby = local_mean(
        np.mean(local**2 / conflict.tolerated, axis=2, keepdims=True), shared, NEIGHBOURHOOD
    )
    haze = blur.interpolate(regional @ slopes @ problem.response.T)
    return replace(
        problem,
        hsi=problem.hsi + overall * _excess(nearby) * local @ slopes,
        msi=problem.msi + stretch * (problem.msi - level) - overall * haze,
    )


def _excess(multiple: Array) -> Array:
    """The share of a variance that lies beyond what is tolerated."""
    return np.asarray(1 - 1 / np.maximum(multiple, 1))
