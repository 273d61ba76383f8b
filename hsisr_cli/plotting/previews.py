"""The few small maps of a cube that the figures need, so that no cube has to be kept."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from hsisr_cli.metrics.definitions import spectral_angles
from hsisr_cli.raster import Array, Cutout, PixelWindow, Source
from hsisr_cli.raster.colour import (
    INFRARED_COLOUR,
    TRUE_COLOUR,
    bands_with_data,
    colour_bands,
    thin,
)

REFERENCE = "Reference"
PAPERS_BAND = 39
# The inset shows this share of the image's shorter side, but no fewer pixels than the second.
_INSET_SHARE, _LEAST_INSET = 1 / 6, 4


class Shown(NamedTuple):
    """What a preview holds: the 0-based bands for red, green and blue, the one that is shown
    alone, and the window that is enlarged in an inset."""

    colour: tuple[int, ...]
    band: int
    inset: PixelWindow


@dataclass(frozen=True, eq=False)
class Preview:
    """``colour`` is (rows, cols, 3). ``band`` and ``angles``, in degrees, are (rows, cols).

    ``inset`` has the same five layers for the inset's window, with none of its pixels left out.
    """

    colour: Array
    band: Array
    angles: Array
    inset: Array | None = None

    @classmethod
    def of(cls, layers: Array, inset: Array | None = None) -> "Preview":
        return cls(layers[..., :3], layers[..., 3], layers[..., 4], inset)

    @property
    def zoomed(self) -> "Preview":
        return self if self.inset is None else Preview.of(self.inset)


@dataclass(frozen=True, eq=False)
class Pictures:
    """The reference, as the figures show it. ``size`` is its full number of rows and cols."""

    shown: Shown
    size: tuple[int, int]
    wavelengths: tuple[float, ...] | None
    reference: Preview
    title: str = REFERENCE

    @classmethod
    def of(
        cls, reference: Source, wavelengths: tuple[float, ...] | None, title: str = REFERENCE
    ) -> "Pictures":
        pixels, size = thin(reference), reference.shape[:2]
        # Colour infrared if the cube reaches that far, and the paper's band 40 if it has one.
        colour = colour_bands(pixels, wavelengths, (INFRARED_COLOUR, TRUE_COLOUR))
        live = bands_with_data(pixels)
        index = abs(live - PAPERS_BAND).argmin() if live[-1] >= PAPERS_BAND else len(live) // 2
        shown = Shown(tuple(colour), int(live[index]), _most_detailed(pixels[..., colour], size))
        return cls(shown, size, wavelengths, make_preview(reference, reference, shown), title)

    def name_band(self, band: int) -> str:
        centre = f" ({self.wavelengths[band]:.0f} nm)" if self.wavelengths else ""
        return f"band {band + 1}{centre}"


def make_preview(reference: Source, result: Source, shown: Shown) -> Preview:
    """The maps of a result, whose angles are those to the reference."""
    whole = (thin(image) for image in (reference, result))
    inset = (thin(Cutout(image, shown.inset)) for image in (reference, result))
    return Preview.of(_layers(shown, *whole), _layers(shown, *inset))


def _layers(shown: Shown, reference: Array, pixels: Array) -> Array:
    shared = np.isfinite(reference) & np.isfinite(pixels)
    angles = spectral_angles(np.where(shared, reference, 0), np.where(shared, pixels, 0))
    return np.dstack([pixels[..., [*shown.colour, shown.band]], angles.astype(np.float32)])


def _most_detailed(colour: Array, size: tuple[int, int]) -> PixelWindow:
    """The square in which neighbouring pixels of the thinned reference differ most."""
    side = min(*size, max(_LEAST_INSET, round(_INSET_SHARE * min(size))))
    step = size[0] / len(colour)
    changes = (np.diff(colour, axis=axis, prepend=np.nan) for axis in (0, 1))
    detail = uniform_filter(
        np.nansum(np.abs(list(changes)), axis=(0, 3)), max(1, int(side / step)), mode="constant"
    )
    middle = np.multiply(np.unravel_index(detail.argmax(), detail.shape), step)
    top, left = np.clip(middle - side // 2, 0, np.subtract(size, side)).astype(int).tolist()
    return PixelWindow(top, left, top + side, left + side)
