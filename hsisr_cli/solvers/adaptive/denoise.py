"""Non-local Bayes denoising (Lebrun, Buades and Morel, 2013) of several channels together.

Similar patches are gathered into groups, and each group is filtered by its own covariance: first
the noisy group's, with its eigenvalues shrunk, then that of the first pass's result.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from hsisr_cli.cube import Array, Indices
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import smooth

SEARCH_RADIUS = 11
# Matching picks patches whose noise is alike, so a group holds less noise than the image.
NOISE_IN_A_GROUP = 0.85
SHARE_OF_FIRST_PASS = 0.25
# Where patches leave less variance than this, the image is smooth enough to denoise at half size.
SMOOTH_IMAGE_VARIANCE = 0.25
# The cost grows with the cube of the channels filtered together.
MOST_JOINT_CHANNELS = 5
# References this many strides apart share one matrix product with their candidates.
MATCHING_BLOCK = 4
SINGLE_PRECISION_RANGE = 500


class _Pass(NamedTuple):
    side: int
    stride: int
    group_size: int


def denoise(noisy: Array) -> tuple[Array, Array]:
    """The estimate of a (rows, cols, channels) image under unit white noise, and its variance."""
    if noisy.shape[2] > MOST_JOINT_CHANNELS:
        halves = [denoise(half) for half in np.array_split(noisy, 2, axis=2)]
        estimates, variances = zip(*halves, strict=True)
        return np.concatenate(estimates, axis=2), np.concatenate(variances, axis=2)
    first = _Pass(4, 5, 100) if noisy.shape[2] > 2 else _Pass(5, 5, 100)
    second = _Pass(first.side - 1, 3, 60)
    if min(noisy.shape[:2]) < 2 * first.side:
        return noisy, np.ones_like(noisy)
    if np.abs(noisy).max() < SINGLE_PRECISION_RANGE:
        noisy = noisy.astype(np.float32)
    rough, _ = _filter(noisy, None, first)
    fine, variance = _filter(noisy, rough, second)
    estimate = (fine + SHARE_OF_FIRST_PASS * (rough - fine)).astype(np.float64)
    if variance.mean() < SMOOTH_IMAGE_VARIANCE and min(noisy.shape[:2]) >= 8 * first.side:
        estimate += _half_size_correction(noisy, estimate)
    return estimate, variance


def _half_size_correction(noisy: Array, estimate: Array) -> Array:
    """Small patches leave broad blotches of noise, which the image at half size can see."""
    halve = Blur.box(2)
    rows, cols, _ = noisy.shape
    even = ((0, rows % 2), (0, cols % 2), (0, 0))
    half_noisy, half_estimate = (halve.degrade(np.pad(x, even, "edge")) for x in (noisy, estimate))
    # The mean of four pixels has half the noise.
    change = denoise(2 * half_noisy)[0] / 2 - half_estimate
    return halve.interpolate(smooth(change, 0.7))[:rows, :cols]


def _filter(noisy: Array, guide: Array | None, settings: _Pass) -> tuple[Array, Array]:
    patches = _patches(noisy, settings.side)
    guides = patches if guide is None else _patches(guide, settings.side)
    rows, cols, size = patches.shape
    channels = noisy.shape[2]
    totals = np.zeros((rows * cols, size), noisy.dtype)
    # Per patch: the summed variance of each channel, then how many groups it was in.
    tallies = np.zeros((rows * cols, channels + 1), noisy.dtype)
    for members in _similar_patches(guides, settings):
        groups = patches.reshape(-1, size)[members]
        mean = groups.mean(axis=1, keepdims=True)
        groups -= mean
        if guide is None:
            gain = _shrinkage_gain(groups)
        else:
            gain = _wiener_gain(guides.reshape(-1, size)[members])
        count = members.shape[1]
        tally = np.ones((len(members), channels + 1), noisy.dtype)
        tally[:, :-1] = np.einsum("gii->gi", gain).reshape(len(gain), -1, channels).mean(axis=1)
        tally[:, :-1] += 1 / count
        _accumulate(members, (totals, groups @ gain + mean), (tallies, tally.repeat(count, axis=0)))
    total = _overlap_add(totals.reshape(rows, cols, settings.side, settings.side, channels))
    window = (rows, cols, settings.side, settings.side, channels + 1)
    tally = _overlap_add(np.broadcast_to(tallies.reshape(rows, cols, 1, 1, -1), window))
    cover = np.maximum(tally[..., -1:], 1)
    seen = tally[..., -1:] > 0
    return np.where(seen, total / cover, noisy), np.where(seen, tally[..., :-1] / cover, 1)


def _shrinkage_gain(groups: Array) -> Array:
    """The filter that shrinks each group's singular values optimally (Gavish and Donoho, 2017)."""
    _, count, size = groups.shape
    values, vectors = np.linalg.eigh(groups.mT @ groups / (count * NOISE_IN_A_GROUP))
    aspect = size / count
    edge = (1 + aspect**0.5) ** 2
    values = np.maximum(values, edge)
    kept = np.sqrt((values - edge) * (values - (1 - aspect**0.5) ** 2)) / values
    return np.asarray((vectors * kept[:, None]) @ vectors.mT)


def _wiener_gain(guides: Array) -> Array:
    _, count, size = guides.shape
    guides -= guides.mean(axis=1, keepdims=True)
    identity = np.eye(size, dtype=guides.dtype)
    return identity - np.linalg.inv(guides.mT @ guides / (count * NOISE_IN_A_GROUP) + identity)


def _patches(image: Array, side: int) -> Array:
    """(rows, cols, side²·channels): the patch at each corner, channel fastest."""
    view = sliding_window_view(image, (side, side), axis=(0, 1))
    return np.moveaxis(view, 2, -1).reshape(*view.shape[:2], -1)


def _similar_patches(patches: Array, settings: _Pass) -> Iterator[Indices]:
    """Strip by strip, (references, group size): the flat indices of each reference's nearest."""
    rows, cols, size = patches.shape
    index = np.arange(rows * cols).reshape(rows, cols)
    count = min(settings.group_size, index[: SEARCH_RADIUS + 1, : SEARCH_RADIUS + 1].size)
    col_blocks = _reference_blocks(cols, settings.stride)
    for down, row_window in _reference_blocks(rows, settings.stride):
        strip = []
        for across, col_window in col_blocks:
            references = patches[down[:, None], across].reshape(-1, size)
            # Centring keeps the distances exact enough in single precision.
            centre = references.mean(axis=0)
            candidates = (patches[row_window, col_window] - centre).reshape(-1, size)
            distances = 2 * (centre - references) @ candidates.T
            distances += np.einsum("ij,ij->i", candidates, candidates)
            nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
            strip.append(index[row_window, col_window].ravel()[nearest])
        yield np.concatenate(strip)


def _reference_blocks(length: int, stride: int) -> list[tuple[Indices, slice]]:
    """Runs of reference positions along one axis, each with the window that it searches."""
    positions = np.append(np.arange(0, length - 1, stride), length - 1)
    runs = np.split(positions, range(MATCHING_BLOCK, len(positions), MATCHING_BLOCK))
    return [(r, slice(max(r[0] - SEARCH_RADIUS, 0), r[-1] + SEARCH_RADIUS + 1)) for r in runs]


def _accumulate(members: Indices, *sums_and_values: tuple[Array, Array]) -> None:
    """``sums[members] += values`` with repeats counted, far faster than ``np.add.at``."""
    first, last = members.min(), members.max()
    ones = np.ones(members.size, sums_and_values[0][0].dtype)
    scatter = sparse.csc_array((ones, members.ravel() - first, np.arange(members.size + 1)))
    for sums, values in sums_and_values:
        sums[first : last + 1] += scatter @ values.reshape(members.size, -1)


def _overlap_add(patches: Array) -> Array:
    rows, cols, side, _, channels = patches.shape
    image = np.zeros((rows + side - 1, cols + side - 1, channels), patches.dtype)
    for down, across in np.ndindex(side, side):
        image[down : down + rows, across : across + cols] += patches[:, :, down, across]
    return image
