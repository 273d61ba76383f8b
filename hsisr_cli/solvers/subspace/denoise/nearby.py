"""Non-local Bayes denoising (Lebrun, Buades and Morel, 2013).

Similar patches are gathered into groups, and each group is filtered by its own covariance: first
the noisy group's, with its weak directions cut, then that of the first pass's result.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Array, Indices
from hsisr_cli.solvers.subspace.denoise.gains import (
    shrinkage_gain,
    summing_matrix,
    variance_left,
    wiener_gain,
)

SEARCH_RADIUS = 11
DENSEST_STRIDE, WIDEST_STRIDE, STRIDE_PER_DETAIL = 3, 5, 3.2
MEDIAN_OF_UNIT_NOISE = 0.6745
# Matching picks patches whose noise is alike, so a group holds less noise than the image.
NOISE_IN_A_GROUP = 0.85
SHARE_OF_FIRST_PASS = 0.25
# Of the first pass's `shrinkage_gain`.
THRESHOLD = 1.45
# References this many strides apart share one matrix product with their candidates.
MATCHING_BLOCK = 4


class _Pass(NamedTuple):
    side: int
    stride: int
    group_size: int


class _Block(NamedTuple):
    """Along one axis: a run of reference patches, and the window in which they search."""

    positions: Indices
    window: slice


def filter_image(noisy: Array, side: int) -> tuple[Array, Array]:
    """The estimate, and its variance. The first pass has patches of this side."""
    detail = _finest_detail(noisy)
    # The further the finest detail stands above the noise, the less a dense search gains.
    stride = int(np.clip(STRIDE_PER_DETAIL * detail, DENSEST_STRIDE, WIDEST_STRIDE))
    first, second = _Pass(side, 2 * stride, group_size=100), _Pass(side - 1, stride, group_size=60)
    rough, _ = _filter(noisy, None, first)
    fine, variance = _filter(noisy, rough, second)
    return fine + SHARE_OF_FIRST_PASS * (rough - fine), variance


def _finest_detail(noisy: Array) -> float:
    """Its standard deviation in the strongest channel, by the median. Noise alone gives 1."""
    finest = np.diff(np.diff(noisy, axis=0), axis=1) / 2
    finest = finest[:: 1 + finest[..., 0].size // 2**16]
    return float(np.median(np.abs(finest), axis=(0, 1)).max() / MEDIAN_OF_UNIT_NOISE)


def _filter(noisy: Array, guide: Array | None, settings: _Pass) -> tuple[Array, Array]:
    patches = _patches(noisy, settings.side)
    guides = None if guide is None else _patches(guide, settings.side)
    rows, cols, size = patches.shape
    channels = noisy.shape[2]
    # Per patch: its summed estimates, each channel's summed variance, and its number of groups.
    sums = np.zeros((size + channels + 1, rows * cols), noisy.dtype)
    filter_strip = partial(_filter_strip, patches, guides, settings)
    for first, strip in map_in_threads(filter_strip, _reference_blocks(rows, settings)):
        sums[:, first : first + len(strip)] += strip.T
    window = (settings.side, settings.side, -1, rows, cols)
    total = _overlap_add(sums[:size].reshape(window))
    tallies = sums[size:].reshape(-1, rows, cols)
    tally = _overlap_add(np.broadcast_to(tallies, (*window[:2], *tallies.shape)))
    seen, cover = tally[..., -1:] > 0, np.maximum(tally[..., -1:], 1)
    return np.where(seen, total / cover, noisy), np.where(seen, tally[..., :-1] / cover, 1)


def _filter_strip(
    patches: Array, guides: Array | None, settings: _Pass, strip: _Block
) -> tuple[int, Array]:
    """The sums from one strip of references, for a run of patches, and where that run starts."""
    members = _similar_patches(patches if guides is None else guides, strip, settings)
    (references, count), size = members.shape, patches.shape[2]
    groups = patches.reshape(-1, size)[members]
    mean = groups.mean(axis=1, keepdims=True)
    groups -= mean
    if guides is None:
        gain = shrinkage_gain(groups, THRESHOLD)
    else:
        similar = guides.reshape(-1, size)[members]
        similar -= similar.mean(axis=1, keepdims=True)
        gain = wiener_gain(similar, NOISE_IN_A_GROUP)
    variance = variance_left(gain, size // settings.side**2, count)
    tallies = np.column_stack([variance, np.ones(references, gain.dtype)])
    first = int(members.min())
    scatter = summing_matrix(members.ravel() - first, members.max() - first + 1, gain.dtype)
    estimates = groups @ gain
    estimates += mean
    estimates = estimates.reshape(members.size, size)
    return first, np.hstack([scatter @ estimates, scatter @ tallies.repeat(count, axis=0)])


def _patches(image: Array, side: int) -> Array:
    """(rows, cols, side²·channels): the patch at each corner, channel fastest."""
    view = sliding_window_view(image, (side, side), axis=(0, 1))
    return np.moveaxis(view, 2, -1).reshape(*view.shape[:2], -1)


def _similar_patches(patches: Array, strip: _Block, settings: _Pass) -> Indices:
    """(references, group size): the flat indices of the patches nearest to each reference."""
    rows, cols, size = patches.shape
    count = min(settings.group_size, min(rows, SEARCH_RADIUS + 1) * min(cols, SEARCH_RADIUS + 1))
    searched = patches[strip.window]
    index = strip.window.start * cols + np.arange(len(searched) * cols).reshape(-1, cols)
    found = []
    for across, window in _reference_blocks(cols, settings):
        references = patches[strip.positions[:, None], across].reshape(-1, size)
        # Centring keeps the distances exact enough in single precision.
        centre = references.mean(axis=0)
        candidates = (searched[:, window] - centre).reshape(-1, size)
        distances = 2 * (centre - references) @ candidates.T
        distances += np.einsum("ij,ij->i", candidates, candidates)
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        found.append(index[:, window].ravel()[nearest])
    return np.concatenate(found)


def _reference_blocks(length: int, settings: _Pass) -> list[_Block]:
    positions = np.append(np.arange(0, length - 1, settings.stride), length - 1)
    runs = np.split(positions, range(MATCHING_BLOCK, len(positions), MATCHING_BLOCK))
    return [_Block(r, slice(max(r[0] - SEARCH_RADIUS, 0), r[-1] + SEARCH_RADIUS + 1)) for r in runs]


def _overlap_add(patches: Array) -> Array:
    """The (rows, cols, channels) sum of patches laid out as (side, side, channels, *corner)."""
    side, _, channels, rows, cols = patches.shape
    image = np.zeros((channels, rows + side - 1, cols + side - 1), patches.dtype)
    for down, across in np.ndindex(side, side):
        image[:, down : down + rows, across : across + cols] += patches[down, across]
    return np.ascontiguousarray(np.moveaxis(image, 0, -1))
