"""What the numbers in the missions' masks mean, and a mask on the pixels of its image."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePath

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import warn
from hsisr_cli.raster import WHOLE, Array, Grid, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import QualityMask
from hsisr_cli.raster.grids import Place, relocate
from hsisr_cli.raster.scanning import spans
from hsisr_cli.sensing.resampling import nearest, pixel_indices

# Sentinel-2's SCL: the classes for no data, saturated, cloud shadow, two of cloud, and cirrus.
scene_classes = partial(QualityMask, classes=(0, 1, 3, 8, 9, 10, 255))
# Landsat's QA_PIXEL: the bits for fill, dilated cloud, cirrus, cloud and cloud shadow.
landsat_quality = partial(QualityMask, bits=0b11111)
# HLS's Fmask: the bits for cloud, its surroundings and its shadow.
hls_fmask = partial(QualityMask, bits=0b1110)
# Fmask as a program of its own writes classes: land, water, shadow, snow, cloud, and 255 for fill.
_fmask_classes = partial(QualityMask, classes=(2, 4, 255))
# Sentinel-2's are MSK_CLDPRB and MSK_SNWPRB, or CLD_20m and SNW_20m.
_PROBABILITY = re.compile(r"prob(ab|s?(?![a-z]))|prb|percent|(?<![a-z])(cld|snw)_\d0m", re.I)

# The layers of masks that have several, by a part of the file's name.
_LAYERS = {
    "udm2": ("clear", "snow", "shadow", "haze", "haze", "cloud", "confidence", "unusable"),
    "data.mask": ("clear", "cloud", "haze", "shadow"),
    "quality.2": ("shadow", "land", "snow", "veil", "veil", "cloud", "cloud", "water", "", ""),
    "emit.*mask": ("cloud flag", "cirrus flag", "water flag", "spacecraft flag"),
}
# Not EMIT's cirrus flag, which also fires on dry high ground, nor the flags that include it.
_BAD_LAYER = re.compile(
    r"(spectf.)?(cloud|spacecraft)( flag)?|(cloud.)?shadow|(\w+.)?haze(.\w+)?|unusable|udm1", re.I
)
_ROWS_SAMPLED, _SCANNED_SIDE = 16, 128
_MOST_PROBES_PER_SIDE = 8
_SAME_SHAPE = 0.02


logger = logging.getLogger(__name__)


def named_layers(mask: Source, name: str | None = None) -> QualityMask | None:
    """The bad pixels of a mask with a layer for each condition, or None if it is not one."""
    name = name or PurePath(mask.name).name
    usual = (names for pattern, names in _LAYERS.items() if re.search(pattern, name, re.I))
    for names in (mask.metadata.band_names or (), *usual):
        # Wyvern's are called QA_CLOUD_MASK and so on.
        bare = (re.sub("^qa_|_mask$", "", each.strip(), flags=re.I) for each in names)
        layers = tuple(layer for layer, each in enumerate(bare) if _BAD_LAYER.fullmatch(each))
        if layers and 1 < len(names) <= mask.shape[2]:
            return QualityMask(mask, layers)
    return None


def decoded(mask: Source) -> QualityMask:
    """The mask as 1 and 0. Only the name of its file, array or bands can give it a code."""
    if isinstance(mask, QualityMask):
        return mask
    if layered := named_layers(mask):
        logger.info("%s: reading only its layers of clouds, shadows and the like.", mask.name)
        return layered
    names = PurePath(mask.name).name, getattr(mask, "variable", None)
    name = " ".join(filter(None, (*names, *(mask.metadata.band_names or ()))))
    marks = marks_of(mask)
    # A plain mask is often named after the layer that it was made from.
    if is_plain(marks):
        return QualityMask(mask)
    if len(values := np.unique(marks)) > 1 and holds_probabilities(marks, name):
        raise HsisrError(
            f"{mask.name} holds probabilities, and is not a mask. Choose a threshold, and save a "
            "mask with 1 on the bad pixels and 0 on the others."
        )
    for title, pattern, possible, read in _CODES if mask.shape[2] == 1 else ():
        if re.search(pattern, name, re.I) and np.isin(marks, possible).all():
            logger.info("%s: read as %s.", mask.name, title)
            return read(mask)
    if len(values) > 1:
        listed = ", ".join(f"{value:g}" for value in values[:4]) + ", …" * (len(values) > 4)
        warn(
            "mask-not-understood",
            f"The mask {mask.name} has several values ({listed}), and every pixel that is not zero "
            "is taken as bad. If it is a product's mask, give it the product's name for it, such "
            "as SCL, QA_PIXEL, Fmask or udm2.",
        )
    return QualityMask(mask)


def marks_of(mask: Source) -> Array:
    """The values in some of its rows, besides zeros and gaps."""
    tops = np.unique(np.linspace(0, mask.shape[0] - 1, _ROWS_SAMPLED).astype(int)).tolist()
    rows = np.concatenate([mask.read(slice(top, top + 1)) for top in tops])
    return np.extract(np.nan_to_num(rows) != 0, rows)


def is_plain(marks: Array) -> bool:
    """Whether they only say yes."""
    return bool(np.isin(marks, (1, 255)).all())


def holds_probabilities(marks: Array, name: str) -> bool:
    """By its name, or because it is mostly fractions. A resampled mask has some at its edges."""
    are_fractions = len(np.unique(marks)) > 1 and (marks % 1 != 0).mean() > 0.5
    return bool(are_fractions or _PROBABILITY.search(name))


# The title, the name, the values that it can hold, and its reader. Two products are called Fmask.
_CODES: list[tuple[str, str, Sequence[int], Callable[[Source], QualityMask]]] = [
    ("HLS's Fmask", "hls.*fmask", range(256), hls_fmask),
    ("Fmask's classes", "fmask", (1, 2, 3, 4, 255), _fmask_classes),
    ("HLS's Fmask", "fmask", range(256), hls_fmask),
    ("Sentinel-2's scene classes", "(?<![a-z])scl(?![a-z])", (*range(12), 255), scene_classes),
    ("Landsat's QA_PIXEL", "qa.?pixel", range(2**16), landsat_quality),
]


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
