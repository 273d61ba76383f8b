"""The few small maps of a cube that the figures need, so that no cube has to be kept."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class ShownBands:
    """The 0-based bands that are shown as red, green and blue, and the one that is shown alone."""

    colour: tuple[int, ...]
    single: int


@dataclass(frozen=True)
class Shown:
    """What a preview holds: some bands, and the window that is enlarged in an inset."""

    bands: ShownBands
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
        bands = choose_shown_bands(pixels, wavelengths)
        shown = Shown(bands, _most_detailed(pixels[..., list(bands.colour)], size))
        return cls(shown, size, wavelengths, make_preview(reference, reference, shown), title)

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


def make_preview(reference: Source, result: Source, shown: Shown) -> Preview:
    """The maps of a result, whose angles are those to the reference."""
    whole = (thin(image) for image in (reference, result))
    inset = (thin(Cutout(image, shown.inset)) for image in (reference, result))
    return Preview.of(_layers(shown.bands, *whole), _layers(shown.bands, *inset))


def _layers(bands: ShownBands, reference: Array, pixels: Array) -> Array:
    shared = np.isfinite(reference) & np.isfinite(pixels)
    angles = spectral_angles(np.where(shared, reference, 0), np.where(shared, pixels, 0))
    return np.dstack([pixels[..., [*bands.colour, bands.single]], angles.astype(np.float32)])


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
