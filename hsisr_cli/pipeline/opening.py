"""Whatever a caller gives as an image, as a Source."""

import math
import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import open_cube, open_pair
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.formats.in_memory import as_cube
from hsisr_cli.io.source import NO_OPTIONS, FileSource
from hsisr_cli.pipeline.sensor_specs import Wavelengths, resolve_wavelengths
from hsisr_cli.raster import Cube, Mask, Source
from hsisr_cli.raster.derived import amended
from hsisr_cli.sensing.screening.values import LARGEST_VALUE

Image: TypeAlias = str | os.PathLike[str] | Source | ArrayLike

_VALUES_WORTH_KEEPING = 2**25
_SMALLEST_VALUE = 1e-37


def as_source(
    image: Any,
    role: str,
    options: ReadOptions = NO_OPTIONS,
    hint: tuple[int, int, int] | None = None,
) -> Source:
    """Open a path, or check an array, which messages will call the ``role`` array."""
    if isinstance(image, str | os.PathLike):
        return _in_range(open_cube(image, options, hint))
    if hasattr(image, "read") and hasattr(image, "metadata") and not isinstance(image, Cube):
        source: Source = image
        return source
    return _in_range(as_cube(image, f"the {role} array", options))


def as_pair(
    lr: Image, hr: Image, lr_options: ReadOptions, hr_options: ReadOptions
) -> tuple[Source, Source]:
    if isinstance(lr, str | os.PathLike) and isinstance(hr, str | os.PathLike):
        coarse, sharp = open_pair(lr, hr, lr_options, hr_options)
        return _in_range(coarse), _in_range(sharp)
    return as_source(lr, "lr", lr_options), as_source(hr, "hr", hr_options)


def _in_range(image: FileSource | Cube) -> Source:
    """Refuse float64 values that float32, in which the work is done, cannot hold."""
    if (image.data if isinstance(image, Cube) else image).dtype.name != "float64":
        return image
    middle = (slice(max(side // 2 - 4, 0), side // 2 + 4) for side in image.shape[:2])
    sizes = np.unique(np.abs(image.read(*middle)))
    sizes = sizes[sizes > 0]
    # One or two extreme numbers are a fill value.
    if len(sizes) > 2 and (sizes[0] > LARGEST_VALUE or sizes[-1] < _SMALLEST_VALUE):
        raise HsisrError(
            f"The values of {image.name} are around {sizes[len(sizes) // 2]:.0e}, and hsisr works "
            f"with values from {_SMALLEST_VALUE:g} to {LARGEST_VALUE:g}. Rescale the image, or "
            "check the data type and the byte order in its header."
        )
    return image


def with_wavelengths(source: Source, wavelengths: Wavelengths | None) -> Source:
    if wavelengths is None:
        return source
    return amended(source, wavelengths=resolve_wavelengths(wavelengths, source))


def with_live_bands(source: Source, live: Mask) -> Source:
    """The source with all its other bands marked bad."""
    return amended(source, bad_bands=np.flatnonzero(~live).tolist())


def in_memory_if_small(source: Source) -> Source:
    """Spare a small image from being decoded, or computed, once for each pass over it."""
    if math.prod(source.shape) > _VALUES_WORTH_KEEPING:
        return source
    return Cube(source.read(), source.metadata, source.name)
