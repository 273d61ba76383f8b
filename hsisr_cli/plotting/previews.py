"""The few small maps of a cube that the figures need, so that no cube has to be kept."""

from dataclasses import dataclass

import numpy as np

from hsisr_cli.metrics.angles import spectral_angles
from hsisr_cli.raster import Array
from hsisr_cli.raster.colour import INFRARED_COLOUR, TRUE_COLOUR, bands_with_data, colour_bands

PAPERS_BAND = 39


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


def choose_shown_bands(pixels: Array, wavelengths: tuple[float, ...] | None) -> ShownBands:
    """Colour infrared if the cube reaches that far, and the paper's band 40 if it has one."""
    live = bands_with_data(pixels)
    single = (
        live[abs(live - PAPERS_BAND).argmin()] if live[-1] >= PAPERS_BAND else live[len(live) // 2]
    )
    colour = colour_bands(pixels, wavelengths, (INFRARED_COLOUR, TRUE_COLOUR))
    return ShownBands(tuple(colour), int(single))


def make_preview(reference: Array, pixels: Array, bands: ShownBands) -> Preview:
    """From thinned cubes."""
    shared = np.isfinite(reference) & np.isfinite(pixels)
    angles = spectral_angles(np.where(shared, reference, 0), np.where(shared, pixels, 0))
    band = pixels[..., bands.single].copy()
    return Preview(pixels[..., list(bands.colour)], band, angles.astype(np.float32))
