"""Cutting a cube into groups of overlapping patches, and putting it together again."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse

from hsisr_cli.raster import Array, Indices

# Enough to hide Python's overhead, and few enough for a batch to stay in the processor's cache.
PATCHES_PER_BATCH = 128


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
