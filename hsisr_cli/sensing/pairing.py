"""Two images on one frame of pixels, before either is compared with the other."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array, Cutout, Grid, Mask, PixelWindow, Source
from hsisr_cli.raster.grids import Outline, to_ground
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.alignment.placement import Placement


@dataclass(frozen=True)
class Pairing:
    """Two images, where their files say that they lie, or failing that their sizes.

    Attributes:
        hsi: The coarse image as it was delivered.
        msi: The frame: whole blocks of ratio × ratio sharp pixels, missing beyond the MSI's edge.
        common: The part of the frame that both images cover: the extent of a fused image.
        first_block: The coarse pixel on the frame's first block, if each lies on a block.
        offset: What is left between those two grids, in fine pixels, as a shift of the blur.
        searched: Whether the placement was found in the images, and so is only near the truth.
        found: What a search of the whole images showed, as a displacement from the placement.
        outline: If the user gave polygons: those, on the frame. A fused image is missing outside.
    """

    hsi: Source
    msi: Cutout
    ratio: int
    common: PixelWindow
    placement: Placement
    first_block: tuple[int, int] | None = None
    offset: tuple[float, float] = (0.0, 0.0)
    searched: bool = False
    found: Displacement | None = None
    outline: Outline | None = None

    def is_wanted(self, window: PixelWindow) -> Mask:
        """Which pixels of a window of the frame get a value, if both images have one."""
        return self.outline.covers(window) if self.outline else np.ones(window.shape, bool)

    @property
    def is_lattice(self) -> bool:
        return self.first_block is not None

    @property
    def blocks(self) -> PixelWindow:
        return PixelWindow.around(self.msi).coarsened(self.ratio)

    @property
    def middle(self) -> Array:
        """The middle of the common area, as an index into the frame."""
        return np.asarray((np.add(self.common[:2], self.common[2:]) - 1) / 2)

    @property
    def sharp_extent(self) -> PixelWindow:
        """The whole sharp image, in the frame's pixels."""
        return PixelWindow.around(self.msi.source).relative_to(self.msi.window)

    @property
    def grid(self) -> Grid | None:
        """Where the frame lies on the ground, if either image says so and a grid can."""
        coarse = self.hsi.metadata.grid
        if fine := self.msi.metadata.grid:
            place = self.hsi.metadata.place
            return replace(fine, crs=fine.crs or _as_wkt(place.crs if place else None))
        if not coarse or self.placement.pose[:2, 2].any():
            return None
        if self.first_block is not None:
            return coarse.window(*self.first_block, 1 / self.ratio)
        corners = to_ground(self.placement.to_coarse(np.array([[0.0, 0], [0, 1], [1, 0]])), coarse)
        (c, f), ((a, d), (b, e)) = corners[0].tolist(), (corners[1:] - corners[0]).tolist()
        return Grid((a, b, c, d, e, f), coarse.crs)


def _as_wkt(crs: str | None) -> str | None:
    from rasterio.crs import CRS

    return crs if crs is None or "[" in crs else CRS.from_user_input(crs).to_wkt()
