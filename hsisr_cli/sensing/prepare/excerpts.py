"""Reading what both images show of one window of the result, wherever it lies in their files."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.parallel.threads import cached_property
from hsisr_cli.raster import Array, Cutout, Mask, PixelWindow, Source
from hsisr_cli.raster.scanning import keep_bands
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.overlay import Overlay, block_centres
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.resampling import pixel_indices
from hsisr_cli.sensing.screening.reasons import Faults, Reason, Reasons
from hsisr_cli.sensing.view import View

# In coarse pixels: room for interpolation, the blur and a field.
_MARGIN = 3

Shift = tuple[float, float]


@dataclass(frozen=True)
class Geometry:
    """How the two images are brought together.

    Attributes:
        lattice: Whether the coarse pixels lie on whole blocks of the sharp ones, but for a shift.
        displacement: From where the pairing puts the coarse image, the grids' offset included.
        kept_shift: If given, the coarse image keeps only this shift, and the sharp one is moved.
        mirrored: Whether the coarse image was simulated with mirrored edges, as the blur assumes.
    """

    ratio: int
    lattice: bool
    displacement: Displacement
    kept_shift: Shift | None = None
    mirrored: bool = False

    @property
    def coarse_move(self) -> Displacement:
        return self.displacement if self.kept_shift is None else Displacement(self.kept_shift)

    @property
    def crops(self) -> bool:
        """Whole coarse pixels are a crop and the remainder fits in the blur, so nothing is lost."""
        return self.lattice and self.coarse_move.warp is None

    @property
    def is_exact(self) -> bool:
        """Whether neither image is resampled."""
        return self.crops and self.kept_shift is None

    @property
    def steps(self) -> tuple[int, int]:
        down, across = (0, 0) if self.mirrored else self.coarse_move.shift
        return round(down / self.ratio), round(across / self.ratio)

    def blur_of_view(self, blur: Blur) -> Blur:
        """With the shift that an overlaid excerpt has left."""
        return blur.shifted(self.remainder if self.is_exact else (0, 0))

    @property
    def remainder(self) -> Shift:
        """The shift of the blur that a solver is given."""
        down, across = np.subtract(self.coarse_move.shift, np.multiply(self.steps, self.ratio))
        return (float(down), float(across)) if self.lattice else (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Windows of both images as they were delivered.

    Attributes:
        faults: What is known to be wrong in them so far.
        paired: Where the pairing puts the coarse pixels on the sharp window.
        overlay: Where they are now thought to lie.
        positions: Where the pairing puts them, in fine pixels from the middle of the common area.
        target: The part of the sharp window that is to be fused.
        band_gaps: The coarse values that were missing, and have been bridged.
    """

    images: Pair
    faults: Faults
    paired: Overlay
    overlay: Overlay
    positions: Array
    target: PixelWindow
    band_gaps: Mask | None = None

    @cached_property
    def sound(self) -> Pair:
        """The images without their faults."""
        return self.faults.hide(self.images)

    @property
    def target_centres(self) -> Array:
        """The middle of each of the target's blocks, as an index into the sharp window."""
        (rows, cols), ratio = self.target.shape, self.paired.ratio
        return block_centres((rows // ratio, cols // ratio), ratio) + self.target[:2]

    def view(self, blur: Blur) -> View:
        return View(*self.sound, self.overlay, blur)

    def displaced(self, displacement: Displacement) -> "Excerpt":
        """From where the pairing puts it, by everything but the field."""
        return replace(self, overlay=self.paired.displaced(displacement.at(self.positions)))


@dataclass(frozen=True, eq=False)
class Reader:
    """The used bands of a pair, with the user's masks."""

    pairing: Pairing
    masks: tuple[Source | None, Source | None] = (None, None)
    hsi_used: Mask | None = None
    msi_used: Mask | None = None

    def windows(self, blocks: PixelWindow, geometry: Geometry) -> tuple[PixelWindow, PixelWindow]:
        """Those of the coarse and of the sharp image that show these blocks."""
        coarse, target = self._coarse_window(blocks, geometry), blocks.refined(geometry.ratio)
        if geometry.is_exact:
            return coarse, target
        centres, pairing = self._centres(coarse), self.pairing
        seen = PixelWindow.bounding(centres - geometry.displacement.at(centres - pairing.middle))
        present = seen.grown(_MARGIN * geometry.ratio).intersection(pairing.sharp_extent)
        return coarse, target.hull(present) if present.pixels else target

    def read(self, blocks: PixelWindow, geometry: Geometry) -> Excerpt:
        pairing, target = self.pairing, blocks.refined(geometry.ratio)
        coarse, fine = self.windows(blocks, geometry)
        centres = self._centres(coarse)
        positions = centres - pairing.middle
        in_file = fine.moved(*pairing.msi.window[:2])
        images = Pair(
            _select(Cutout(pairing.hsi, coarse).read(), self.hsi_used),
            _select(Cutout(pairing.msi.source, in_file).read(), self.msi_used),
        )
        faults = Faults(
            _masked(self.masks[0], coarse, Reason.COARSE_MASK),
            _masked(self.masks[1], in_file, Reason.SHARP_MASK),
        )
        paired = Overlay(centres - fine[:2], fine.shape, geometry.ratio)
        return Excerpt(images, faults, paired, paired, positions, target.relative_to(fine))

    def positions(self, blocks: PixelWindow, geometry: Geometry) -> Array:
        """Those that the excerpt would have. No pixel is read."""
        return self._centres(self._coarse_window(blocks, geometry)) - self.pairing.middle

    def _centres(self, coarse: PixelWindow) -> Array:
        return self.pairing.placement.to_frame(pixel_indices(coarse.shape) + coarse[:2] + 0.5) - 0.5

    def _coarse_window(self, blocks: PixelWindow, geometry: Geometry) -> PixelWindow:
        pairing = self.pairing
        if geometry.crops and pairing.first_block is not None:
            return blocks.moved(*pairing.first_block).moved(*geometry.steps)
        points = pixel_indices((5, 5)) / 4 * blocks.shape + blocks[:2]
        points *= geometry.ratio
        move = geometry.coarse_move
        shown = points
        for _ in range(3):
            shown = points + move.at(shown - pairing.middle)
        wanted = PixelWindow.bounding(pairing.placement.to_coarse(shown)).grown(_MARGIN)
        present = wanted.intersection(PixelWindow.around(pairing.hsi))
        return present if present.pixels else wanted


def _select(values: Array, used: Mask | None) -> Array:
    """Contiguous, as a worker would receive it, so that sums round alike here and there."""
    return np.ascontiguousarray(values if used is None else keep_bands(values, used))


def _masked(mask: Source | None, window: PixelWindow, reason: Reason) -> Reasons:
    if mask is None:
        return np.zeros(window.shape, np.uint8)
    return np.where(Cutout(mask, window).read()[..., 0] > 0, reason, 0).astype(np.uint8)
