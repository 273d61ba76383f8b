"""Whatever a caller gives as an image, as a Source."""

import math
import os
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hsisr_cli.io import ReadOptions, ShapeHint, open_cube, open_pair
from hsisr_cli.io.arrays import as_cube
from hsisr_cli.io.source import NO_OPTIONS
from hsisr_cli.pipeline.sensors.specs import Wavelengths, resolve_wavelengths
from hsisr_cli.raster import Cube, Mask, Source
from hsisr_cli.raster.derived import amended

Image: TypeAlias = str | os.PathLike[str] | Source | ArrayLike

_VALUES_WORTH_KEEPING = 2**24


def as_source(
    image: Any, role: str, options: ReadOptions = NO_OPTIONS, hint: ShapeHint | None = None
) -> Source:
    """Open a path, or check an array, which messages will call the ``role`` array."""
    if isinstance(image, str | os.PathLike):
        return open_cube(image, **asdict(options), hint=hint)
    if hasattr(image, "read") and hasattr(image, "metadata") and not isinstance(image, Cube):
        source: Source = image
        return source
    return as_cube(image, f"the {role} array", options)


def as_pair(
    lr: Image, hr: Image, lr_options: ReadOptions, hr_options: ReadOptions
) -> tuple[Source, Source]:
    if isinstance(lr, str | os.PathLike) and isinstance(hr, str | os.PathLike):
        return open_pair(lr, hr, lr_options, hr_options)
    return as_source(lr, "lr", lr_options), as_source(hr, "hr", hr_options)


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
