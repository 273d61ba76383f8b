"""Find the cube and its wavelengths among the named arrays of a MAT, NPZ or HDF5 file."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.axes import BANDS_FIRST, BANDS_LAST
from hsisr_cli.io.formats.arrays import ArrayFile, Shape, Slices, StoredArray
from hsisr_cli.io.metadata import (
    METADATA_KEY,
    fill_in,
    metadata_from_json,
    numbers,
    spectral_metadata,
)
from hsisr_cli.io.migrations import with_time_beside
from hsisr_cli.io.signatures import UnknownFormatError
from hsisr_cli.io.source import Certainty, FileSource
from hsisr_cli.wording import describe_shape

WAVELENGTHS = re.compile(r"(cent(er|re|ral)_?)?(wavelengths?|wvl?s?|wls?|waves?|bands)(_?[nu]m)?")
WIDTHS = re.compile(r"fwhms?(_?[nu]m)?")
MOST_LISTED = 12
CUBE = "cube"
BARE_FORMATS = dict.fromkeys(("MAT", "MAT v7.3", "Octave HDF5"), Certainty.CONVENTION)
"""Those that name no axes, and how far (rows, cols, bands) can be trusted in each."""
BARE_FORMATS |= dict.fromkeys(("NPY", "NPZ"), Certainty.HABIT)


def is_stack(shape: Shape) -> bool:
    """Whether an array holds several scenes. N × 1 × H × W is N images, not a cube of N bands."""
    return len(shape) == 4 and min(shape[0], *shape[2:]) > 1


def check_is_image(name: str, shape: Shape) -> None:
    """Refuse an array that is neither an image nor one cube."""
    if is_stack(shape):
        raise HsisrError(
            f"{name} ({describe_shape(shape)}) is a collection of scenes, and a cube has three "
            "axes. `hsisr benchmark` takes such a file. For anything else, save one scene as "
            "(rows, cols, bands)."
        )
    if len(shape) < 2 or sum(n != 1 for n in shape) > 3:
        raise HsisrError(
            f"{name} has the shape {shape}, and a cube has three axes. "
            "Save it as (rows, cols, bands)."
        )


def choose_variables(name: str, arrays: Mapping[str, StoredArray], wanted: str | None) -> list[str]:
    """The array that was asked for, or else every cube, or else every image."""
    shapes = {
        # Named axes say what they are, so one of length one among them makes no stack of scenes.
        key: array.squeezed().shape if any(array.dimensions) else array.shape
        for key, array in arrays.items()
        if array.is_numeric
    }
    if wanted is not None:
        key = wanted.strip("/")
        found = [key] if key in shapes else [k for k in shapes if k.endswith(f"/{key}")]
        if not found:
            raise HsisrError(f"{name} has no numeric array named {wanted!r}. {_contents(shapes)}")
        for key in found:
            check_is_image(f"{name}:{key}", shapes[key])
        return found
    stacks = [key for key, shape in shapes.items() if is_stack(shape)]
    # Beside a stack, every array of four axes is one too, and one of two axes is no image.
    others = {key: shape for key, shape in shapes.items() if not stacks or len(shape) == 3}
    for axes in (3,) if stacks else (3, 2):
        if found := [key for key, shape in others.items() if sum(n > 1 for n in shape) == axes]:
            return found
    for key in stacks:
        check_is_image(f"{name}:{key}", shapes[key])
    raise HsisrError(f"{name} holds no image: no numeric array of 2 or 3 axes. {_contents(shapes)}")


def with_band_lists(source: FileSource, arrays: Mapping[str, StoredArray]) -> FileSource:
    """Add the wavelengths and widths that the file's other variables hold."""

    def listed(pattern: re.Pattern[str]) -> tuple[float, ...] | None:
        for key, array in arrays.items():
            length = math.prod(array.shape)
            fits = array.is_numeric and length in array.shape and length in source.shape
            if fits and pattern.fullmatch(key.rpartition("/")[2].lower()):
                values = np.ravel(array.read())
                # A list called "bands" may be band numbers.
                if key.lower().endswith("bands") and values.min() < 200:
                    continue
                # Through text, float32 418.24 stays 418.24.
                return numbers(source.name, key, map(str, values))
        return None

    spectral = spectral_metadata(source.name, listed(WAVELENGTHS), listed(WIDTHS))
    return replace(source, metadata=fill_in(source.metadata, spectral))


def _contents(shapes: Mapping[str, Shape]) -> str:
    largest = sorted(shapes, key=lambda key: -math.prod(shapes[key]))[:MOST_LISTED]
    listed = ", ".join(f"{key} ({describe_shape(shapes[key]) or 'one number'})" for key in largest)
    return f"It has: {listed}." if shapes else "Save the cube as a plain array."


def bare_source(file: ArrayFile, key: str, trust: Certainty) -> FileSource:
    """An array whose axes have no names. One with a single band is plainly an image."""
    source = file.source(key, BANDS_LAST)
    return replace(source, certainty=Certainty.CONVENTION if source.shape[2] == 1 else trust)


def open_bare(file: ArrayFile, variable: str | None) -> list[FileSource]:
    """The cubes of a file of `BARE_FORMATS`."""
    if not file.arrays and file.format == "NPZ":
        raise UnknownFormatError(
            f"{file.name} is an archive or a workbook, not an image. "
            "Unpack it, and give the image.",
            file.path,
            file.name,
        )
    own = "" if file.format == "NPY" else CUBE
    if own == "":
        check_is_image(file.name, file.arrays[own].shape)
        variable = None
    is_own = own in file.arrays and variable in (None, own)
    if is_own and (text := file.text(METADATA_KEY)).startswith('{"format_version"'):
        metadata = with_time_beside(metadata_from_json(file.name, text), file.text)
        return [replace(file.source(own, BANDS_LAST, metadata), physical=True)]
    keys = choose_variables(file.name, file.arrays, variable) if own else [own]
    sources = (
        _unmixed(file, key) or bare_source(file, key, BARE_FORMATS[file.format]) for key in keys
    )
    return [with_band_lists(source, file.arrays) for source in sources]


def _unmixed(file: ArrayFile, key: str) -> FileSource | None:
    """Unmixing data sets hold bands × pixels, by columns, with the image's size beside them."""
    array = file.arrays[key]
    if len(array.shape) != 2 or not {"nRow", "nCol"} <= file.arrays.keys():
        return None
    rows, cols = (int(file.arrays[size].read().item()) for size in ("nRow", "nCol"))
    if rows * cols != array.shape[1]:
        return None
    cube = replace(array, shape=(array.shape[0], rows, cols), fetch=partial(_fold, array, rows))
    return replace(file, arrays={key: cube}).source(key, BANDS_FIRST)


def _fold(array: StoredArray, height: int, index: Slices) -> NDArray[Any]:
    bands, rows, cols = index
    values = np.asarray(array.fetch((bands, slice(cols.start * height, cols.stop * height))))
    return values.reshape(len(values), -1, height).swapaxes(1, 2)[:, rows]
