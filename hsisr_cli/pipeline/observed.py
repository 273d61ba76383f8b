"""What each sensor would see of a scene, computed window by window as it is read."""

import math
from dataclasses import dataclass

import numpy as np

from hsisr_cli.cube import WHOLE, Array, Mask, Metadata, Source
from hsisr_cli.metrics.scanning import keep_bands, spans, window_side
from hsisr_cli.pipeline.windows import Window
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import seen_by_both, valid_pixels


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
        (top, bottom, _), (left, right, _) = (
            rows.indices(self.shape[0]),
            cols.indices(self.shape[1]),
        )
        values = np.full((bottom - top, right - left, self.shape[2]), np.nan)
        side = math.ceil(window_side(self.shape[2]) / self.blur.ratio)
        for down, across in spans(bottom - top, right - left, side):
            part = Window(down.start, across.start, down.stop, across.stop).moved(top, left)
            values[down, across, self.live] = self._degrade(part)
        return values

    def _degrade(self, part: Window) -> Array:
        # The blur mirrors whatever it is given, so the margin ends only at the scene's own edges.
        margin = math.ceil(self.blur.reach / self.blur.ratio)
        grown = Window(*np.add(part, (-margin, -margin, margin, margin)).tolist())
        seen = grown.intersection(Window.around(self))
        fine = keep_bands(self.scene.read(*seen.refined(self.blur.ratio).slices), self.live)
        return degrade_valid(fine, self.blur)[part.relative_to(seen).slices]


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
        spectra = keep_bands(self.scene.read(rows, cols), self.live)
        values: Array = spectra @ self.response[:, self.live].T + self.offset
        values[~valid_pixels(spectra)] = np.nan
        return values


def degrade_valid(fine: Array, blur: Blur) -> Array:
    """`Blur.degrade` in float64, in which no missing pixel has a say."""
    fine, valid = np.array(fine, dtype=np.float64, order="C"), valid_pixels(fine)
    if valid.all():
        return blur.degrade(fine)
    fine[~valid] = 0
    weight = blur.degrade(valid.astype(np.float64))
    seen = seen_by_both(np.ones(weight.shape, dtype=bool), valid, blur)
    return blur.degrade(fine) / np.where(seen, weight, np.nan)[..., None]
