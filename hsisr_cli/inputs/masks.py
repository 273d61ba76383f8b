"""Masks, whatever their grid and their code, as 1 (bad) or 0 on an image's pixels."""

import math
from dataclasses import dataclass, field

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.missions.mask_codes import decoded
from hsisr_cli.raster import WHOLE, Array, Grid, Metadata, PixelWindow, Source
from hsisr_cli.raster.grids import Place, relocate
from hsisr_cli.raster.scanning import spans
from hsisr_cli.sensing.resampling import nearest, pixel_indices

_MOST_PROBES_PER_SIDE = 8
_SAME_SHAPE = 0.02
_SCANNED_SIDE = 128


@dataclass(frozen=True, eq=False)
class _AlignedMask:
    """A mask on an image's pixels. A pixel is bad if any part of it is masked.

    Attributes:
        places: The georeferencing of the image and of the mask.
        probes: How many points along each side of a pixel are tested.
    """

    mask: Source
    shape: tuple[int, int, int]
    places: tuple[Place, Place]
    probes: int
    name: str
    metadata: Metadata = field(default_factory=Metadata)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols)
        height, width = wanted.shape
        inner = pixel_indices(wanted.refined(self.probes).shape) + 0.5
        points = relocate(inner / self.probes + wanted[:2], *self.places)
        window = PixelWindow.bounding(points).intersection(PixelWindow.around(self.mask))
        if not window.pixels:
            return np.zeros((height, width, 1), np.float32)
        bad = self.mask.read(*window.slices)[..., 0] > 0
        hits = nearest(bad, points - window[:2] - 0.5, False)
        per_pixel = hits.reshape(height, self.probes, width, self.probes, 1)
        return np.asarray(per_pixel.any(axis=(1, 3)), np.float32)


def align_mask(mask: Source, image: Source) -> Source:
    """As `mask_on`, but a mask that leaves nothing of the image is refused."""
    aligned = mask_on(mask, image)
    if not all(aligned.read(*span).all() for span in spans(*image.shape[:2], _SCANNED_SIDE)):
        return aligned
    is_own = image.metadata.product and image.metadata.product.mask is mask
    remedy = (
        "Choose a clearer scene, or give --no-screen to ignore the product's own mask."
        if is_own
        else "A mask must be zero on the good pixels, unless its name is that of a product's "
        "mask, such as SCL or QA_PIXEL. Rename it, or save one with 1 on the bad pixels and 0 on "
        "the others."
    )
    raise HsisrError(f"The mask {mask.name} marks every pixel of {image.name} as bad. {remedy}")


def mask_on(mask: Source, image: Source) -> Source:
    """The mask as one band on the image's pixels, read by window."""
    places = _places(mask, image)
    middle = np.divide(image.shape[:2], 2)
    sides = np.linalg.norm(
        relocate(middle + np.eye(2), *places) - relocate(middle, *places), axis=1
    )
    probes = int(np.clip(math.ceil(np.nan_to_num(sides).max() - 1e-6), 1, _MOST_PROBES_PER_SIDE))
    return _AlignedMask(decoded(mask), (*image.shape[:2], 1), places, probes, mask.name)


def _places(mask: Source, image: Source) -> tuple[Place, Place]:
    ours, theirs = image.metadata.place, mask.metadata.place
    share_a_swath = (
        image.metadata.swath and mask.metadata.swath and mask.shape[:2] == image.shape[:2]
    )
    if ours and theirs and not share_a_swath:
        outline = relocate(pixel_indices((9, 9)) / 8 * image.shape[:2], ours, theirs)
        if not PixelWindow.bounding(outline).intersection(PixelWindow.around(mask)).pixels:
            raise HsisrError(
                f"The mask {mask.name} does not overlap {image.name}. Check both with `hsisr info`."
            )
        return ours, theirs
    down, across = np.divide(mask.shape[:2], image.shape[:2])
    if abs(down / across - 1) > _SAME_SHAPE + 1 / min(mask.shape[:2]):
        raise HsisrError(
            f"The mask {mask.name} ({mask.shape[0]} × {mask.shape[1]} pixels) has not the shape "
            f"of {image.name} ({image.shape[0]} × {image.shape[1]}). Unless both are "
            "georeferenced, a mask must cover the same ground as its image."
        )
    return Grid((across, 0, 0, 0, down, 0)), Grid((1, 0, 0, 0, 1, 0))
