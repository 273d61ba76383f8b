"""Bands on pixels of their own, and how they are brought onto the finest ones."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.pipeline.pair.pairing import pixel_ratio
from hsisr_cli.pipeline.pair.recovering import enlarged_bands
from hsisr_cli.raster import Array, Cutout, PixelWindow, Product, Source
from hsisr_cli.raster.derived import BandSubset, ComputedOnce, Stack, amended
from hsisr_cli.raster.grids import Area
from hsisr_cli.sensing.alignment.fitting import Displacement, fit_displacement
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.alignment.placement import Placement, affine
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.overlay import Overlay
from hsisr_cli.sensing.resampling import pixel_indices
from hsisr_cli.sensing.sharpening import REACH, Sharpener
from hsisr_cli.sensing.survey.sampling import spread_windows
from hsisr_cli.sensing.view import View
from hsisr_cli.wording import name_bands

# Pixels that differ by less than this factor count as one size.
SAME_SIZE = 1.4
# In fine pixels. Resampling costs more than a smaller misplacement does.
_LEAST_MOVE = 0.06
_SAMPLE_SIDE, _SAMPLE_PIXELS, _MOST_TRIES = 64, 8000, 24
_FEWEST_PIXELS = 64

PointMap = Callable[[Array], Array]
# In pixels, around an area.
_MARGIN = 64

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Layer:
    """An image that is to be put on finer pixels, or on others of its own size.

    Attributes:
        to_fine: Where its (row, col) points lie on those pixels, with corners at whole numbers.
        to_own: The inverse.
        step: How many of those pixels the side of one of its own spans.
        errors: The standard error that sharpening leaves in each band.
    """

    image: Source
    to_fine: PointMap
    to_own: PointMap
    step: float
    sharpener: Sharpener | None = None
    errors: Array | float = 0.0

    def _cover(self, window: PixelWindow, reach: int = REACH) -> "_Cover | None":
        """Its pixels under a window of the fine ones and around it, or None if it has none."""
        probes = pixel_indices((5, 5)) / 4 * np.subtract(window.shape, 1) + window[:2] + 0.5
        own = PixelWindow.bounding(self.to_own(probes))
        if not own.intersection(PixelWindow.around(self.image)).pixels:
            return None
        own = own.grown(reach).intersection(PixelWindow.around(self.image))
        centres = self.to_fine(pixel_indices(own.shape) + own[:2] + 0.5) - 0.5
        if np.abs((even := np.round(2 * centres) / 2) - centres).max() < _LEAST_MOVE:
            centres = even
        ratio = max(1, round(self.step))
        ends = np.stack([centres - (ratio - 1) / 2, centres + (ratio - 1) / 2]) + 0.5
        fine = PixelWindow.bounding(ends).hull(window)
        return _Cover(own, fine, Overlay(centres - fine[:2], fine.shape, ratio))

    def placed(
        self, window: PixelWindow, guides: Sequence[Source], known: Source | None = None
    ) -> Array:
        """Its values on a window of the fine pixels, sharpened by the finer ``guides``."""
        if not (under := self._cover(window, REACH if self.sharpener else 4)):
            return np.full((*window.shape, self.image.shape[2]), np.nan, np.float32)
        values = self.image.read(*under.own.slices)
        if self.sharpener:
            fine = [Cutout(guide, under.fine).read() for guide in guides]
            taught = Cutout(known, under.fine).read() if known else None
            values = self.sharpener.apply(values, fine, under.overlay, taught)
        else:
            values = move_plainly(values, under.overlay.owners)
        return values[window.relative_to(under.fine).slices]

    def nearest(self, window: PixelWindow) -> Array:
        """Its values on a window of the fine pixels, with no interpolation."""
        if not (under := self._cover(window, 1)):
            return np.full((*window.shape, self.image.shape[2]), np.nan, np.float32)
        values = under.overlay.spread(self.image.read(*under.own.slices), np.nan)
        return values[window.relative_to(under.fine).slices]

    def learnt(self, guides: Sequence[Source], area: PixelWindow, *, align: bool) -> "Layer":
        """Ready to be sharpened by the ``guides``, and perhaps aligned with them, by a sample."""
        if not (sample := self._sample(Stack.of(guides), area)):
            return self
        views = list(sample.values())
        if align:
            middle = np.add(area[:2], area[2:]) / 2
            positions = [v.overlay.centres + 0.5 + w[:2] - middle for w, v in sample.items()]
            at = fit_displacement(views, positions, Displacement(), "auto").at
            moved = replace(
                self,
                to_fine=lambda own: (fine := self.to_fine(own)) - at(fine - middle),
                to_own=lambda fine: self.to_own(fine + at(fine - middle)),
            )
            return moved.learnt(guides, area, align=False)
        if self.step < SAME_SIZE:
            return self
        sharpener, errors = Sharpener.learn(views)
        return replace(self, sharpener=sharpener, errors=errors)

    def _sample(self, guide: Source, area: PixelWindow) -> dict[PixelWindow, View]:
        sample, pixels = {}, 0
        for window in spread_windows(area, math.ceil(_SAMPLE_SIDE * self.step))[:_MOST_TRIES]:
            if pixels < _SAMPLE_PIXELS and (under := self._cover(window, 0)):
                images = self.image.read(*under.own.slices), Cutout(guide, under.fine).read()
                view = View(*images, under.overlay, Blur.box(under.overlay.ratio))
                if (shared := int(view.shared.sum())) >= _FEWEST_PIXELS:
                    sample[under.fine], pixels = view, pixels + shared
        return sample


@dataclass(frozen=True)
class _Cover:
    """A window of a layer's ``own`` pixels, one of the ``fine`` pixels, and how they lie."""

    own: PixelWindow
    fine: PixelWindow
    overlay: Overlay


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
