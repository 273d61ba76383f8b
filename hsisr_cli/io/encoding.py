"""How values become the numbers that a file stores: their type, scale and compression."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli import values
from hsisr_cli.notices import warn
from hsisr_cli.raster import WHOLE, Array, Metadata, Source
from hsisr_cli.raster.scanning import VALUES_IN_CACHE, extremes, spans
from hsisr_cli.raster.windows import Span

DTYPES = ("float32", "int16", "uint16", "input")
COMPRESSIONS = ("none", "deflate", "zstd", "lzw")
BLOCK = 128
"""The side of a tile. A COG's holds every band, so the usual 512 is too much to fetch at once."""
_BANDS_PER_CHUNK = 16
_STRIP_VALUES = 2**23
STORED = np.dtype("<f4")
# A band with fewer steps than a byte has is ruined. Noise may dip below zero by this share of it.
_FEWEST_STEPS, _NEGLIGIBLE_SHARE = 256, 0.01

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Encoding:
    """What the user asks of an output.

    Attributes:
        input_dtype: What the values were stored as. Whole numbers keep their scale.
    """

    dtype: str = "float32"
    compress: str | bool | None = None
    cog: bool = False
    input_dtype: np.dtype[Any] = STORED

    def __post_init__(self) -> None:
        # A cloud-optimised file is for sending, so it is compressed unless told otherwise.
        wanted = self.cog if self.compress is None else self.compress
        compress = {True: "deflate", False: "none"}[wanted] if isinstance(wanted, bool) else wanted
        object.__setattr__(self, "compress", compress)
        values.convert_fields(
            self, dtype=values.one_of(*DTYPES), compress=values.one_of(*COMPRESSIONS)
        )

    @property
    def compression(self) -> str | None:
        return None if self.compress == "none" else str(self.compress)

    @property
    def stored(self) -> np.dtype[Any]:
        chosen = self.input_dtype if self.dtype == "input" else np.dtype(self.dtype)
        is_small_integer = chosen.kind in "iu" and chosen.itemsize <= 4 and chosen != np.int8
        return chosen.newbyteorder("<") if is_small_integer else STORED


def dtype_of(array: object) -> np.dtype[Any]:
    """The type of a NumPy or xarray array. Anything else is taken to hold float32."""
    dtype = getattr(array, "dtype", None)
    return dtype if isinstance(dtype, np.dtype) else STORED


def to_float32(block: Array, metadata: Metadata) -> NDArray[Any]:
    """The numbers to store, with nodata in place of NaN. Those that are too large are infinite."""
    with np.errstate(over="ignore"):
        stored = _unscaled(block, metadata).astype(STORED, copy=False)
    if metadata.nodata is None:
        return stored
    fill = STORED.type(metadata.nodata)
    # A valid value that equals nodata would read back as missing, so it moves a hair inwards.
    beside = fill * STORED.type(1 - 1e-6) if fill else np.finfo(STORED).tiny
    stored = np.where(stored == fill, beside, stored)
    np.copyto(stored, fill, where=np.isnan(stored))
    return stored


def _unscaled(block: Array, metadata: Metadata) -> Array:
    precision = np.result_type(block.dtype, STORED)
    if metadata.offsets:
        block = block - np.array(metadata.offsets, precision)
    return block / np.array(metadata.scales, precision) if metadata.scales else block


@dataclass
class ValueRange:
    """The range of the values that were written, with zero, and whether any was missing.

    If ``by_band``, it is that of each band.
    """

    by_band: bool = False
    low: Array = field(default_factory=lambda: np.zeros(1))
    high: Array = field(default_factory=lambda: np.zeros(1))
    has_gaps: bool = False

    def add(self, block: Array) -> None:
        ends: Any = extremes(block)
        self.has_gaps |= math.isnan(ends[0])
        if self.by_band or math.isnan(ends[0]):
            ends = [end.reduce(end.reduce(block, 0), 0) for end in (np.fmin, np.fmax)]
        self.low, self.high = np.fmin(self.low, ends[0]), np.fmax(self.high, ends[1])


class EncodedCube:
    """A draft of (rows, cols, bands) values, read as the numbers to store.

    ``one_scale`` if the format has one scale for all bands, and stores floats as the values.

    Attributes:
        fill: The stored number for a missing value. ``nodata`` is what the file declares.
        chunks: (bands, rows, cols), so small that both a spectrum and a band are quick to read.
    """

    def __init__(
        self,
        name: str,
        draft: Source,
        seen: ValueRange,
        metadata: Metadata,
        encoding: Encoding,
        one_scale: bool,
    ) -> None:
        self.name, self.draft, self.seen, self.encoding = name, draft, seen, encoding
        self.metadata, self.dtype, self._clipped = metadata, encoding.stored, 0
        rows, cols, bands = self.shape = draft.shape
        self.chunks = min(bands, _BANDS_PER_CHUNK), min(rows, BLOCK), min(cols, BLOCK)
        has_scale = metadata.scales or encoding.input_dtype.kind in "iu"
        self._chooses_scale = not has_scale or (_varies(metadata) and one_scale)
        if self.dtype.kind != "f":
            self.metadata = self._for_integers()
        if self.dtype.kind != "f" and one_scale and _varies(self.metadata):
            warn(
                "stored-as-floats",
                f"{name} is stored as float32: its format has one scale for all bands, and in "
                f"{self.dtype.name} that would ruin some. A .tif or .img has one for each band.",
                is_doubt=False,
            )
            self.metadata, self.dtype = metadata, STORED
        self._packing = Metadata() if one_scale and self.dtype.kind == "f" else self.metadata
        nodata = self._packing.nodata
        self.fill = self.dtype.type(math.nan if nodata is None else nodata)
        self.nodata = float(self.fill) if seen.has_gaps or nodata is not None else None

    def blocks(self) -> Iterator[tuple[Span, NDArray[Any]]]:
        return ((span, self._read(*span)) for span in spans(*self.shape[:2], BLOCK))

    def strips(self) -> Iterator[tuple[slice, NDArray[Any]]]:
        rows, cols, bands = self.shape
        step = max(1, _STRIP_VALUES // (cols * bands))
        for top in range(0, rows, step):
            yield slice(top, top + step), self._read(slice(top, top + step), WHOLE)

    def _read(self, rows: slice, cols: slice) -> NDArray[Any]:
        block = self.draft.read(rows, cols)
        if self.dtype.kind == "f":
            return to_float32(block, self._packing)
        stored = np.empty(block.shape, self.dtype)
        # A few rows at a time stay in the processor's cache through all the steps.
        step = max(1, VALUES_IN_CACHE // block[0].size)
        for top in range(0, len(block), step):
            stored[top : top + step], clipped = self._whole_numbers(block[top : top + step])
            self._clipped += clipped
        return stored

    def report(self) -> None:
        if self._chooses_scale and self.dtype.kind != "f":
            step = max(self.metadata.scales or (1,))
            finer = ", and finer ones in faint bands" * (len(set(self.metadata.scales or ())) > 1)
            logger.info("%s: storing steps of %g%s, as its scale says.", self.name, step, finer)
        if clipped := self._clipped:
            warn(
                "values-clipped",
                f"{self.name}: {clipped:,} of its values "
                f"({100 * clipped / math.prod(self.shape):.3g}%) do not fit in "
                f"{self.dtype.name}, and were set to the nearest that does. --dtype float32 keeps "
                "them.",
            )

    def _whole_numbers(self, block: Array) -> tuple[Array, int]:
        """Floats that the type can hold, with nodata for NaN, and how many had to be clipped."""
        limits, fill, clipped = np.iinfo(self.dtype), float(self.fill), 0
        # float32 is exact for numbers of 16 bits, but not for those of 32.
        block = block.astype(np.result_type(self.dtype, STORED), copy=False)
        with np.errstate(over="ignore"):
            numbers = np.rint(_unscaled(block, self.metadata))
        low, high = np.fmin.reduce(numbers, None), np.fmax.reduce(numbers, None)
        if low < limits.min or high > limits.max:
            clipped = int(np.count_nonzero((numbers < limits.min) | (numbers > limits.max)))
            np.clip(numbers, limits.min, limits.max, out=numbers)
        if clipped or low <= fill <= high:
            numbers[numbers == fill] = fill + (-1 if fill == limits.max else 1)
        if self.seen.has_gaps:
            np.copyto(numbers, fill, where=np.isnan(numbers))
        return numbers, clipped

    def _for_integers(self) -> Metadata:
        """The input's own scale, or else one that holds the values."""
        metadata, limits = self.metadata, np.iinfo(self.dtype)
        if self._chooses_scale:
            each = np.zeros(self.shape[2])
            scales, offsets = _packing_for(each + self.seen.low, each + self.seen.high, limits)
            metadata = replace(metadata, scales=scales, offsets=offsets, nodata=None)
        nodata = metadata.nodata
        fits = nodata is not None and limits.min <= nodata <= limits.max and nodata % 1 == 0
        return metadata if fits else replace(metadata, nodata=float(limits.min or limits.max))


def _varies(metadata: Metadata) -> bool:
    return any(len(set(each or ())) > 1 for each in (metadata.scales, metadata.offsets))


def _packing_for(
    low: Array, high: Array, limits: "np.iinfo[Any]"
) -> tuple[tuple[float, ...] | None, tuple[float, ...] | None]:
    """Powers of ten: the finest scale that holds all bands, and its own for a band that this one
    would ruin. An unsigned band that is truly negative gets an offset."""

    def power_above(sizes: Array) -> Array:
        return np.array([10.0 ** math.ceil(math.log10(size)) if size else 0 for size in sizes])

    is_negative = (limits.min == 0) & (-low > _NEGLIGIBLE_SHARE * high)
    offsets = 0 - power_above(-low * is_negative)
    peaks = np.maximum(high - offsets, -low if limits.min else 0)
    own = power_above(peaks / (limits.max - 1))
    shared = own.max() or 1
    scales = np.where((own > 0) & (peaks < _FEWEST_STEPS * shared), own, shared)
    return (
        tuple(scales.tolist()) if (scales != 1).any() else None,
        tuple(offsets.tolist()) if offsets.any() else None,
    )
