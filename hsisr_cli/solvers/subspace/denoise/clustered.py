"""Denoising with one Gaussian for each cluster of patches.

Every patch x belongs to one cluster, with the mean m and the filter G, and becomes m + G·(x − m).
Each pixel is then the mean over the patches that cover it. A cluster is drawn from the whole
image, so one filter serves hundreds of patches, and nothing is searched for.
"""

import math
from functools import partial, reduce

import numpy as np

from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Array, Indices
from hsisr_cli.solvers.subspace.denoise.gains import shrinkage_gain, summing_matrix, variance_left
from hsisr_cli.solvers.subspace.patches import median_cuts, unit_spread

# A cluster has about this many patches (tuned), or more if there would be too many clusters.
LEAST_PATCHES, MOST_CLUSTERS = 128, 256
# Patches are compared by colour, whose spread is one, and by these (tuned): the logarithms of each
# channel's variance within the patch and of its slopes, and the position in pixels. Without the
# slopes, a scene of sharp-edged roofs loses up to 3 dB.
TEXTURE_WEIGHT, SLOPE_WEIGHT, PLACE_WEIGHT = 0.4, 0.25, 0.002
# In standard deviations of what noise gives: a slope that counts, and the loss of a rare patch.
CLEAR_SLOPE, RARE_DEVIATIONS = 2, 3
# Of the `shrinkage_gain` (tuned).
THRESHOLD = 1.7
_PATCHES_PER_BATCH = 2**14


def filter_image(noisy: Array, side: int) -> tuple[Array, Array]:
    """The estimate from patches of this side, and its variance."""
    rows, cols, channels = noisy.shape
    features = _features(np.ascontiguousarray(np.moveaxis(noisy, 2, 0)), side)
    size = max(LEAST_PATCHES, len(features) // MOST_CLUSTERS)
    members = median_cuts(features, size, np.random.default_rng(0), halvings_at_once=2)
    # From here on, a patch is known by the number of its first pixel.
    corners = members + members // (cols - side + 1) * (side - 1)
    batches = np.array_split(
        corners, min(len(corners), math.ceil(corners.size / _PATCHES_PER_BATCH))
    )
    total, variances = np.zeros((rows * cols, channels), noisy.dtype), []
    for sums, variance in map_in_threads(partial(_filter_clusters, noisy, side), batches):
        total += sums
        variances.append(variance)

    def spread(by_cluster: Array) -> Array:
        """Each pixel's sum over the patches that cover it."""
        at_corners = np.bincount(corners.ravel(), by_cluster.repeat(corners.shape[1]), rows * cols)
        return _patch_sums(np.pad(at_corners.reshape(rows, cols), (side - 1, 0)), side)

    cover = spread(np.ones(len(corners)))
    variance = np.dstack([spread(each) / cover for each in np.concatenate(variances).T])
    return total.reshape(noisy.shape) / cover[..., None], variance


def _filter_clusters(noisy: Array, side: int, corners: Indices) -> tuple[Array, Array]:
    """Each pixel's sum of estimates from (clusters, patches), and each cluster's variance."""
    (rows, cols, channels), count = noisy.shape, corners.shape[1]
    covered = (corners[..., None] + (cols * np.c_[:side] + np.r_[:side]).ravel()).ravel()
    patches = noisy.reshape(-1, channels).take(covered, axis=0).reshape(*corners.shape, -1)
    mean = np.full((1, count), 1 / count, noisy.dtype) @ patches
    patches -= mean
    gain = shrinkage_gain(patches, THRESHOLD)
    estimates = patches @ gain
    _restore_rare(estimates, np.subtract(patches, estimates, out=patches), gain)
    estimates += mean
    sums = summing_matrix(covered, rows * cols, noisy.dtype) @ estimates.reshape(-1, channels)
    return sums, variance_left(gain, channels, count)


def _restore_rare(estimates: Array, removed: Array, gain: Array) -> None:
    """In place. A rare patch has no say in its cluster's filter, and loses more than its noise.

    It gets back the share 1 − most / lost of what was removed, as in James and Stein's estimate.
    """
    lost = np.einsum("gps,gps->gp", removed, removed)
    # What noise loses is χ² with about this many degrees of freedom.
    freedom = np.maximum(len(gain[0]) - np.einsum("gii->g", gain), 1)[:, None]
    most = np.broadcast_to(freedom + RARE_DEVIATIONS * np.sqrt(2 * freedom), lost.shape)
    rare = lost > most
    estimates[rare] += removed[rare] * (1 - most[rare] / lost[rare])[:, None]


def _features(planes: Array, side: int) -> Array:
    """(patches, features), from a (channels, rows, cols) image with its strongest channel first."""
    means = _patch_sums(planes, side) / side**2
    textures = np.maximum(_patch_sums(planes**2, side) / side**2 - means**2, 0)
    colours: Array = means.reshape(len(planes), -1)
    # Halfway to white, so that the weak channels have a say.
    colours = unit_spread(colours / np.sqrt(colours.std(axis=1, keepdims=True) + 1e-9))
    # From one edge of the patch to the other, in units of the noise, and beyond what that reaches.
    slopes = np.array([_rise(planes[0], side), _rise(planes[0].T, side).T]) / math.sqrt(2 * side)
    slopes -= np.clip(slopes, -CLEAR_SLOPE, CLEAR_SLOPE)
    features = (
        colours,
        TEXTURE_WEIGHT * np.log1p(textures),
        SLOPE_WEIGHT * np.sign(slopes) * np.log1p(np.abs(slopes)),
        PLACE_WEIGHT * np.indices(means.shape[1:], np.float32),
    )
    return np.vstack([x.reshape(len(x), -1) for x in features], dtype=np.float32).T.copy()


def _rise(image: Array, side: int) -> Array:
    """The sum of each patch's last row, less that of its first."""
    steps, cols = image[side - 1 :] - image[: 1 - side], image.shape[1] - side + 1
    return reduce(np.add, (steps[:, step : step + cols] for step in range(side)))


def _patch_sums(planes: Array, side: int) -> Array:
    """The sum of each patch of a (..., rows, cols) image."""
    rows, cols = (length - side + 1 for length in planes.shape[-2:])
    down = reduce(np.add, (planes[..., step : step + rows, :] for step in range(side)))
    return reduce(np.add, (down[..., step : step + cols] for step in range(side)))
