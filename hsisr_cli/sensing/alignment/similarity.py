"""Finding one image in another at an unknown scale, turn or reflection."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.alignment.search import best_match, texture_of
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.resampling import local_mean, pixel_indices

REFLECTIONS = {
    "flipped upside down": ((-1, 0), (0, 1)),
    "flipped left to right": ((1, 0), (0, -1)),
    "turned by 180°": ((-1, 0), (0, -1)),
    "transposed": ((0, 1), (1, 0)),
    "turned by 90° clockwise": ((0, -1), (1, 0)),
    "turned by 90° anticlockwise": ((0, 1), (-1, 0)),
    "transposed about its other diagonal": ((0, -1), (-1, 0)),
}


class Similarity(NamedTuple):
    """The point p of the patch lies at p @ linear + corner on the ground. Points are (row, col),
    with pixel corners at whole numbers."""

    linear: Array
    corner: Array
    score: float

    @property
    def scale(self) -> float:
        return float(np.hypot(*self.linear[0]))

    @property
    def angle(self) -> float:
        return float(np.degrees(np.arctan2(self.linear[0, 1], self.linear[0, 0])))


def turn(degrees: float) -> Array:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


def best_similarity(patch: Array, ground: Array, linears: Iterable[Array]) -> Similarity:
    """The best of these linear maps, each at its best place."""
    texture, valid = texture_of(patch), valid_pixels(ground)
    softened: dict[float, Array] = {}
    found = []
    for linear in linears:
        # Rounded, so that maps of nearly one scale share their smoothing.
        width = round(0.35 * np.sqrt(abs(np.linalg.det(linear))) * 2) / 2
        if width not in softened:
            softened = {width: np.where(valid[..., None], local_mean(ground, valid, width), np.nan)}
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * valid.shape @ np.linalg.inv(linear)
        first = np.floor(corners.min(axis=0) + 1e-6)
        shape = np.ceil(corners.max(axis=0) - first - 1e-6).astype(int)
        points = (pixel_indices(tuple(shape)) + first + 0.5) @ linear - 0.5
        match = best_match(texture, texture_of(move_plainly(softened[width], points, order=1)))
        found.append(Similarity(linear, (first + match.corner) @ linear, match.score))
    return max(found, key=lambda similarity: similarity.score)
