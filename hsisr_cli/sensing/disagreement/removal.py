"""Taking the likeliest d and G·δ out of a pair, which leaves two images of one scene.

Under the model, the scene's posterior mean given the real pair is its posterior mean given this
corrected pair. So a method that was made for a simulated pair serves a real one unchanged.
"""

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.disagreement.model import (
    SCALES,
    Disagreement,
    coarse_gradients,
    split_scales,
)
from hsisr_cli.sensing.kriging import AreaToPoint
from hsisr_cli.sensing.resampling import high_pass, smooth

# Keeps kriging from ringing under a wide blur. From 0.003 to 0.03, real truths score the same.
NUGGET = 0.03
# Even in the sharp image's geometry, this share of its finest detail is taken to be its own.
OWN_DETAIL = 0.03
# In the coarse image's geometry, that detail may be in the wrong place. It is multiplied by this
# power of the share that the regression explains. Chosen on real pairs with a truth.
WEAKENING, LEAST_EXPLAINED = 0.35, 0.6
# In the coarse image's geometry, the sharp detail is smoothed by this multiple of the parallax.
SMOOTHING_PER_PARALLAX = 2.5
_BACK_PROJECTIONS = 2


def misplaced_part(
    predicted: Array, msi: Array, shared: Mask, blur: Blur, disagreement: Disagreement
) -> Array:
    """(rows, cols, s): the likeliest R·e, for ``predicted`` = R·hsi.

    It is M·(M + D + N)⁻¹ times the fine scales of the difference, with M = δ²·GᵀG at each pixel.
    """
    difference = high_pass(predicted - blur.degrade(msi), shared, SCALES[-1])
    slopes = disagreement.misplacement * coarse_gradients(msi, blur)
    weighted = slopes @ np.linalg.inv(disagreement.noise + disagreement.own[:-1].sum(axis=0))
    shifts = np.linalg.solve(np.eye(2) + weighted @ slopes.mT, weighted @ difference[..., None])
    return np.asarray((shifts.mT @ slopes)[:, :, 0])


def without_own_part(
    predicted: Array,
    msi: Array,
    shared: Mask,
    blur: Blur,
    disagreement: Disagreement,
    *,
    in_coarse_geometry: bool,
) -> Array:
    """(rows, cols, s): the MSI less the likeliest d, for ``predicted`` = R·hsi.

    On the coarse grid, H·d is D·(D + T)⁻¹ times each scale of the difference, where D is its own
    covariance and T the tolerated one. Finer detail is that of the `DetailTransfer`.
    """
    own, transfer = disagreement.own, disagreement.transfer
    if not own.any():
        return msi
    seen, enlarge = blur.degrade(msi), AreaToPoint(blur, nugget=NUGGET)
    suggested = transfer.suggest(seen)
    if not shared.all():
        bridged = split_scales(transfer.compress(predicted) - suggested, shared).sum(axis=0)
        predicted = transfer.expand(suggested + bridged)
    filters = np.linalg.solve(own + disagreement.tolerated, own)
    scales = split_scales(predicted - seen, np.ones_like(shared))
    own_part = np.sum(scales @ filters[:, None], axis=0)
    if not own[0].any():
        return msi + enlarge(own_part)

    # Single precision is ample beside such a disagreement, and its curves are far quicker.
    detail: Array = transfer.suggest(msi.astype(np.float32)) - enlarge(suggested.astype(np.float32))
    kept = 1 - OWN_DETAIL * disagreement.own_share
    if in_coarse_geometry:
        detail = smooth(detail, SMOOTHING_PER_PARALLAX * blur.ratio * disagreement.parallax)
        kept = max(1 - transfer.unexplained, LEAST_EXPLAINED) ** WEAKENING
    wanted = transfer.compress(seen + own_part).astype(np.float32)
    fine = enlarge(wanted) + float(kept) * detail
    for _ in range(_BACK_PROJECTIONS):
        fine += enlarge(wanted - transfer.compress(blur.degrade(transfer.expand(fine))))
    return transfer.expand(fine)
