"""The few small maps of a cube that the figures need, so that no cube has to be kept."""

import math
from dataclasses import dataclass

import numpy as np

from hsisr_cli.metrics.angles import spectral_angles
from hsisr_cli.raster import Array, Source

LONGEST_SIDE = 512
PAPERS_BAND = 39

_INFRARED_NM = (850, 660, 550)
_VISIBLE_NM = (640, 550, 460)
_NEAR_ENOUGH_NM = 60
_STRIP_ROWS = 64


@dataclass(frozen=True)
class ShownBands:
    """The 0-based bands that are shown as red, green and blue, and the one that is shown alone."""

    colour: tuple[int, ...]
    single: int


@dataclass(frozen=True, eq=False)
class Preview:
    """``colour`` is (rows, cols, 3). ``band`` and ``angles``, in degrees, are (rows, cols)."""

    colour: Array
    band: Array
    angles: Array


@dataclass(frozen=True, eq=False)
class Pictures:
    """The reference, as the figures show it."""

    bands: ShownBands
    wavelengths: tuple[float, ...] | None
    reference: Preview

    @classmethod
    def of(cls, pixels: Array, wavelengths: tuple[float, ...] | None) -> "Pictures":
        """From the thinned reference."""
        bands = choose_shown_bands(pixels, wavelengths)
        return cls(bands, wavelengths, make_preview(pixels, pixels, bands))

    def name_band(self, band: int) -> str:
        centre = f" ({self.wavelengths[band]:.0f} nm)" if self.wavelengths else ""
        return f"band {band + 1}{centre}"


def thin(source: Source) -> Array:
    """Every n-th row and column, so that no side is longer than a figure can show."""
    step = math.ceil(max(source.shape[:2]) / LONGEST_SIDE)
    height = math.ceil(_STRIP_ROWS / step) * step
    strips = (source.read(slice(top, top + height)) for top in range(0, source.shape[0], height))
    return np.concatenate([strip[::step, ::step].astype(np.float32) for strip in strips])


def choose_shown_bands(pixels: Array, wavelengths: tuple[float, ...] | None) -> ShownBands:
    """Colour infrared if the cube reaches that far, and the paper's band 40 if it has one."""
    live = np.flatnonzero(np.isfinite(pixels).any(axis=(0, 1)))
    if not live.size:
        live = np.arange(pixels.shape[2])
    single = (
        live[abs(live - PAPERS_BAND).argmin()] if live[-1] >= PAPERS_BAND else live[len(live) // 2]
    )
    colour = _match_colours(np.array(wavelengths)[live]) if wavelengths else None
    return ShownBands(tuple(live[colour or _spread_colours(len(live))].tolist()), int(single))


def _match_colours(wavelengths: Array) -> list[int] | None:
    for wanted in (_INFRARED_NM, _VISIBLE_NM):
        distances = abs(wavelengths[:, None] - wanted)
        if distances.min(axis=0).max() <= _NEAR_ENOUGH_NM:
            return list(distances.argmin(axis=0))
    return None


def _spread_colours(count: int) -> list[int]:
    return [count * sixths // 6 for sixths in (5, 3, 1)]


def make_preview(reference: Array, pixels: Array, bands: ShownBands) -> Preview:
    """From thinned cubes."""
    shared = np.isfinite(reference) & np.isfinite(pixels)
    angles = spectral_angles(np.where(shared, reference, 0), np.where(shared, pixels, 0))
    band = pixels[..., bands.single].copy()
    return Preview(pixels[..., list(bands.colour)], band, angles.astype(np.float32))
