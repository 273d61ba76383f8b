"""Giving the result what its few spectral directions miss of the cube.

The remainder r is the cube less the result made coarse. Most of it is noise. But a feature of a few
pixels or a few bands is in none of the scene's directions, so all of it is in r. Wherever a mean of
r over some pixels and bands stands clearly above its usual size, r is kept around that place:

    result += krige(w·r) + (z − krige(H·z))·B,

with z the sharp image, and weights w that are 1 there. Elsewhere they are 0 in a noisy band of a
pair that agrees, and otherwise up to 1. B is a regression of the feature on H·z among the
pixels around. It gives the feature the sharp image's outline, and is zero unless it fits closely.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.disagreement.removal import NUGGET
from hsisr_cli.sensing.kriging import AreaToPoint
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.regression import robust_spread
from hsisr_cli.sensing.resampling import extreme_nearby, smooth
from hsisr_cli.sensing.view import View
from hsisr_cli.solvers.problem import Problem

# In standard deviations. Noise passes the first in one of 500 million values. A feature is followed
# outwards for as long as the remainder passes the second.
CLEAR, FAINT = 6, 2.5
# A pixel at the edge also sees ground beyond it. That may differ by this share of a band's spread.
EDGE_DOUBT = 0.7
# The means that are tried: over so many bands, and under Gaussians of so many coarse pixels.
BAND_RUNS, PIXEL_SCALES = (1, 4), (0, 1)
# An outline counts from the first share of a feature that it explains, and fully from the second.
OUTLINE_SHARES = 0.7, 0.85
_REACH, _MOST_SAMPLED, _MOST_COLOURS = 2, 1024, 4


def add_remainder(
    cube: Array, remainder: Array, shares: Array, problem: Problem, shared: Mask, sharp: Array
) -> None:
    """In place. Everywhere, at least the (S,) ``shares`` of the remainder are kept.

    The remainder is zero where the images are not ``shared``. ``sharp`` is in units of its noise.
    """
    noise, blur = problem.hsi_noise.astype(remainder.dtype), problem.blur
    outside = View.of_blocks(Pair(problem.hsi[..., :1], sharp[..., :1]), blur).missing[..., None]
    # The fit hands some of that error on to the pixels beside it.
    outside = np.maximum(outside, smooth(outside, 1))
    spread = np.sqrt(problem.spectra.directions**2 @ problem.spectra.variances)
    sizes, edge = remainder / noise, outside[..., 0] > 0.002
    sizes[edge] /= 1 + EDGE_DOUBT * outside[edge] * spread
    rare = _stands_out(sizes, shared)
    with_rare = np.asarray(rare.any(axis=2))
    if not (shares.any() or with_rare.any()):
        return
    (rows, cols, _), ratio = remainder.shape, blur.ratio
    krige, blocks = AreaToPoint(blur, nugget=NUGGET), cube.reshape(rows, ratio, cols, ratio, -1)
    near = extreme_nearby(with_rare, np.maximum)
    reached = np.ones_like(near) if shares.any() else extreme_nearby(near, np.maximum)
    kept = np.where(rare, remainder, shares * remainder)
    for (down, across), values in krige.blocks(kept, reached):
        blocks[down, :, across] += values
    if not with_rare.any():
        return

    sharp = sharp[..., :_MOST_COLOURS]
    colours, bands = blur.degrade(sharp), np.flatnonzero(rare.any(axis=(0, 1)))
    features = remainder.take(bands, axis=2) * rare.take(bands, axis=2)
    found, outlined = _outline_slopes(colours, features, noise[bands], near)
    slopes = np.zeros((*found.shape[:2], len(noise)), found.dtype)
    slopes[..., bands] = found
    sharp_blocks, done = sharp.reshape(rows, ratio, cols, ratio, -1), 0
    for (down, across), smoothed in krige.blocks(colours, outlined):
        detail = (sharp_blocks[down, :, across] - smoothed).astype(slopes.dtype)
        blocks[down, :, across] += detail @ slopes[done : done + len(down), None]
        done += len(down)


def _stands_out(remainder: Array, shared: Mask) -> Mask:
    """(rows, cols, S): the values that belong to a feature. The remainder is in units of noise."""
    from scipy import ndimage

    rare, bands = np.zeros(remainder.shape, bool), remainder.shape[2]
    rows, cols = (each[:: 1 + shared.sum() // _MOST_SAMPLED] for each in np.nonzero(shared))
    for run in BAND_RUNS if len(rows) else ():
        owners = np.arange(bands) // run
        members = (owners[:, None] == np.unique(owners)).astype(remainder.dtype)
        sums = remainder if run == 1 else remainder @ (members / np.sqrt(members.sum(axis=0)))
        for scale in PIXEL_SCALES:
            means = smooth(sums, scale)
            # Smoothing leaves this much of unit noise.
            usual = np.maximum(robust_spread(means[rows, cols]), 1 / max(3.55 * scale, 1))
            sizes = np.abs(means)
            found = np.flatnonzero(sizes.max(axis=(0, 1)) > CLEAR * usual)
            if not len(found):
                continue
            # A feature's flanks lie in the bands beside it.
            found = np.unique(np.clip(found[:, None] + np.arange(-2, 3), 0, len(usual) - 1))
            sizes = sizes[..., found] / usual[found]
            joined = ndimage.binary_propagation(sizes > CLEAR, mask=sizes > FAINT)
            joined = extreme_nearby(joined, np.maximum)
            its = np.flatnonzero(np.isin(owners, found))
            rare[..., its] |= joined[..., np.searchsorted(found, owners[its])]
    return rare & shared[..., None]


def _outline_slopes(
    colours: Array, features: Array, noise: Array, near: Mask
) -> tuple[Array, Mask]:
    """B, as (pixels, s, S), and its pixels: those ``near`` a feature that has an outline."""
    side, margins = 2 * _REACH + 1, ((_REACH, _REACH), (_REACH, _REACH), (0, 0))
    windows = [
        sliding_window_view(np.pad(image, margins, "symmetric"), (side, side), axis=(0, 1))
        for image in (colours, (features / noise).astype(features.dtype))
    ]
    outlined, found, pixels = np.zeros_like(near), [], np.argwhere(near)
    for some in np.array_split(pixels, 1 + len(pixels) // 256):
        x, raw = (each[*some.T].reshape(len(some), -1, side**2) for each in windows)
        x, y = x - x.mean(axis=2, keepdims=True), raw - raw.mean(axis=2, keepdims=True)
        cross = x.astype(y.dtype) @ y.mT
        slopes = np.linalg.solve(x @ x.mT + side**2 * np.eye(x.shape[1]), cross)
        # Each value holds noise too, which no outline explains but by chance.
        noisy, chance = np.count_nonzero(raw, axis=(1, 2)), x.shape[1] / side**2
        explained = np.sum(slopes * cross, axis=(1, 2)) - chance * noisy
        explained /= np.maximum(np.sum(y**2, axis=(1, 2)) - noisy, CLEAR**2)
        trust = np.interp(explained, OUTLINE_SHARES, (0, 1))
        outlined[*some.T] = trust > 0
        found.append(((slopes * trust[:, None, None])[trust > 0] * noise).astype(y.dtype))
    return np.concatenate(found), outlined
