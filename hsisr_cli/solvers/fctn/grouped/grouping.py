"""Clustering the patches into groups of equal size, by their spectra and their positions."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from hsisr_cli.raster import Array, Indices
from hsisr_cli.solvers.subspace.median_cuts import median_cuts, unit_spread

# The principal components by which patches are compared.
LEADING_CHANNELS = 4
# Different groupings make different errors, which average out. So they cycle through these tuned
# values: whether the channels are whitened, and the weight of position against spectrum.
_WHITENINGS = (0, 1)
_PLACE_WEIGHTS = (0.7, 1.4, 2.8)


def groupings(hsi: Array, size: int, seed: int) -> Iterator[Indices]:
    """Yield groupings without end, each as (groups, about ``size``) patch numbers.

    To make the sizes equal, a few patches appear twice.
    """
    rng = np.random.default_rng(seed)
    spectra = np.ascontiguousarray(hsi.reshape(-1, hsi.shape[2])[:, :LEADING_CHANNELS].T)
    places = unit_spread(np.indices(hsi.shape[:2], np.float64).reshape(2, -1))
    for whitening, weight in zip(cycle(_WHITENINGS), cycle(_PLACE_WEIGHTS)):
        scaled = unit_spread(spectra / (spectra.std(axis=1, keepdims=True) + 1e-9) ** whitening)
        yield median_cuts(np.vstack([scaled, weight * places]).T.copy(), size, rng)
