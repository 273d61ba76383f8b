"""What a result fails to reproduce of the cube, so that a report can show a feature that was lost.

The result is made coarse again, and subtracted from the cube. Much of that difference lies along
the scene's own edges, where no cube is exact, so their leading spectra are taken out of it. What is
left is missed as far as it exceeds a share of the cube's own departure from its surroundings.
"""

from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask, PixelWindow
from hsisr_cli.sensing.gaps import seen_by_both
from hsisr_cli.sensing.regression import robust_spread
from hsisr_cli.sensing.resampling import extreme_nearby, high_pass, mix_channels, smooth
from hsisr_cli.solvers.problem import Problem

# No method gives a small feature its full depth back, so it may lack this share of it.
TOLERATED_SHARE = 0.35
# Of the contrast nearby: what the cube's own error may be, if the images disagree.
ERROR_AT_EDGES = 0.35
# As a share of the scene's level: however clean the cube, smaller differences are not of interest.
LEAST_SPREAD = 0.0025
# In coarse pixels: a Gaussian that halves the noise, and leaves most of a small feature.
_POOLING = 0.6
_EDGE_SPECTRA, _MOST_SAMPLED = 3, 1024


class Missed(NamedTuple):
    """Of one tile.

    Attributes:
        sizes: For each fine pixel, in its worst band, in standard deviations.
        spectra: (2, bands): the cube and the result made coarse, where the size is largest.
    """

    sizes: Array
    spectra: Array


def measure_missed(
    problem: Problem, fused: Array, guided: Mask, kept: PixelWindow, bands: Mask
) -> Missed | None:
    """In these ``bands`` of the window ``kept``, where the sharp image has ``guided`` it."""
    shared = seen_by_both(problem.hsi_valid, guided, problem.blur)
    if not shared.any():
        return None
    hsi, coarse = problem.hsi.astype(np.float32), problem.blur.degrade(fused).astype(np.float32)
    floor = np.where(bands, np.maximum(problem.hsi_noise, LEAST_SPREAD), np.inf).astype(np.float32)
    differences, features = (
        (hsi - coarse) / floor,
        high_pass(hsi / floor, shared).astype(np.float32),
    )
    some = tuple(each[:: 1 + shared.sum() // _MOST_SAMPLED] for each in np.nonzero(shared))
    edges = np.linalg.svd(features[some], False)[2][: min(_EDGE_SPECTRA, bands.sum() // 2)]
    left, rare = (
        x - mix_channels(mix_channels(x, edges.T), edges) for x in (differences, features)
    )
    left, rare = smooth(left, _POOLING), smooth(rare, _POOLING)
    beyond = np.abs(left) - TOLERATED_SHARE * np.abs(rare)
    if problem.disagreement and (share := problem.disagreement.own_share):
        beyond -= share * ERROR_AT_EDGES * extreme_nearby(np.abs(features - rare), np.maximum)
    sizes = np.max(beyond / np.maximum(robust_spread(left[some]), 0.5), axis=2) * shared
    sizes = np.maximum(sizes, 0).repeat(problem.ratio, 0).repeat(problem.ratio, 1)[kept.slices]
    worst = np.add(np.unravel_index(np.argmax(sizes), sizes.shape), kept[:2]) // problem.ratio
    return Missed(sizes, problem.scale * np.array([hsi[*worst], coarse[*worst]]))
