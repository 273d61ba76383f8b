"""What each sensor would see of a scene, computed window by window as it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import WHOLE, Array, Cutout, Mask, Metadata, PixelWindow, Source
from hsisr_cli.raster.scanning import keep_bands, map_windows, spans, window_side
from hsisr_cli.raster.windows import Span
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import seen_by_both, valid_pixels
from hsisr_cli.sensing.resampling import mix_channels


@dataclass(frozen=True, eq=False)
class CoarseImage:
    """The scene's ``live`` bands, blurred and decimated. Its other bands are missing, and so is
    any coarse pixel whose footprint is."""

    scene: Source
    live: Mask
    blur: Blur
    metadata: Metadata
    name: str

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, cols, bands = self.scene.shape
        return rows // self.blur.ratio, cols // self.blur.ratio, bands

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        side = math.ceil(window_side(self.shape[2]) / self.blur.ratio)
        return read_in_parts(self, rows, cols, side, self._degrade)

    def _degrade(self, part: PixelWindow) -> Array:
        # The blur mirrors whatever it is given, so the margin ends only at the scene's own edges.
        margin = math.ceil(self.blur.reach / self.blur.ratio)
        seen = part.grown(margin).intersection(PixelWindow.around(self))
        fine = keep_bands(self.scene.read(*seen.refined(self.blur.ratio).slices), self.live)
        values = np.full((*part.shape, self.shape[2]), np.nan, fine.dtype)
        values[..., self.live] = _degrade_valid(fine, self.blur)[part.relative_to(seen).slices]
        return values


@dataclass(frozen=True, eq=False)
class SharpImage:
    """response · scene + offset, over the scene's ``live`` bands."""

    scene: Source
    live: Mask
    response: Array
    metadata: Metadata
    name: str
    offset: Array | float = 0.0

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.scene.shape[:2], len(self.response)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return read_in_parts(self, rows, cols, window_side(len(self.live)), self._mix)

    def _mix(self, part: PixelWindow) -> Array:
        spectra = keep_bands(self.scene.read(*part.slices), self.live)
        values = mix_channels(spectra, self.response[:, self.live].T)
        values += self.offset
        values[~valid_pixels(spectra)] = np.nan
        return values


def read_in_parts(
    image: Source, rows: slice, cols: slice, side: int, compute: Callable[[PixelWindow], Array]
) -> Array:
    """A small window of either image can stand for more of the scene than fits in memory."""
    area = Cutout(image, PixelWindow.sliced(image, rows, cols))
    parts = spans(*area.shape[:2], side)

    def of(span: Span) -> Array:
        return compute(PixelWindow.sliced(area, *span).moved(*area.window[:2]))

    values: Array = np.empty((0, 0, image.shape[2]))
    for span, part in zip(parts, map_windows(of, parts), strict=True):
        values = values if values.size else np.empty(area.shape, part.dtype)
        values[span] = part
    return values.reshape(area.shape)


def _degrade_valid(fine: Array, blur: Blur) -> Array:
    """`Blur.degrade`, with missing pixels given no weight."""
    if (valid := valid_pixels(fine)).all():
        return blur.degrade(fine)
    fine = np.where(valid[..., None], fine, 0)
    weight = blur.degrade(valid.astype(np.float64))
    seen = seen_by_both(np.ones(weight.shape, dtype=bool), valid, blur)
    return blur.degrade(fine) / np.where(seen, weight, np.nan)[..., None]
