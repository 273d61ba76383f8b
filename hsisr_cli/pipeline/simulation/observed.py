"""What each sensor would see of a scene, computed window by window as it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hsisr_cli.raster import WHOLE, Array, Cutout, Metadata, PixelWindow, Source
from hsisr_cli.raster.scanning import keep_bands, map_windows, spans, unmarked_bands, window_side
from hsisr_cli.raster.windows import Span
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import seen_by_both, valid_pixels
from hsisr_cli.sensing.resampling import mix_channels


@dataclass(frozen=True, eq=False)
class ComputedImage:
    """An image that is computed as it is read, in parts of at most ``side`` pixels.

    A small window of it can stand for more of the scene than fits in memory.
    """

    name: str
    shape: tuple[int, int, int]
    side: int
    compute: Callable[[PixelWindow], Array]
    metadata: Metadata = field(default_factory=Metadata)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        area = Cutout(self, PixelWindow.sliced(self, rows, cols))
        parts = spans(*area.shape[:2], self.side)

        def of(span: Span) -> Array:
            return self.compute(PixelWindow.sliced(area, *span).moved(*area.window[:2]))

        values: Array = np.empty((0, 0, self.shape[2]))
        for span, part in zip(parts, map_windows(of, parts), strict=True):
            values = values if values.size else np.empty(area.shape, part.dtype)
            values[span] = part
        return values.reshape(area.shape)


def coarse_image(scene: Source, blur: Blur) -> ComputedImage:
    """The scene, blurred and decimated. Its bad bands are missing, and so is any coarse pixel
    whose footprint is."""
    (rows, cols, bands), ratio, live = scene.shape, blur.ratio, unmarked_bands(scene)
    whole = PixelWindow(0, 0, rows // ratio, cols // ratio)

    def degrade(part: PixelWindow) -> Array:
        # The blur mirrors whatever it is given, so the margin ends only at the scene's own edges.
        seen = part.grown(math.ceil(blur.reach / ratio)).intersection(whole)
        fine = keep_bands(scene.read(*seen.refined(ratio).slices), live)
        values = np.full((*part.shape, bands), np.nan, fine.dtype)
        values[..., live] = _degrade_valid(fine, blur)[part.relative_to(seen).slices]
        return values

    side = math.ceil(window_side(bands) / ratio)
    return ComputedImage(scene.name, (*whole.shape, bands), side, degrade)


def sharp_image(scene: Source, response: Array, offset: Array | float = 0.0) -> ComputedImage:
    """response · scene + offset, over the bands that are not marked bad."""
    live = unmarked_bands(scene)

    def mix(part: PixelWindow) -> Array:
        spectra = keep_bands(scene.read(*part.slices), live)
        values = mix_channels(spectra, response[:, live].T)
        values += offset
        values[~valid_pixels(spectra)] = np.nan
        return values

    return ComputedImage(scene.name, (*scene.shape[:2], len(response)), window_side(len(live)), mix)


def _degrade_valid(fine: Array, blur: Blur) -> Array:
    """`Blur.degrade`, with missing pixels given no weight."""
    if (valid := valid_pixels(fine)).all():
        return blur.degrade(fine)
    fine = np.where(valid[..., None], fine, 0)
    weight = blur.degrade(valid.astype(np.float64))
    seen = seen_by_both(np.ones(weight.shape, dtype=bool), valid, blur)
    return blur.degrade(fine) / np.where(seen, weight, np.nan)[..., None]
