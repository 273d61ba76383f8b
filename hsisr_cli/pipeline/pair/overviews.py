"""Finding one image in the other, at an unknown scale and orientation, on reduced copies of both.

A placement is judged twice. Its score says how far its correlation stands above that of other
places, and finds it. Its fit, the share of the detail that the two images then have in common,
confirms it: on a repeating pattern, the right placement has a low score but a good fit.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Cutout, PixelWindow, Source
from hsisr_cli.raster.scanning import mostly_present, unmarked_bands
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.alignment.search import CLEAR_MATCH, FEWEST_PIXELS, texture_of
from hsisr_cli.sensing.alignment.similarity import REFLECTIONS, Similarity, best_similarity, turn
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.resampling import block_means, local_mean, pixel_indices

UPRIGHT = np.eye(2)
ORIENTATIONS = (UPRIGHT, *(np.array(linear, float) for linear in REFLECTIONS.values()))

# In coarse pixels: the whole image is reduced to the first, and the second is cut from its middle.
_LONGEST_SIDE, _MIDDLE_SIDE = 72, 48
# Of the scale that equal areas imply, either way: one image may show a tenth of the other's ground.
_WIDEST_SCALE = 3.2
# Each range of scales offers its best match, since scores at unlike scales do not compare well.
_SCALE_RANGES = 3
_WIDEST_TURN = 12
# In pixels of an overview: how far its edge moves from one scale or turn to the next.
_STRIDE = 1.0
# What the sizes or the grids say is given up only for a fit that is this many times as large, or
# that leaves this many times less. On a small, smooth image a fit of 0.6 comes by chance.
_FAR_BETTER, _FAR_LESS = 2, 8
# The best of many scales and flips reaches a score of 9 by chance.
_CERTAIN = 2 * CLEAR_MATCH
_PERFECT_FIT = 0.85
# As a share: a search cannot tell scales apart that are nearer than this.
_SAME_SCALE = 0.05
# In interquartile ranges. Values further out are clipped, since they may be undeclared fill.
_FURTHEST_VALUE = 10


class _Overview(NamedTuple):
    image: Array
    step: int


class _Match(NamedTuple):
    similarity: Similarity
    fit: float

    @property
    def is_unbeatable(self) -> bool:
        return self.fit > _PERFECT_FIT or self.similarity.score > _CERTAIN

    @property
    def is_beyond_doubt(self) -> bool:
        score = self.similarity.score
        return score > 2 * _CERTAIN or (score > _CERTAIN and self.fit > _PERFECT_FIT)

    def beats(self, other: "_Match") -> bool:
        is_better = self.fit > _FAR_BETTER * other.fit or _FAR_LESS * (1 - self.fit) < 1 - other.fit
        return is_better and self.similarity.score > CLEAR_MATCH


_NO_MATCH = _Match(Similarity(UPRIGHT, np.zeros(2), 0), 0)


def whole_ratio(hsi: Source, msi: Source, orientation: Array = UPRIGHT) -> int | None:
    """The whole number that the sizes differ by, if there is one once ``hsi`` is oriented so."""
    down, across = msi.shape[:2] / np.abs(hsi.shape[:2] @ orientation)
    return int(down) if down == across and down.is_integer() else None


def find_similarity(hsi: Source, msi: Source) -> Similarity | None:
    """Where the pixels of ``hsi`` lie on those of ``msi``, if a scale, a turn and perhaps a flip
    clearly fit, and far better than the same ground at a whole ratio does."""
    ratio = math.sqrt(_pixels(msi) / _pixels(hsi))
    flips = [each for each in ORIENTATIONS[1:] if whole_ratio(hsi, msi, each)]
    as_given = flipped = _NO_MATCH
    if flips or whole_ratio(hsi, msi):
        middles = _Middles.of(hsi, msi, ratio)
        if whole_ratio(hsi, msi) and (as_given := middles.match([UPRIGHT])).is_unbeatable:
            return None
        flipped = middles.match(flips)
    orientation = orientation_of(flipped.similarity.linear)
    corner = np.where(orientation.sum(axis=0) < 0, msi.shape[:2], 0.0)
    same_ground = Similarity(ratio * orientation, corner, flipped.similarity.score)
    if flipped.beats(as_given) and flipped.is_beyond_doubt:
        return same_ground
    found = _search(hsi, msi)
    is_alike = np.abs(found.similarity.linear / ratio - orientation).max() < _SAME_SCALE
    if flipped.beats(as_given) and (is_alike or flipped.fit > found.fit):
        return same_ground
    # A pair whose sizes do not fit has nothing to lose.
    is_sure = found.similarity.score > _CERTAIN or as_given is _NO_MATCH
    return found.similarity if is_sure and found.beats(as_given) else None


def better_reflection(hsi: Source, msi: Source, linear: Array) -> str | None:
    """For images of about the same ground: the flip or turn that fits far better than none.

    ``linear`` maps a step in the coarse image to one in the sharp image.
    """
    ratio = math.sqrt(abs(np.linalg.det(linear)))
    middles, unit = _Middles.of(hsi, msi, ratio), linear / ratio
    if (as_given := middles.match([unit])).is_unbeatable:
        return None
    best = middles.match([each @ unit for each in ORIENTATIONS[1:]])
    if not (best.beats(as_given) and best.similarity.score > _CERTAIN):
        return None
    return name_orientation(orientation_of(best.similarity.linear @ np.linalg.inv(unit)))


def orientation_of(linear: Array) -> Array:
    """The flip or right-angle turn that is nearest to a linear map."""
    return max(ORIENTATIONS, key=lambda each: np.sum(each * linear))


def name_orientation(orientation: Array) -> str:
    return next(name for name, linear in REFLECTIONS.items() if (orientation == linear).all())


class _Middles(NamedTuple):
    """The middle of each image, which no flip moves, and the ratio between the two."""

    coarse: Array
    sharp: Array
    ratio: float

    @classmethod
    def of(cls, hsi: Source, msi: Source, ratio: float) -> "_Middles":
        # A cube with pixels as small as the sharp image's was enlarged, and is blank at that scale.
        coarse_step, sharp_step = (3 if ratio < 1.5 else 1), max(1, int(ratio // 4))

        def middle(image: Source, side: float, step: int) -> Array:
            down, across = (max(0, int((length - side) // 2)) for length in image.shape[:2])
            window = PixelWindow(down, across, image.shape[0] - down, image.shape[1] - across)
            return _live_means(Cutout(image, window), step)

        side, reduced = _MIDDLE_SIDE * coarse_step, ratio * coarse_step / sharp_step
        return cls(middle(hsi, side, coarse_step), middle(msi, side * ratio, sharp_step), reduced)

    def match(self, orientations: Sequence[Array]) -> _Match:
        """The best of these, with its fit at its best place or with the two centres together."""
        if not orientations:
            return _NO_MATCH
        best = best_similarity(self.coarse, self.sharp, [self.ratio * x for x in orientations])
        centred = (self.sharp.shape[:2] - self.coarse.shape[:2] @ best.linear) / 2
        return _Match(best, _fit(self.coarse, self.sharp, best.linear, [centred, best.corner]))


def _fit(coarse: Array, sharp: Array, linear: Array, corners: Sequence[Array]) -> float:
    """The squared first canonical correlation of the two images' detail, at the best place within
    half a coarse pixel of these corners."""
    ours, valid, best = texture_of(coarse), valid_pixels(sharp), 0.0
    softened = local_mean(sharp, valid, 0.35 * math.sqrt(abs(np.linalg.det(linear))))
    softened = np.where(valid[..., None], softened, np.nan)
    nudges = np.array(list(itertools.product((0, -1 / 3, 1 / 3), repeat=2)))
    for corner, nudge in itertools.product(corners, nudges):
        points = (pixel_indices(coarse.shape) + 0.5 + nudge) @ linear + corner - 0.5
        theirs = texture_of(move_plainly(softened, points, order=1))
        if (both := ours.valid & theirs.valid).sum() >= FEWEST_PIXELS:
            first, second = (np.linalg.qr(each.channels[both])[0] for each in (ours, theirs))
            best = max(best, float(np.linalg.norm(first.T @ second, 2)) ** 2)
        if best > _PERFECT_FIT:
            break
    return best


def _search(hsi: Source, msi: Source) -> _Match:
    """Over all scales: upright, then flipped or on its side, and then slightly turned."""
    coarse, sharp = _overview(hsi, _LONGEST_SIDE), _overview(msi, 4 * _LONGEST_SIDE)
    usual = math.sqrt(math.prod(sharp.image.shape[:2]) / math.prod(coarse.image.shape[:2]))
    stride = 2 * _STRIDE / max(coarse.image.shape[:2])
    scales = usual * np.exp(_steps(math.log(_WIDEST_SCALE), stride))
    scales = scales[scales * sharp.step / coarse.step > 1 - stride]

    def best(scales: Iterable[float], turns: Array, flips: Sequence[Array]) -> Similarity:
        linears = (f @ turn(angle) * scale for scale in scales for angle in turns for f in flips)
        return best_similarity(coarse.image, sharp.image, linears)

    def polished(found: Similarity) -> _Match:
        flip = orientation_of(found.linear)
        for span in (stride, stride / 3):
            rest = found._replace(linear=flip.T @ found.linear)
            nearby = np.linspace(-span, span, 5)
            found = best(rest.scale * np.exp(nearby), rest.angle + np.degrees(nearby), [flip])
        fit = _fit(coarse.image, sharp.image, found.linear, [found.corner])
        linear, corner = found.linear * sharp.step / coarse.step, found.corner * sharp.step
        return _Match(Similarity(linear, corner, found.score), fit)

    straight, askew = np.zeros(1), _steps(_WIDEST_TURN, 2 * math.degrees(stride))
    matches, ranges = [_NO_MATCH], np.array_split(scales, min(_SCALE_RANGES, len(scales)))
    for turns, flips in ((straight, [UPRIGHT]), (straight, ORIENTATIONS[1:]), (askew, [UPRIGHT])):
        # Chance has seven more tries among the flips.
        least = CLEAR_MATCH if flips[0] is UPRIGHT else _CERTAIN
        rough = [best(some, turns, flips) for some in ranges]
        for guess in sorted(rough, key=lambda each: -each.score):
            if guess.score > least / 2 and (match := polished(guess)).similarity.score > least:
                if match.is_beyond_doubt:
                    return match
                matches.append(match)
    return max(matches, key=lambda each: each.fit)


def _steps(reach: float, stride: float) -> Array:
    """Even steps that pass through zero, and reach about this far either way."""
    count = round(reach / stride)
    return np.arange(-count, count + 1.0) * stride


def _pixels(image: Source) -> int:
    return image.shape[0] * image.shape[1]


def _overview(source: Source, longest: int) -> _Overview:
    step = math.ceil(max(source.shape[:2]) / longest)
    return _Overview(_live_means(source, step), step)


def _live_means(source: Source, step: int) -> Array:
    image = block_means(source, step)
    live = mostly_present(np.sum(~np.isnan(image), axis=(0, 1)) * unmarked_bands(source))
    if not live.any():
        return image
    image = image[..., live]
    percentile = np.nanpercentile if np.isnan(image).any() else np.percentile
    low, high = percentile(image, (25, 75), axis=(0, 1))
    reach = np.where(high > low, _FURTHEST_VALUE * (high - low), np.inf)
    return np.asarray(np.clip(image, low - reach, high + reach))
