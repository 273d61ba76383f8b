"""Small pictures of both images, in which one can be looked for in the other."""

import math
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Cutout, PixelWindow, Source
from hsisr_cli.sensing.alignment.search import CLEAR_MATCH
from hsisr_cli.sensing.alignment.similarity import REFLECTIONS, Similarity, best_similarity, turn

_LONGEST_SIDE = 72
_VALUES_PER_STRIP = 2**22
# Of the scale that equal areas imply, either way, and the step that cannot miss a match.
_WIDEST_SCALE, _SCALE_STEP = 2.0, 1.03
_WIDEST_TURN, _TURN_STEP = 12, 3
_FAR_BETTER = 2


class _Overview(NamedTuple):
    image: Array
    step: int


def block_means(source: Source, step: int) -> Array:
    """The mean of each block that is at least half measured, read strip by strip."""
    rows, cols = PixelWindow.around(source).coarsened(step).shape
    height = max(1, _VALUES_PER_STRIP // (cols * step**2 * source.shape[2]))
    strips = []
    for top in range(0, rows, height):
        strip = PixelWindow(top, 0, min(top + height, rows), cols)
        values = (
            Cutout(source, strip.refined(step))
            .read()
            .reshape(-1, step, cols, step, source.shape[2])
        )
        counts = np.sum(~np.isnan(values), axis=(1, 3))
        sums = np.nansum(values, axis=(1, 3), dtype=np.float64)
        strips.append(sums / np.where(2 * counts >= step**2, counts, np.nan))
    return np.concatenate(strips)


def find_similarity(hsi: Source, msi: Source) -> Similarity | None:
    """Where the pixels of ``hsi`` lie on those of ``msi``, if a scale and a turn clearly fit."""
    coarse, sharp = _overview(hsi, _LONGEST_SIDE), _overview(msi, 3 * _LONGEST_SIDE)
    usual = math.sqrt(math.prod(sharp.image.shape[:2]) / math.prod(coarse.image.shape[:2]))
    steps = round(math.log(_WIDEST_SCALE, _SCALE_STEP))
    scales = usual * _SCALE_STEP ** np.arange(-steps, steps + 1.0)

    def best(scales: Array, angles: Array) -> Similarity:
        linears = (scale * turn(angle) for scale in scales for angle in angles)
        return best_similarity(coarse.image, sharp.image, linears)

    found = best(scales, np.zeros(1))
    if found.score < _FAR_BETTER * CLEAR_MATCH:
        found = best(scales, np.arange(-_WIDEST_TURN, _WIDEST_TURN + 1.0, _TURN_STEP))
    nearby = np.linspace(-1, 1, 5)
    found = best(found.scale * _SCALE_STEP**nearby, round(found.angle) + _TURN_STEP * nearby)
    if found.score < CLEAR_MATCH:
        return None
    return Similarity(
        found.linear * sharp.step / coarse.step, found.corner * sharp.step, found.score
    )


def better_reflection(hsi: Source, msi: Source) -> str | None:
    """For images of about the same ground: how the MSI looks to have been turned over, if so."""
    coarse, sharp = _overview(hsi, _LONGEST_SIDE).image, _overview(msi, 3 * _LONGEST_SIDE).image
    scale = math.sqrt(math.prod(sharp.shape[:2]) / math.prod(coarse.shape[:2]))

    def score(linear: Array) -> float:
        return best_similarity(coarse, sharp, [scale * linear]).score

    best, name = max((score(np.array(linear)), name) for name, linear in REFLECTIONS.items())
    return name if best > max(CLEAR_MATCH, _FAR_BETTER * score(np.eye(2))) else None


def _overview(source: Source, longest: int) -> _Overview:
    step = math.ceil(max(source.shape[:2]) / longest)
    image = block_means(source, step)
    measured = np.sum(~np.isnan(image), axis=(0, 1)) * ~np.isin(
        np.arange(image.shape[2]), source.metadata.bad_bands
    )
    return _Overview(image[..., 2 * measured >= measured.max()], step)
