"""Turning a cube into the three channels of a picture."""

import math
from collections.abc import Sequence

import numpy as np

from hsisr_cli.raster.source import Source
from hsisr_cli.raster.windows import WHOLE, Array, Indices

Palette = tuple[int, int, int]
"""The wavelengths, in nanometres, that are shown as red, green and blue."""

TRUE_COLOUR: Palette = (640, 550, 460)
INFRARED_COLOUR: Palette = (850, 660, 550)
SHORTWAVE_COLOUR: Palette = (1650, 850, 660)
LONGEST_SIDE = 512

_NEAR_ENOUGH_NM = 60
BANDS_WITH_COASTAL = 7
_STRIP_ROWS, _SPARSE_STEP = 32, 16


def thin(source: Source, longest: int = LONGEST_SIDE, bands: list[int] | None = None) -> Array:
    """Every n-th row and column, so that no side is longer than a figure can show."""
    step = math.ceil(max(source.shape[:2]) / longest)
    # Few rows are read one by one. Many are read in strips, so that no block is decoded too often.
    height = 1 if step >= _SPARSE_STEP else math.ceil(_STRIP_ROWS / step) * step
    tops = range(0, source.shape[0], max(height, step))
    strips = (source.read(slice(top, top + height))[::step, ::step] for top in tops)
    return np.concatenate([strip[..., bands or WHOLE].astype(np.float32) for strip in strips])


def bands_with_data(pixels: Array) -> Indices:
    """Or all the bands, if none has any."""
    live = np.flatnonzero(np.isfinite(pixels).any(axis=(0, 1)))
    return live if live.size else np.arange(pixels.shape[2])


def match_palette(
    wavelengths: Sequence[float] | None, live: Indices, palette: Palette
) -> list[int] | None:
    """The nearest three of the ``live`` bands, if the image reaches all three wavelengths."""
    if not wavelengths or not len(live):
        return None
    distances = abs(np.take(wavelengths, live)[:, None] - palette)
    if distances.min(axis=0).max() > _NEAR_ENOUGH_NM:
        return None
    return list(map(int, live[distances.argmin(axis=0)]))


def colour_bands(
    pixels: Array, wavelengths: Sequence[float] | None, palettes: Sequence[Palette]
) -> list[int]:
    """The first palette that fits, or else three bands spread over the spectrum."""
    live = bands_with_data(pixels)
    for palette in palettes:
        if bands := match_palette(wavelengths, live, palette):
            return bands
    if pixels.shape[2] == 3 and not wavelengths:
        return [0, 1, 2]
    return [int(live[len(live) * sixths // 6]) for sixths in (5, 3, 1)]


def infrared_bands(
    pixels: Array, wavelengths: Sequence[float] | None, shown: list[int]
) -> list[int] | None:
    """Three bands that reach beyond those already ``shown``, if the image has any."""
    live = bands_with_data(pixels)
    bands = match_palette(wavelengths, live, SHORTWAVE_COLOUR)
    bands = bands or match_palette(wavelengths, live, INFRARED_COLOUR)
    if not wavelengths and len(beyond := live[live > max(shown)]):
        bands = [int(beyond[len(beyond) * 2 // 3]), int(beyond[len(beyond) // 6]), max(shown)]
    return None if bands == shown else bands


def true_colour_of_response(response: Array) -> list[int] | None:
    """The bands in the middle of a sharp sensor's red, green and blue, if it has three or more.

    These are its three shortest bands, after the coastal one that sensors with many bands have.
    """
    weights = np.cumsum(np.maximum(response, 0), axis=1)
    middles = sorted({int(np.argmax(row >= row[-1] / 2)) for row in weights if row[-1] > 0})
    first = int(len(response) >= BANDS_WITH_COASTAL and len(middles) > 3)
    return middles[first : first + 3][::-1] if len(middles) >= 3 else None


def stretch(image: Array, like: Array) -> Array:
    """Three channels on a scale of 0 to 1, set by the 2nd and 98th percentiles of ``like``."""
    low, high = np.transpose([percentiles(like[..., channel], 2, 98) for channel in range(3)])
    scaled: Array = np.clip((image - low) / (high - low), 0, 1)
    return np.nan_to_num(scaled, nan=1.0)


def percentiles(image: Array, lower: float, upper: float) -> tuple[float, float]:
    """Always an interval with some width."""
    values = image[np.isfinite(image)]
    low, high = np.percentile(values, (lower, upper)).tolist() if values.size else (0.0, 0.0)
    return low, high if high > low else low + (abs(low) or 1)
