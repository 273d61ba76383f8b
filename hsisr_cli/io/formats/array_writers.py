"""Write a cube as MAT, NPY, NPZ, netCDF-4 or Zarr, and several arrays as one file."""

import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.encoding import EncodedCube
from hsisr_cli.io.formats.arrays import CUBE
from hsisr_cli.io.guards import check_memory
from hsisr_cli.io.metadata import METADATA_KEY, metadata_to_json
from hsisr_cli.io.outputs import Hdf5Output, atomic_path, output_folder
from hsisr_cli.raster import Array, Metadata, PixelWindow
from hsisr_cli.raster.cube import DIMENSIONS, coordinates, cube_attributes
from hsisr_cli.wording import describe_bytes

LARGEST_MAT_BYTES = 2**31
# In place of SciPy's title, whose date would make equal results differ.
_MAT_TITLE = b"MATLAB 5.0 MAT-file, from hsisr".ljust(116)
_ZARR_COMPRESSORS: dict[str | None, Any] = {
    None: None,
    "deflate": {"id": "zlib", "level": 4},
    "zstd": {"id": "zstd"},
}


BUNDLE_FORMATS = ("mat", "h5", "npz")


def write_mat(path: Path, cube: EncodedCube) -> None:
    """Version 5, which everything reads. SciPy needs the whole cube in memory."""
    from scipy.io import savemat

    check_memory(cube.name, cube.shape, 2 * math.prod(cube.shape) * cube.dtype.itemsize)
    values = np.empty(cube.shape, cube.dtype, order="F")
    for span, block in cube.blocks():
        values[span] = block
    with path.open("wb") as file:
        savemat(file, {CUBE: values, **_notes(cube.metadata)})
        file.seek(0)
        file.write(_MAT_TITLE)


def write_npy(path: Path, cube: EncodedCube) -> None:
    """The metadata follow the cube as another array, which ``numpy.load`` ignores."""
    with path.open("wb") as file:
        _write_array(file, cube)
        np.save(file, np.bytes_(metadata_to_json(cube.metadata).encode()))


def write_npz(path: Path, cube: EncodedCube) -> None:
    method = zipfile.ZIP_DEFLATED if cube.encoding.compression else zipfile.ZIP_STORED
    with zipfile.ZipFile(path, "w", method) as archive:
        with archive.open(f"{CUBE}.npy", "w", force_zip64=True) as file:
            _write_array(file, cube)
        for key, values in _notes(cube.metadata).items():
            with archive.open(f"{key}.npy", "w") as file:
                np.save(file, values)


def _write_array(file: IO[bytes], cube: EncodedCube) -> None:
    header = {"descr": cube.dtype.str, "fortran_order": False, "shape": cube.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for _, strip in cube.strips():
        file.write(strip.tobytes())


def _notes(metadata: Metadata) -> dict[str, Any]:
    lists = {"wavelengths": metadata.wavelengths, "fwhm": metadata.fwhm}
    return {key: v for key, v in lists.items() if v} | {METADATA_KEY: metadata_to_json(metadata)}


def write_netcdf(path: Path, cube: EncodedCube) -> None:
    """xarray writes a variable only whole, so the cube is added to its file block by block."""
    import h5netcdf

    with Hdf5Output(path) as output:
        labels, attributes = _labels(cube)
        labels.to_netcdf(output, engine="h5netcdf")
        output.check()
        with h5netcdf.File(output, "a") as file:
            for name, length in zip(DIMENSIONS, np.roll(cube.shape, 1).tolist(), strict=True):
                if name not in file.dimensions:
                    file.dimensions[name] = length
            packing = {"compression": "gzip", "shuffle": True} if cube.encoding.compression else {}
            variable = file.create_variable(
                CUBE, DIMENSIONS, cube.dtype, chunks=cube.chunks, fillvalue=cube.fill, **packing
            )
            variable.attrs.update(attributes)
            for owner in (file, *file.variables.values()):
                # As characters, since older programs cannot read netCDF-4's strings.
                texts = {k: v for k, v in owner.attrs.items() if isinstance(v, str) and v.isascii()}
                owner.attrs.update({key: np.bytes_(text) for key, text in texts.items() if text})
            for (down, across), block in cube.blocks():
                variable[:, down, across] = block.transpose(2, 0, 1)
                output.check()


def write_zarr(path: Path, cube: EncodedCube) -> None:
    """Version 2, which more programs read."""
    import zarr

    labels, attributes = _labels(cube)
    labels.to_zarr(path, zarr_format=2, consolidated=False)
    array = zarr.open_group(path).create_array(
        CUBE,
        shape=np.roll(cube.shape, 1).tolist(),
        dtype=cube.dtype,
        chunks=cube.chunks,
        fill_value=cube.fill,
        compressors=_ZARR_COMPRESSORS[cube.encoding.compression],
        attributes={**attributes, "_ARRAY_DIMENSIONS": DIMENSIONS},
    )
    for (down, across), block in cube.blocks():
        array[:, down, across] = block.transpose(2, 0, 1)
    zarr.consolidate_metadata(path, zarr_format=2)


def _labels(cube: EncodedCube) -> tuple[Any, dict[str, Any]]:
    """For netCDF and Zarr: a dataset with all but the cube, and the cube's attributes."""
    import xarray

    metadata = cube.metadata
    listed = coordinates(cube.shape, metadata).items()
    variables = {key: xarray.Variable(*each, encoding={"_FillValue": None}) for key, each in listed}
    note = metadata_to_json(replace(metadata, record={}, grid=None, tags={}, band_tags=None))
    own: dict[str, Any] = cube_attributes(metadata) | {METADATA_KEY: note}
    if extra := variables.keys() - set(DIMENSIONS):
        own["coordinates"] = " ".join(sorted(extra))
    for key, values in (("scale_factor", metadata.scales), ("add_offset", metadata.offsets)):
        if values and cube.dtype.kind != "f":
            own[key] = values[0]
    # The oldest version that allows the cube's type.
    version = "CF-1.9" if cube.dtype.kind == "u" else "CF-1.8"
    return xarray.Dataset(variables, attrs={"Conventions": version, **metadata.tags}), own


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
            f"{describe_bytes(LARGEST_MAT_BYTES)}. Use another format."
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
