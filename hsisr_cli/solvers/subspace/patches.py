"""Patches: an image as the list of its coarse pixels' blocks, and groups of equal size."""

import math

import numpy as np

from hsisr_cli.raster import Array, Indices


def to_patches(image: Array, ratio: int) -> Array:
    """(coarse pixels, the fine pixels of each, channels)."""
    rows, cols, channels = image.shape
    blocks = image.reshape(rows // ratio, ratio, cols // ratio, ratio, channels).swapaxes(1, 2)
    return blocks.reshape(-1, ratio**2, channels)


def to_image(patches: Array, coarse_shape: tuple[int, ...]) -> Array:
    """The inverse of `to_patches`."""
    (rows, cols), ratio = coarse_shape[:2], math.isqrt(patches.shape[1])
    blocks = patches.reshape(rows, cols, ratio, ratio, -1).swapaxes(1, 2)
    return blocks.reshape(rows * ratio, cols * ratio, -1)


def median_cuts(
    features: Array, size: int, rng: np.random.Generator, *, halvings_at_once: int = 1
) -> Indices:
    """(groups, about ``size``): the row numbers of an (items, features) table.

    Each group is sorted along a random direction times its covariance, and cut in equal parts.
    To make the sizes equal, a few items appear twice.

    Unlike k-means, this gives equal sizes, so all the groups can be worked on as one batch.
    """
    items, dimensions = features.shape
    levels = max(0, round(math.log2(items / size)))
    members = np.resize(rng.permutation(items), (1, math.ceil(items / 2**levels) * 2**levels))
    for level in range(0, levels, halvings_at_once):
        groups = features.take(members, axis=0)
        scores = groups @ rng.normal(size=(len(members), dimensions, 1)).astype(features.dtype)
        direction = groups.mT @ (scores - scores.mean(axis=1, keepdims=True))
        order = np.argsort((groups @ direction)[..., 0], axis=1)
        order += np.arange(0, members.size, members.shape[1])[:, None]
        parts = 2 ** min(halvings_at_once, levels - level)
        members = members.take(order).reshape(parts * len(members), -1)
    return members


def unit_spread(features: Array) -> Array:
    """A (features, items) table, scaled so that its variances sum to one."""
    return np.asarray(features / (np.sqrt(features.var(axis=1).sum()) or 1))
