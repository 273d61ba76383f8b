"""Finding one image in the other, at any rotation, reflection and scale, and in perspective.

The textures of small copies are correlated at every rotation and scale. The best guesses are
refined to homographies by Gauss–Newton, and one is accepted only if the images then agree.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Array, Cube, Cutout, PixelWindow, Source
from hsisr_cli.raster.scanning import mostly_present, spans, unmarked_bands, window_side
from hsisr_cli.sensing.alignment.fitting import rough_blur
from hsisr_cli.sensing.alignment.matching import settle, weigh
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.alignment.placement import affine, linear_at, project, scale_of, turn
from hsisr_cli.sensing.alignment.search import (
    FEWEST_PIXELS,
    Texture,
    agreement,
    best_matches,
    texture_of,
)
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.overlay import Overlay, block_centres
from hsisr_cli.sensing.regression import binned, chance_gain, least_gain
from hsisr_cli.sensing.resampling import block_means, filter_axes, nearest, pixel_indices, sample
from hsisr_cli.sensing.view import View

# In pixels across: the most that is kept of each image, and the shared ground while searching.
_COARSE_SIDE, _SHARP_SIDE, _SEARCH_SIDE = 128, 512, 24
# Of a long strip, at most so many times that is kept along it.
_LONGEST = 4
# The search reads all of both images, so it must not hold up the refusal of a vast pair.
_MOST_VALUES = 2**32
# The ground that one image shows may be up to this many times as wide as the other's.
_ZOOMS = np.geomspace(1 / 3.2, 3.2, 27)
# Half a step of either list moves the edge of the shared ground by under a pixel of the search.
_TURNS = np.array([np.diag([way, 1]) @ turn(7.5 * i) for way in (1, -1) for i in range(48)])
_GUESSES_PER_ZOOM, _FEW_GUESSES, _MOST_GUESSES = 4, 5, 16
# Agreements that end the search: at once, after a few guesses, and where the pose was expected
# or all those guesses lead to it.
# On smooth scenes a nearly right pose reached 0.9, and one between unrelated parts 0.77.
_PERFECT, _CERTAIN, _AS_EXPECTED = 0.95, 0.9, 0.7
# A lower one must be at least this, and have this many times the odds of any unlike pose.
_LEAST_AGREEMENT, _LEAD = 0.3, 4
# Of the smaller ground. Chance favours a small overlap, so below this an agreement counts less.
_AMPLE_OVERLAP = 0.6
# Poses are unlike if a step along an axis differs by this share. Ground may repeat at like ones.
_UNLIKE = 0.3
# In pixels of the search: poses that differ by less are near.
_NEAR = 1.5
_AFFINE, _PERSPECTIVE = 6, 8
# A drift or parallax also gains a little from perspective, which so pays for this many numbers.
# It pays only for its own if the axes are this far askew, as the cube is then resampled anyway.
_PERSPECTIVE_PRICE, _ASKEW = 6, 0.1
_MOST_STEPS = {_AFFINE: 8, _PERSPECTIVE: 16}
# In coarse pixels: how far a fit may move the edge, and still find the sharp image under it.
_MARGIN = 3
# In interquartile ranges. Values further out are clipped, since they may be undeclared fill.
_FURTHEST_VALUE = 10


class _Fit(NamedTuple):
    """A pose, and the two images under it in blocks of ``step`` coarse pixels."""

    pose: Array
    step: int
    view: View
    unexplained: float

    @property
    def middle(self) -> Array:
        """Of the shared ground."""
        shared = np.argwhere(self.view.interior)
        return np.asarray(self.step * shared.sum(axis=0) / max(len(shared), 1))

    @property
    def linear(self) -> Array:
        return linear_at(self.middle, self.pose)


def can_search(hsi: Source, msi: Source) -> bool:
    return math.prod(hsi.shape) + math.prod(msi.shape) <= _MOST_VALUES


def find_pose(hsi: Source, msi: Source, expected: Array | None = None) -> Array | None:
    """The pose of ``hsi`` on ``msi``, if they confirm one. The ``expected`` one is tried first."""
    if not can_search(hsi, msi):
        return None
    steps = _step_for(hsi, _COARSE_SIDE), _step_for(msi, _SHARP_SIDE)
    coarse, sharp = _overview(hsi, steps[0]), _overview(msi, steps[1])
    start = None if expected is None else _between_blocks(expected, *steps)
    if not (_valid_width(coarse) and _valid_width(sharp)):
        return None
    if not (fit := _confirmed_fit(coarse, sharp, start)):
        return None
    is_near = start is not None and _distance(fit, start) < _NEAR
    if is_near and start is not None:
        unmoved = weigh([_view_through(coarse, sharp, start, fit.step)])[1]
        if unmoved - fit.unexplained < chance_gain(_PERSPECTIVE, int(fit.view.interior.sum())):
            return expected
    # The registration refines a flat pose near the expected one anyway.
    if not is_near or fit.pose[:2, 2].any():
        fit = _polished(coarse, sharp, fit)
    return _between_blocks(fit.pose, 1 / steps[0], 1 / steps[1])


def _polished(coarse: Array, sharp: Array, fit: _Fit) -> _Fit:
    """On all the pixels of the copies, and with the blur that they show."""
    while fit.step > 3:
        fit = _refine(coarse, sharp, fit.pose, fit.step // 2, _PERSPECTIVE)
    fit = _refine(coarse, sharp, fit.pose, 1, _PERSPECTIVE, own_blur=True)
    tangent = affine(fit.linear, project(fit.middle, fit.pose) - fit.middle @ fit.linear)
    return _worthier(_refine(coarse, sharp, tangent, 1, _AFFINE, own_blur=True), fit)


def _worthier(flat: _Fit, tilted: _Fit) -> _Fit:
    """The fit with perspective, if it explains enough more."""
    sizes = np.abs(flat.linear)
    numbers = _PERSPECTIVE - _AFFINE if sizes.min() > _ASKEW * sizes.max() else _PERSPECTIVE_PRICE
    price = least_gain(numbers, int(tilted.view.interior.sum()))
    return tilted if flat.unexplained - tilted.unexplained > price else flat


def _confirmed_fit(coarse: Array, sharp: Array, expected: Array | None) -> _Fit | None:
    fits, agreements = list[_Fit](), list[float]()
    leader = None
    for guess in _guesses(coarse, sharp, expected):
        if len(fits) >= _FEW_GUESSES and any(_distance(fit, guess) < _NEAR for fit in fits):
            continue
        shared = min(_valid_width(coarse), _valid_width(sharp) / _scale(coarse, guess))
        step = max(1, round(shared / _SEARCH_SIDE))
        fit = flat = _refine(coarse, sharp, guess, step, _AFFINE)
        if guess is expected and flat.view.interior.sum() < FEWEST_PIXELS:
            # What is too small to be confirmed cannot be outdone either.
            return None
        if agreement([flat.view]) > _LEAST_AGREEMENT / 2:
            fit = _refine(coarse, sharp, flat.pose, step, _PERSPECTIVE)
        fits.append(_worthier(flat, fit))
        overlap = fit.view.interior.sum() * (step / shared) ** 2
        agreements.append(agreement([fit.view]) * min(overlap / _AMPLE_OVERLAP, 1) ** 0.5)
        leader = _leader(fits, agreements)
        is_as_expected = leader and expected is not None and _distance(leader, expected) < _NEAR
        if len(fits) < _FEW_GUESSES:
            enough = _AS_EXPECTED if is_as_expected and guess is expected else _PERFECT
        elif is_as_expected:
            enough = _LEAST_AGREEMENT
        else:
            is_unanimous = leader and all(_distance(leader, each.pose) < _NEAR for each in fits)
            enough = _AS_EXPECTED if is_unanimous else _CERTAIN
        if max(agreements) > enough or len(fits) == _MOST_GUESSES:
            break
    return leader


def _leader(fits: list[_Fit], agreements: list[float]) -> _Fit | None:
    """The best fit, unless it is weak or an unlike one comes close."""
    if (most := max(agreements)) < _LEAST_AGREEMENT:
        return None
    best = fits[agreements.index(most)]
    changes = (np.abs(fit.linear @ np.linalg.inv(best.linear) - np.eye(2)).max() for fit in fits)
    rival = max((x for x, by in zip(agreements, changes, strict=True) if by > _UNLIKE), default=0)
    return best if most > _CERTAIN or most * (1 - rival) > _LEAD * rival * (1 - most) else None


def _guesses(coarse: Array, sharp: Array, expected: Array | None) -> Iterator[Array]:
    """The likeliest first. Nothing is searched until a second guess is asked for."""
    if expected is not None:
        yield expected
    searches = map_in_threads(lambda zoom: list(_search(coarse, sharp, zoom)), _ZOOMS)
    found = [each for search in searches for each in search]
    yield from (pose for _, pose in sorted(found, key=lambda each: -each[0]))


def _search(coarse: Array, sharp: Array, zoom: float) -> Iterator[tuple[float, Array]]:
    """The best rotations and their scores, if the coarse image's ground is ``zoom`` times as wide.

    The image with less ground is turned about its middle, and moved over the other.
    """
    scale = zoom * _valid_width(sharp) / _valid_width(coarse)
    shared = _valid_width(coarse) / max(zoom, 1)
    if shared < 6 or scale < 0.9:
        return
    pixel = max(shared / _SEARCH_SIDE, 0.6)
    softness = max(0.6 * pixel, 0.5)
    # The sharp image also gets the blur that the coarse one has already.
    images = (coarse, pixel, softness), (sharp, scale * pixel, scale * math.hypot(softness, 0.35))
    textures = [texture_of(_resized(*each), 1.5) for each in images]
    patch, ground = textures[::-1] if zoom > 1 else textures
    if not patch.valid.any():
        return
    side, middle = round(shared / pixel), np.argwhere(patch.valid).mean(axis=0) + 0.5
    points = (pixel_indices((side, side)) + 0.5 - side / 2) @ _TURNS[:, None] + middle - 0.5
    valid = nearest(patch.valid, points, False)
    channels = sample(patch.channels, points, order=1) * valid[..., None]
    scores, corners = best_matches(Texture(channels, valid), ground, side // 3)
    for best in np.argsort(-scores)[:_GUESSES_PER_ZOOM]:
        pose = affine(1, -middle) @ affine(_TURNS[best].T, corners[best] + side / 2)
        if scores[best] > 0:
            yield (
                scores[best],
                _between_blocks(
                    np.linalg.inv(pose) if zoom > 1 else pose, 1 / pixel, 1 / (pixel * scale)
                ),
            )


def _refine(
    coarse: Array, sharp: Array, pose: Array, step: int, terms: int, *, own_blur: bool = False
) -> _Fit:
    """Gauss–Newton on the first ``terms`` numbers of a correction (A, t, v) to the pose.

    It moves the coarse point p, scaled to ±1, by about p·A + t − p·(p·v) pixels.
    """
    first, half = _view_through(coarse, sharp, pose, step), max(coarse.shape[:2]) / step / 2
    to_unit = affine(1, np.divide(first.hsi.shape[:2], -2)) @ affine(1 / half)
    centres = pixel_indices(first.hsi.shape) + 0.5
    p = project(centres, to_unit)[..., None]
    by_term = [p[:, :, :1] * np.eye(2), p[:, :, 1:] * np.eye(2), np.ones_like(p) * np.eye(2)]
    jacobian = np.concatenate([*by_term, -p * p.swapaxes(2, 3)], axis=3)[..., :terms]
    if own_blur:
        first = first.with_blur(rough_blur([first]))
    fits = []

    def step_from(numbers: Array) -> Array:
        linear, perspective = np.split(np.pad(numbers, (0, _PERSPECTIVE - terms)) / half, [_AFFINE])
        correction = np.eye(3) - np.column_stack([linear.reshape(3, 2), [*perspective, 0]])
        moved = to_unit @ correction @ np.linalg.inv(to_unit)
        view = first.moved(centres - project(centres, moved))
        (evidence,), unexplained = weigh([view])
        fits.append(
            _Fit(_between_blocks(moved, 1 / step, 1 / step) @ pose, step, view, unexplained)
        )
        rows = jacobian.reshape(-1, terms)
        # The damping holds still what the images say nothing of, as along a straight road.
        normal = rows.T @ (evidence.stiffness @ jacobian).reshape(-1, terms) + 4 * np.eye(terms)
        return np.asarray(np.linalg.solve(normal, rows.T @ evidence.pull.ravel()))

    settle(step_from, np.zeros(terms), _MOST_STEPS[terms])
    return min(fits, key=lambda fit: fit.unexplained)


def _view_through(coarse: Array, sharp: Array, pose: Array, step: int) -> View:
    """With the sharp image resampled into the coarse one's geometry, and some way around it."""
    scale = step * _scale(coarse, pose)
    ratio, sharp_step = min(math.ceil(scale), 4), max(1, int(scale // 3))
    hsi, msi = block_means(Cube(coarse), step), block_means(Cube(sharp), sharp_step)
    shape = ratio * np.add(hsi.shape[:2], 2 * _MARGIN)
    points = (pixel_indices(tuple(shape)) + 0.5) / ratio - _MARGIN
    seen = move_plainly(msi, project(points, _between_blocks(pose, step, sharp_step)) - 0.5)
    overlay = Overlay(block_centres(hsi.shape, ratio) + ratio * _MARGIN, seen.shape[:2], ratio)
    return View(hsi, seen, overlay, Blur.typical(ratio))


def _distance(fit: _Fit, pose: Array) -> float:
    """How far another pose lies from a fit, on its shared ground and in its blocks."""
    points = fit.step * (np.argwhere(fit.view.interior) + 0.5)
    moves = project(points, pose @ np.linalg.inv(fit.pose)) - points
    return float(np.linalg.norm(moves, axis=1).mean() / fit.step) if len(points) else np.inf


def _between_blocks(pose: Array, coarse_step: float, sharp_step: float) -> Array:
    """The same pose, between copies whose pixels are so many times as wide."""
    return affine(coarse_step) @ pose @ affine(1 / sharp_step)


def _scale(coarse: Array, pose: Array) -> float:
    return scale_of(linear_at(np.divide(coarse.shape[:2], 2), pose))


def _step_for(image: Source, side: int) -> int:
    rows, cols, _ = image.shape
    return math.ceil(max(math.sqrt(rows * cols), max(rows, cols) / _LONGEST) / side)


def _valid_width(image: Array) -> float:
    return math.sqrt(valid_pixels(image).sum())


def _overview(source: Source, step: int) -> Array:
    blocks, bands = PixelWindow.around(source).coarsened(step), source.shape[2]
    image: Array = np.empty((*blocks.shape, bands))
    for rows, cols in spans(*blocks.shape, max(1, window_side(bands) // step)):
        window = PixelWindow(rows.start, cols.start, rows.stop, cols.stop).refined(step)
        image[rows, cols] = block_means(Cutout(source, window), step)
    live = mostly_present(np.sum(~np.isnan(image), axis=(0, 1)) * unmarked_bands(source))
    image = binned(image[..., live] if live.any() else image)
    if not len(values := image[valid_pixels(image)]):
        return image
    low, high = np.percentile(values[:: 1 + len(values) // 4096], (25, 75), axis=0)
    reach = np.where(high > low, _FURTHEST_VALUE * (high - low), np.inf)
    return np.asarray(np.clip(image, low - reach, high + reach))


def _resized(image: Array, step: float, deviation: float) -> Array:
    """With pixels ``step`` times as wide, each a Gaussian mean of the valid ones around it."""

    def weights(length: int) -> Array:
        centres = (np.arange(math.ceil(length / step - 0.49)) + 0.5) * step - 0.5
        taps = np.exp(-0.5 * (np.subtract.outer(centres, np.arange(length)) / deviation) ** 2)
        return np.asarray(taps / taps.sum(axis=1, keepdims=True))

    valid = valid_pixels(image)
    layers = np.dstack([np.where(valid[..., None], image, 0), valid])
    sums = filter_axes(layers, *map(weights, valid.shape))
    return np.asarray(sums[..., :-1] / np.where(sums[..., -1:] > 0.7, sums[..., -1:], np.nan))
