"""A sharp image in which some bands were enlarged, with each band at its own pixel size."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.pipeline.pair.layers import SAME_SIZE, Layer
from hsisr_cli.pipeline.pair.pairing import pixel_ratio
from hsisr_cli.pipeline.pair.regridding.recovering import enlarged_bands
from hsisr_cli.raster import Array, PixelWindow, Product, Source
from hsisr_cli.raster.derived import BandSubset, ComputedOnce, amended
from hsisr_cli.raster.grids import Area
from hsisr_cli.sensing.alignment.placement import Placement, affine
from hsisr_cli.wording import name_bands

# In pixels, around an area.
_MARGIN = 64

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Sharpened(ComputedOnce):
    """The source, with the bands of each layer sharpened by those of the ``guide``."""

    guide: Source
    layers: dict[tuple[int, ...], Layer]

    def compute(self, block: PixelWindow) -> Array:
        values = self.source.read(*block.slices).astype(np.float32)
        for bands, layer in self.layers.items():
            sharpened = layer.placed(block, [self.guide])
            values[..., bands] = np.where(np.isnan(values[..., bands]), np.nan, sharpened)
        return values


def rough_ratio(hsi: Source, image: Source) -> float:
    """By the georeferencing, or else as if both showed the same ground."""
    return pixel_ratio(hsi, image) or math.sqrt(
        math.prod(image.shape[:2]) / math.prod(hsi.shape[:2])
    )


def at_own_pixel_sizes(image: Source, ratio: float, area: Area | None = None) -> Source:
    """Enlarged bands are sharpened by the others, or marked bad if they are as coarse as the cube,
    whose pixels span ``ratio`` of the image's. Only the ground around the ``area`` is read."""
    metadata, count, within = image.metadata, image.shape[2], PixelWindow.around(image)
    if area and metadata.grid and metadata.grid.crs:
        within = area.on(metadata.grid, within).window.grown(_MARGIN).intersection(within)
    if not within.pixels or not (enlarged := enlarged_bands(image, within)):
        return image
    unsharp = {band for bands in enlarged for band in bands} | set(metadata.bad_bands)
    guide = BandSubset(image, [band for band in range(count) if band not in unsharp])
    layers, errors, bad_bands = {}, np.zeros(count), list(metadata.bad_bands)
    for bands, own in enlarged.items():
        step, names = min(own.step), metadata.band_names
        is_useful = SAME_SIZE * step <= ratio
        logger.info(
            "%s: %s had been enlarged %.3g times, and %s.",
            image.name,
            ", ".join(names[band] for band in bands) if names else name_bands(bands),
            step,
            "will be sharpened with the finer bands" if is_useful else "cannot sharpen the cube",
        )
        if not is_useful:
            bad_bands += bands
            continue
        lying = Placement(affine(np.diag(own.step), own.corner))
        layer = Layer(own, lying.to_frame, lying.to_coarse, step)
        layers[bands] = layer.learnt([guide], within, align=False)
        errors[list(bands)] = layers[bands].errors
    product = replace(metadata.product or Product(""), errors=tuple(errors.tolist()))
    return amended(_Sharpened(image, guide, layers), bad_bands=sorted(bad_bands), product=product)
