"""Separable filters with many taps, as dense blocks: several times faster than sparse products."""

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.resampling import AxisFilter

BLOCK_ROWS = 32


class BandedFilter:
    """down · image · acrossᵀ for each of a stack of finite images, in time linear in the pixels."""

    def __init__(self, down: AxisFilter, across: AxisFilter) -> None:
        self._dtype = down.dtype
        self.shape: tuple[int, int] = down.shape[0], across.shape[0]
        self._down, self._across = _dense_blocks(down), _dense_blocks(across)

    def __call__(self, images: Array | Mask) -> Array:
        count, rows, cols = images.shape
        lines = images.astype(self._dtype, order="C", copy=False).reshape(-1, cols)
        wide = np.empty((count * rows, self.shape[1]), self._dtype)
        for target, source, block in self._across:
            np.matmul(lines[:, source], block.T, out=wide[:, target])
        wide, filtered = wide.reshape(count, rows, -1), np.empty((count, *self.shape), self._dtype)
        for target, source, block in self._down:
            np.matmul(block, wide[:, source], out=filtered[:, target])
        return filtered


def _dense_blocks(matrix: AxisFilter) -> list[tuple[slice, slice, Array]]:
    """Runs of rows, each with the columns that it uses and its values there."""
    blocks, matrix = [], matrix.toarray()
    for start in range(0, len(matrix), BLOCK_ROWS):
        target = slice(start, start + BLOCK_ROWS)
        used = np.flatnonzero(matrix[target].any(axis=0))
        source = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        blocks.append((target, source, matrix[target, source].copy()))
    return blocks
