"""The user's masks, whatever their grid and their code, as 1 (bad) or 0 on an image's pixels."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster import WHOLE, Array, Cutout, Mask, Metadata, PixelWindow, Source
from hsisr_cli.raster.grids import Placement
from hsisr_cli.sensing.resampling import nearest, pixel_indices

# Sentinel-2's scene classes: no data, saturated, cloud shadow, two of cloud, and cirrus.
_BAD_CLASSES, _LAST_CLASS = (0, 1, 3, 8, 9, 10), 11
_GROUND_CLASSES = (4, 5, 6)
# Landsat Collection 2: the bits for fill, dilated cloud, cirrus, cloud and cloud shadow.
_BAD_BITS, _CLEAR_BIT = 0b11111, 1 << 6
_LEAST_MEASURED_QUALITY = 1 << 12
_MOST_PROBES_PER_SIDE = 8
_SAME_SHAPE = 0.02
_ROWS_SAMPLED = 16

logger = logging.getLogger(__name__)

_Code = Callable[[Array], Mask]


@dataclass(frozen=True, eq=False)
class _LaidMask:
    """A pixel is bad if the mask is anywhere on it. Nothing is bad beyond the mask's edge."""

    mask: Source
    is_bad: _Code
    shape: tuple[int, int, int]
    placement: Placement
    probes: int
    name: str
    metadata: Metadata = field(default_factory=Metadata)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols)
        height, width = wanted.shape
        inner = pixel_indices(wanted.refined(self.probes).shape) + 0.5
        points = self.placement.to_frame(inner / self.probes + wanted[:2])
        window = PixelWindow.bounding(points).intersection(PixelWindow.around(self.mask))
        if not window.pixels:
            return np.zeros((height, width, 1), np.float32)
        bad = np.asarray(self.is_bad(_stored(self.mask, window)).any(axis=2))
        hits = nearest(bad, points - window[:2] - 0.5, False)
        per_pixel = hits.reshape(height, self.probes, width, self.probes, 1)
        return np.asarray(per_pixel.any(axis=(1, 3)), np.float32)


def lay_mask(mask: Source, image: Source) -> Source:
    placement = _place(mask, image)
    middle = np.divide(image.shape[:2], 2)
    sides = np.linalg.norm(
        placement.to_frame(middle + np.eye(2)) - placement.to_frame(middle), axis=1
    )
    probes = int(np.clip(math.ceil(np.nan_to_num(sides).max() - 1e-6), 1, _MOST_PROBES_PER_SIDE))
    return _LaidMask(mask, _find_code(mask), (*image.shape[:2], 1), placement, probes, mask.name)


def _place(mask: Source, image: Source) -> Placement:
    ours, theirs = image.metadata.place, mask.metadata.grid
    if ours and theirs:
        placement = Placement(ours, theirs)
        outline = placement.to_frame(pixel_indices((9, 9)) / 8 * image.shape[:2])
        if not PixelWindow.bounding(outline).intersection(PixelWindow.around(mask)).pixels:
            raise HsisrError(
                f"The mask {mask.name} does not overlap {image.name}. Check both with `hsisr info`."
            )
        return placement
    scales = np.divide(mask.shape[:2], image.shape[:2])
    if abs(scales[0] / scales[1] - 1) > _SAME_SHAPE + 1 / min(mask.shape[:2]):
        raise HsisrError(
            f"The mask {mask.name} ({mask.shape[0]} × {mask.shape[1]} pixels) has not the shape "
            f"of {image.name} ({image.shape[0]} × {image.shape[1]}). Unless both are "
            "georeferenced, a mask must cover the same ground as its image."
        )
    return Placement.affine(np.diag(scales), np.zeros(2))


def _find_code(mask: Source) -> _Code:
    """By the name of the file or its band, or else by values that a plain mask would not have."""
    name = " ".join([PurePath(mask.name).name, *(mask.metadata.band_names or ())]).upper()
    rows, cols = mask.shape[:2]
    tops = np.unique(np.linspace(0, rows - 1, _ROWS_SAMPLED).astype(int)).tolist()
    values = np.concatenate(
        [_stored(mask, PixelWindow(top, 0, top + 1, cols)).ravel() for top in tops]
    )
    kinds = np.unique(values)
    whole = mask.shape[2] == 1 and (kinds == kinds.round()).all() and kinds[0] >= 0
    if whole and kinds[-1] <= _LAST_CLASS:
        named = re.search(r"(?<![A-Z])SCL(?![A-Z])", name) and kinds[-1] > 1
        if named or np.isin(values, _GROUND_CLASSES).mean() > 0.5:
            logger.info("%s: read as Sentinel-2's scene classes.", mask.name)
            return _is_bad_class
    elif whole and _LEAST_MEASURED_QUALITY <= kinds[-1] < 2**16 - 1:
        clear = (values >= _LEAST_MEASURED_QUALITY) & (values.astype(int) & _CLEAR_BIT > 0)
        if "QA_PIXEL" in name or clear.any():
            logger.info("%s: read as Landsat's QA_PIXEL.", mask.name)
            return _has_bad_bit
    return _is_not_zero


def _stored(mask: Source, window: PixelWindow) -> Array:
    """Masks often declare one of their codes as nodata. It still means what it says."""
    nodata = mask.metadata.nodata
    return np.nan_to_num(
        Cutout(mask, window).read(), nan=1 if nodata is None or np.isnan(nodata) else nodata
    )


def _is_bad_class(values: Array) -> Mask:
    return np.isin(values, _BAD_CLASSES)


def _has_bad_bit(values: Array) -> Mask:
    return np.asarray(values.astype(int) & _BAD_BITS > 0)


def _is_not_zero(values: Array) -> Mask:
    return np.asarray(values != 0)
