"""Writing samples to an HDF5 file in PanCollection's layout, one window at a time.

The arrays are float32 and N × C × H × W. `gt` is the reference, `ms` the coarse image, `lms` the
coarse image enlarged, and `pan` the sharp image.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.io.outputs import Hdf5Output, atomic_path, output_folder
from hsisr_cli.raster import Array, PixelWindow

# In pixels. A patch is usually one chunk, which is what a data loader reads at once.
_LARGEST_CHUNK_SIDE = 128


@dataclass
class TrainingSet:
    """An open file. Windows are (rows, cols, bands), and belong to the newest sample."""

    file: Any
    output: Hdf5Output
    count: int = 0

    def begin_sample(self, shapes: Mapping[str, tuple[int, int, int]]) -> None:
        self.count += 1
        for key, (rows, cols, bands) in shapes.items():
            if key not in self.file:
                chunks = 1, bands, min(rows, _LARGEST_CHUNK_SIDE), min(cols, _LARGEST_CHUNK_SIDE)
                shape = bands, rows, cols
                self.file.create_dataset(
                    key, (0, *shape), np.float32, maxshape=(None, *shape), chunks=chunks
                )
            self.file[key].resize(self.count, axis=0)

    def write(self, key: str, top: int, left: int, values: Array) -> None:
        window = PixelWindow(0, 0, *values.shape[:2]).moved(top, left)
        self.file[key][self.count - 1, :, *window.slices] = values.transpose(2, 0, 1)
        self.output.check()

    def read(self, key: str, window: PixelWindow) -> Array:
        return np.transpose(self.file[key][self.count - 1, :, *window.slices], (1, 2, 0))

    def describe(self, arrays: Mapping[str, Any]) -> None:
        """Add small arrays and texts that hold for all samples."""
        self.file.update(arrays)


@contextmanager
def create_training_sets(paths: Sequence[Path]) -> Iterator[list[TrainingSet]]:
    """The files appear when the block ends without an error, and all of them are whole."""
    import h5py

    with output_folder(paths[0].parent), ExitStack() as stack:
        drafts = [stack.enter_context(atomic_path(path)) for path in reversed(paths)][::-1]
        outputs = [stack.enter_context(Hdf5Output(draft)) for draft in drafts]
        yield [TrainingSet(stack.enter_context(h5py.File(raw, "w")), raw) for raw in outputs]
