"""Whatever a caller gives as an image, as a Source."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hsisr_cli.errors import HsisrError
from hsisr_cli.io import open_cube
from hsisr_cli.raster import WHOLE, Array, Cube, Mask, Metadata, Source
from hsisr_cli.wording import describe_shape

Image: TypeAlias = str | os.PathLike[str] | Source | ArrayLike

_VALUES_WORTH_KEEPING = 2**24


@dataclass(frozen=True, eq=False)
class Relabelled:
    """A source with other metadata."""

    source: Source
    metadata: Metadata

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.source.read(rows, cols)


def as_source(image: Any, role: str) -> Source:
    """Open a path, or check an array, which messages will call the ``role`` array."""
    if isinstance(image, str | os.PathLike):
        return open_cube(image)
    if isinstance(image, Cube):
        return replace(image, data=_as_values(image.data, image.name))
    if hasattr(image, "read") and hasattr(image, "metadata"):
        source: Source = image
        return source
    name = f"the {role} array"
    return Cube(_as_values(image, name), name=name)


def with_live_bands(source: Source, live: Mask) -> Source:
    """The source with all its other bands marked bad."""
    dead = tuple(np.flatnonzero(~live).tolist())
    return Relabelled(source, replace(source.metadata, bad_bands=dead))


def in_memory_if_small(source: Source) -> Source:
    """Spare a small image from being decoded, or computed, once for each pass over it."""
    if math.prod(source.shape) > _VALUES_WORTH_KEEPING:
        return source
    return Cube(source.read(), source.metadata, source.name)


def _as_values(array: ArrayLike, name: str) -> Array:
    given = np.asanyarray(array)
    if given.ndim not in (2, 3) or given.size == 0 or given.dtype.kind not in "buif":
        raise HsisrError(
            f"Cannot use {name}, of {describe_shape(given.shape) or 'one'} {given.dtype.name}. "
            "Give real numbers as (rows, cols, bands)."
        )
    floats = given.astype(np.result_type(given.dtype, np.float32), copy=False)
    values: Array = np.atleast_3d(np.asarray(np.ma.filled(floats, np.nan)))
    if np.isinf(values).any():
        raise HsisrError(
            f"There are infinite values in {name}. Replace them with NaN, which marks missing data."
        )
    return values
