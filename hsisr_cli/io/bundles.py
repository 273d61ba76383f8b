"""Files of several plain arrays, such as a whole test set, as other programs exchange them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.failures import parsing
from hsisr_cli.io.formats.array_files import read_array_file
from hsisr_cli.io.formats.array_writers import LARGEST_MAT_BYTES
from hsisr_cli.io.formats.arrays import StoredArray
from hsisr_cli.io.formats.variables import BARE_FORMATS
from hsisr_cli.io.metadata import metadata_from_json
from hsisr_cli.io.outputs import Hdf5Output, atomic_path, output_folder
from hsisr_cli.io.signatures import UnknownFormatError, identify
from hsisr_cli.io.source import Certainty, FileSource
from hsisr_cli.raster import Array, PixelWindow
from hsisr_cli.wording import describe_bytes

BUNDLE_FORMATS = ("mat", "h5", "npz")
OWN_METADATA = "hsisr_images"
"""The key of a JSON text with the metadata of each image, in the files that `simulate` writes."""


def stored_arrays(path: Path) -> dict[str, StoredArray]:
    """Those at the top of a MAT, HDF5, NPZ or NPY file. Any other path has none."""
    try:
        kind = identify(path, str(path)).title if path.is_file() else ""
    except UnknownFormatError:
        return {}
    if kind not in (*BARE_FORMATS, "HDF5"):
        return {}
    arrays = read_array_file(path.absolute(), str(path), kind).arrays
    # Axes that have names belong to a product or to netCDF, and are read by those names.
    return {key: a for key, a in arrays.items() if "/" not in key and not any(a.dimensions)}


def as_simulated(source: FileSource, role: str | None) -> FileSource | None:
    """The image with its own metadata, if `simulate` wrote it to one file with the other two."""
    if role not in ("lr", "hr", "reference") or len(source.files) != 1:
        return None
    if (text := stored_arrays(source.files[0]).get(OWN_METADATA)) is None:
        return None
    with parsing(source.name, "a simulation"):
        metadata = metadata_from_json(source.name, json.loads(text.as_text())[role])
    return replace(source, metadata=metadata, certainty=Certainty.STATED, physical=True)


def write_bundle(path: Path, arrays: Mapping[str, Any]) -> None:
    """Arrays, numbers and texts, in the format of `BUNDLE_FORMATS` that the extension names."""
    kind = path.suffix.lower()
    with (
        atomic_path(path) as temporary,
        temporary.open("wb") if kind in (".npz", ".mat") else Hdf5Output(temporary) as file,
    ):
        if kind == ".npz":
            np.savez(file, **arrays)
        elif kind == ".mat":
            import scipy.io

            # MATLAB would round all arithmetic with a number of an integer type.
            doubles = {key: float(v) for key, v in arrays.items() if isinstance(v, int)}
            scipy.io.savemat(file, {**arrays, **doubles})
        else:
            import h5py

            with h5py.File(file, "w") as tree:
                tree.update(arrays)


def check_fits(path: Path, largest_bytes: int) -> None:
    """Refuse, before any work, an array that the format cannot hold."""
    if path.suffix.lower() == ".mat" and largest_bytes >= LARGEST_MAT_BYTES:
        raise HsisrError(
            f"{path}: an image takes {describe_bytes(largest_bytes)}, and a MAT variable holds "
            f"{describe_bytes(LARGEST_MAT_BYTES)}. Use --format h5."
        )


# In pixels. A patch is usually one chunk, which is what a data loader reads at once.
_LARGEST_CHUNK_SIDE = 128


@dataclass
class TrainingSet:
    """An open HDF5 file in PanCollection's layout: float32 arrays of N × C × H × W.

    `gt` is the reference, `ms` the coarse image, `lms` that enlarged, and `pan` the sharp image.
    Windows are (rows, cols, bands), and belong to the newest sample."""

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
