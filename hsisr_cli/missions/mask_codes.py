"""What the numbers in the missions' masks mean."""

import logging
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePath

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import warn
from hsisr_cli.raster import Array, Source
from hsisr_cli.raster.derived import QualityMask

# Sentinel-2's scene classes: no data, saturated, cloud shadow, two of cloud, and cirrus.
_BAD_CLASSES = (0, 1, 3, 8, 9, 10, 255)
# Landsat Collection 2: the bits for fill, dilated cloud, cirrus, cloud and cloud shadow.
_BAD_BITS = 0b11111
# HLS: the bits for cloud, its surroundings and its shadow.
_HLS_BAD_BITS = 0b1110
# Fmask as a program of its own writes classes: land, water, shadow, snow, cloud, and 255 for fill.
_FMASK_BAD = (2, 4, 255)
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
_ROWS_SAMPLED = 16

logger = logging.getLogger(__name__)


def scene_classes(mask: Source) -> QualityMask:
    """Sentinel-2's SCL."""
    return QualityMask(mask, classes=_BAD_CLASSES)


def landsat_quality(mask: Source) -> QualityMask:
    """Landsat's QA_PIXEL."""
    return QualityMask(mask, bits=_BAD_BITS)


def hls_fmask(mask: Source) -> QualityMask:
    """The Fmask of Harmonized Landsat and Sentinel-2."""
    return QualityMask(mask, bits=_HLS_BAD_BITS)


def named_layers(mask: Source, name: str | None = None) -> QualityMask | None:
    """The bad pixels of a mask with a layer for each condition, or None if it is not one."""
    name = name or PurePath(mask.name).name
    usual = (names for pattern, names in _LAYERS.items() if re.search(pattern, name, re.I))
    for names in (mask.metadata.band_names or (), *usual):
        if 1 < len(names) <= mask.shape[2] and (layers := _bad_layers(names)):
            return QualityMask(mask, layers)
    return None


def decoded(mask: Source) -> QualityMask:
    """The mask as 1 and 0. Only the name of its file, array or bands can give it a code."""
    if isinstance(mask, QualityMask):
        return mask
    if layered := named_layers(mask):
        logger.info("%s: reading only its layers of clouds, shadows and the like.", mask.name)
        return layered
    marks, name = marks_of(mask), _full_name(mask)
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


def _full_name(mask: Source) -> str:
    parts = PurePath(mask.name).name, getattr(mask, "variable", None)
    return " ".join(filter(None, (*parts, *(mask.metadata.band_names or ()))))


def _bad_layers(names: Sequence[str]) -> tuple[int, ...]:
    # Wyvern's are called QA_CLOUD_MASK and so on.
    bare = (re.sub("^qa_|_mask$", "", name.strip(), flags=re.I) for name in names)
    return tuple(layer for layer, name in enumerate(bare) if _BAD_LAYER.fullmatch(name))


# The title, the name, the values that it can hold, and its reader. Two products are called Fmask.
_CODES: list[tuple[str, str, Sequence[int], Callable[[Source], QualityMask]]] = [
    ("HLS's Fmask", "hls.*fmask", range(256), hls_fmask),
    ("Fmask's classes", "fmask", (1, 2, 3, 4, 255), partial(QualityMask, classes=_FMASK_BAD)),
    ("HLS's Fmask", "fmask", range(256), hls_fmask),
    ("Sentinel-2's scene classes", "(?<![a-z])scl(?![a-z])", (*range(12), 255), scene_classes),
    ("Landsat's QA_PIXEL", "qa.?pixel", range(2**16), landsat_quality),
]
