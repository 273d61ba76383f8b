"""Pairs that are spoilt with SciPy alone, so that they share no code with what must mend them."""

from functools import cache

import numpy as np
from scipy import ndimage

from hsisr_cli import fuse
from tests.scenes import add_noise, broad_response, fields

RATIO, SIDE, MARGIN, BANDS = 4, 112, 40, 24
RESPONSE = broad_response(4, BANDS)
GROUND = fields(SIDE + 2 * MARGIN, SIDE + 2 * MARGIN, BANDS)
TRUTH = GROUND[MARGIN:-MARGIN, MARGIN:-MARGIN]
ROWS, COLS = np.indices((SIDE, SIDE))


def displaced(down=0, across=0):
    """The ground, shown this many fine pixels further on."""
    points = [ROWS + MARGIN - down, COLS + MARGIN - across]
    return np.dstack([ndimage.map_coordinates(band, points) for band in GROUND.transpose(2, 0, 1)])


def coarse(scene=TRUTH):
    soft = ndimage.gaussian_filter(scene, (1, 1, 0))
    blocks = soft.reshape(len(soft) // RATIO, RATIO, -1, RATIO, BANDS).mean(axis=(1, 3))
    return add_noise(blocks, 45, np.random.default_rng(1))


def sharp(scene=TRUTH):
    return add_noise(scene @ RESPONSE.T, 45, np.random.default_rng(2))


def disc(row, col, radius):
    return np.hypot(ROWS - row, COLS - col) < radius


def away_from(spoilt):
    return ~ndimage.binary_dilation(spoilt, iterations=3 * RATIO)


@cache
def unspoilt():
    return fuse(coarse(), sharp())


def loss(fusion, pixels=...):
    """Decibels lost against the unspoilt pair, on those of these pixels that have a value."""
    errors = np.array(
        [np.mean((f.data - TRUTH) ** 2, axis=2)[pixels] for f in (fusion, unspoilt())]
    )
    spoilt, clean = errors[:, np.isfinite(errors[0])].mean(axis=1)
    return 10 * np.log10(spoilt / clean)


def missing(fusion):
    return np.isnan(fusion.data).all(axis=2)


def reasons(fusion):
    return fusion.quality[..., 1]
