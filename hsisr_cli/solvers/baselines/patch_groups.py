"""Cutting a cube into groups of similar, overlapping patches, and putting it together again."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from hsisr_cli.raster import Array, Indices

# Enough to hide Python's overhead, and few enough for a batch to stay in the processor's cache.
PATCHES_PER_BATCH = 128
# A cap on the iterations of k-means.
MOST_ROUNDS = 300
# In steps between patches: how far `chain` looks for the next patch.
SEARCH_RADIUS = 40

Matrices = NDArray[Any]
"""A stack of real or complex matrices."""


def patch_pixels(rows: int, cols: int, side: int, stride: int) -> Indices:
    """The flat pixel numbers of square patches that cover an image.

    The axes are (place down, place across, column in the patch, row in the patch), so that a
    flattened patch runs down its columns, as in the published methods. The side shrinks to fit the
    image, and the stride to leave no gap.
    """
    side = min(side, rows, cols)
    down, across = (
        np.append(np.arange(0, length - side, min(stride, side)), length - side)
        for length in (rows, cols)
    )
    within = np.arange(side)[:, None] + np.arange(side) * cols
    pixels: Indices = (down[:, None] * cols + across)[..., None, None] + within
    return pixels


def patch_vectors(image: Array, pixels: Indices) -> Array:
    """Each patch with all its bands as one row: (place down, place across, values)."""
    spectra = image.reshape(-1, image.shape[2]).astype(np.float32)
    return spectra[pixels].reshape(*pixels.shape[:2], -1)


class PatchGroups:
    """A partition of an image's patches, handled in batches of groups of equal size."""

    def __init__(self, pixels: Indices, groups: Sequence[Indices]) -> None:
        """Each group lists its members' numbers, counted row by row over ``pixels``' places."""
        self.side = pixels.shape[-1]
        patches = pixels.reshape(-1, self.side**2)
        self.mean_size = len(patches) / len(groups)
        self._batches = [patches[members] for members in _batch_by_size(groups)]
        places = np.concatenate([batch.ravel() for batch in self._batches])
        shares = (1 / np.bincount(places))[places].astype(np.float32)
        self._average = sparse.csr_array((shares, (places, np.arange(len(places)))))

    def cut(self, cube: Array) -> Iterator[Array]:
        """Yields arrays of (groups, members, pixels of a patch, channels)."""
        spectra = cube.reshape(-1, cube.shape[2])
        return (spectra.take(batch, axis=0) for batch in self._batches)

    def reassemble(self, batches: Iterable[Array], shape: tuple[int, ...]) -> Array:
        """The inverse of `cut`, in single precision. Overlapping patches are averaged."""
        stacked = np.empty((self._average.shape[1], shape[2]), np.float32)
        start = 0
        for pixels, batch in zip(self._batches, batches, strict=True):
            stacked[start : start + pixels.size].reshape(batch.shape)[...] = batch
            start += pixels.size
        return np.reshape(self._average @ stacked, shape)


def _batch_by_size(groups: Sequence[Indices]) -> Iterator[Indices]:
    by_size = defaultdict(list)
    for group in groups:
        by_size[len(group)].append(group)
    for size, alike in by_size.items():
        step = max(1, PATCHES_PER_BATCH // size)
        for start in range(0, len(alike), step):
            yield np.stack(alike[start : start + step])


def cluster(
    patches: Array, count: int, rng: np.random.Generator, *, spread_seeds: bool
) -> list[Indices]:
    """Lloyd's k-means, from seeds drawn uniformly or spread by k-means++. Empty clusters go."""
    points = _centred(patches).reshape(-1, patches.shape[-1])
    count = min(count, len(points))
    if spread_seeds:
        centres = points[_spread_seeds(points, count, rng)]
    else:
        centres = points[rng.choice(len(points), count, replace=False)]
    labels = np.full(len(points), -1)
    for _ in range(MOST_ROUNDS):
        nearest = (points @ centres.T - _half_squares(centres)).argmax(axis=1)
        if np.array_equal(nearest, labels):
            break
        _, labels, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
        shares = (1 / sizes[labels]).astype(points.dtype)
        centres = sparse.csr_array((shares, (labels, np.arange(len(points))))) @ points
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])


def chain(patches: Array, group_size: int) -> list[Indices]:
    """Walk from each patch to the most similar unvisited one nearby; cut the path into groups."""
    points = _centred(patches)
    numbers: Indices = np.arange(points[..., 0].size).reshape(points.shape[:2])
    handicap = _half_squares(points)
    path = [0]
    for _ in range(numbers.size - 1):
        here = divmod(path[-1], points.shape[1])
        handicap[here] = np.inf
        window = tuple(slice(max(0, at - SEARCH_RADIUS), at + SEARCH_RADIUS + 1) for at in here)
        if handicap[window].min() == np.inf:
            window = (slice(None), slice(None))
        distances = handicap[window] - points[window] @ points[here]
        path.append(int(numbers[window].ravel()[distances.argmin()]))
    return np.array_split(np.array(path), max(1, round(len(path) / group_size)))


def _spread_seeds(points: Array, count: int, rng: np.random.Generator) -> list[int]:
    halves = _half_squares(points)
    distances = np.full(len(points), np.inf)
    seeds = [int(rng.integers(len(points)))]
    while len(seeds) < count:
        to_last = halves + halves[seeds[-1]] - points @ points[seeds[-1]]
        distances = np.clip(to_last, 0, distances)
        if not distances.any():
            break
        seeds.append(int(rng.choice(len(points), p=distances / distances.sum())))
    return seeds


def _centred(patches: Array) -> Array:
    """Distances do not change, and their expansion into products loses fewer digits."""
    centred: Array = patches - patches.mean(axis=(0, 1))
    return centred


def _half_squares(points: Array) -> Array:
    halves: Array = np.vecdot(points, points) / 2
    return halves


def to_slices(tensors: Array) -> Matrices:
    """The DFT along the pixels of a patch, which turns a t-product into one product per slice.

    From (groups, rows, pixels, cols) to (groups, frequencies, rows, cols), without conjugates.
    """
    return np.ascontiguousarray(np.moveaxis(fft.rfft(tensors, axis=2), 2, 1))


def from_slices(slices: Matrices, pixels: int) -> Array:
    """The inverse of `to_slices`."""
    tensors: Array = fft.irfft(np.moveaxis(slices, 1, 2), pixels, axis=2)
    return tensors


def adjoint(matrices: Matrices) -> Matrices:
    """The conjugate transpose of each matrix."""
    return (matrices.conj() if np.iscomplexobj(matrices) else matrices).mT
