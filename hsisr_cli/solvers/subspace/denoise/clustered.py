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
from hsisr_cli.solvers.subspace.median_cuts import median_cuts, unit_spread

# A cluster has about this many patches (tuned), or more if there would be too many clusters.
LEAST_PATCHES, MOST_CLUSTERS = 128, 256
# Patches are compared by colour, whose spread is one, and by these (tuned): the logarithm of each
# channel's variance within the patch, and the position in pixels.
TEXTURE_WEIGHT, PLACE_WEIGHT = 0.4, 0.01
# Of the `shrinkage_gain` (tuned). From 1.45 to 1.7, nine scenes score the same in the mean.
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
    estimates += mean
    sums = summing_matrix(covered, rows * cols, noisy.dtype) @ estimates.reshape(-1, channels)
    return sums, variance_left(gain, channels, count)


def _features(planes: Array, side: int) -> Array:
    """(patches, features), from a (channels, rows, cols) image."""
    means: Array = _patch_sums(planes, side) / side**2
    textures = np.maximum(_patch_sums(planes**2, side) / side**2 - means**2, 0)
    places = np.indices(means.shape[1:], np.float32).reshape(2, -1)
    colours = means.reshape(len(planes), -1)
    # Halfway to white, so that the weak channels have a say.
    colours = unit_spread(colours / np.sqrt(colours.std(axis=1, keepdims=True) + 1e-9))
    textures = np.log1p(textures).reshape(colours.shape)
    return np.vstack(
        [colours, TEXTURE_WEIGHT * textures, PLACE_WEIGHT * places], dtype=np.float32
    ).T.copy()


def _patch_sums(planes: Array, side: int) -> Array:
    """The sum of each patch of a (..., rows, cols) image."""
    rows, cols = (length - side + 1 for length in planes.shape[-2:])
    down = reduce(np.add, (planes[..., step : step + rows, :] for step in range(side)))
    return reduce(np.add, (down[..., step : step + cols] for step in range(side)))
