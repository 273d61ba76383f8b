"""Separable filters with many taps, as dense blocks: several times faster than sparse products."""

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.resampling import AxisFilter

BLOCK_ROWS = 32


class BandedFilter:
    """down · image · acrossᵀ for each of a stack of finite images, in time linear in the pixels."""

    def __init__(self, down: AxisFilter, across: AxisFilter) -> None:
        self.shape: tuple[int, int] = down.shape[0], across.shape[0]
        self._down, self._across = _dense_blocks(down), _dense_blocks(across)

    def __call__(self, images: Array) -> Array:
        count, rows, cols = images.shape
        lines, wide = images.reshape(-1, cols), np.empty((count * rows, self.shape[1]))
        for target, source, block in self._across:
            np.matmul(lines[:, source], block.T, out=wide[:, target])
        wide, filtered = wide.reshape(count, rows, -1), np.empty((count, *self.shape))
        for target, source, block in self._down:
            np.matmul(block, wide[:, source], out=filtered[:, target])
        return filtered


def _dense_blocks(matrix: AxisFilter) -> list[tuple[slice, slice, Array]]:
    """Runs of rows, each with the columns that it uses and its values there."""
    blocks = []
    for start in range(0, matrix.shape[0], BLOCK_ROWS):
        target = slice(start, start + BLOCK_ROWS)
        values = matrix[target].toarray()
        used = np.flatnonzero(values.any(axis=0))
        source = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        blocks.append((target, source, values[:, source].copy()))
    return blocks
