"""Sorting patches into groups of one size, by their spectra and their places."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from hsisr_cli.raster import Array, Indices
from hsisr_cli.sensing.resampling import pixel_indices

LEADING_CHANNELS = 4
# Groupings that differ make different errors, so they take turns in how far they even out the
# channels' sizes, and in how much a patch's place counts against its spectrum.
_WHITENINGS = (0, 1)
_PLACE_WEIGHTS = (0.7, 1.4, 2.8)


def groupings(hsi: Array, size: int, seed: int) -> Iterator[Indices]:
    """(groups, about ``size``) patch numbers, without end. A few patches are in two groups."""
    rng = np.random.default_rng(seed)
    spectra = hsi.reshape(-1, hsi.shape[2])[:, :LEADING_CHANNELS]
    places = _unit_spread(pixel_indices(hsi.shape).reshape(-1, 2))
    for whitening, weight in zip(cycle(_WHITENINGS), cycle(_PLACE_WEIGHTS)):
        evened = _unit_spread(spectra / (spectra.std(axis=0) + 1e-9) ** whitening)
        yield _halve_repeatedly(np.hstack([evened, weight * places]), size, rng)


def _halve_repeatedly(features: Array, size: int, rng: np.random.Generator) -> Indices:
    """Each group is cut at its median, along a random direction that leans towards its longest."""
    levels = max(0, round(math.log2(len(features) / size)))
    count = math.ceil(len(features) / 2**levels) * 2**levels
    members = np.resize(rng.permutation(len(features)), (1, count))
    for _ in range(levels):
        centred = features[members] - features[members].mean(axis=1, keepdims=True)
        direction = centred.mT @ centred @ rng.normal(size=(len(members), features.shape[1], 1))
        order = np.argsort((centred @ direction)[..., 0], axis=1)
        members = np.take_along_axis(members, order, axis=1).reshape(2 * len(members), -1)
    return members


def _unit_spread(table: Array) -> Array:
    return np.asarray(table / (np.sqrt(table.var(axis=0).sum()) or 1))
