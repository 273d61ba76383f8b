"""Ground given by a formula, so that a displaced view of it needs no interpolation."""

import numpy as np

from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.view import View
from tests.scenes import add_noise, broad_response

RATIO, SIDE, BANDS = 4, 96, 9
BOX = Blur.box(RATIO)
RESPONSE = broad_response(3, BANDS)
PIXELS = np.moveaxis(np.indices((SIDE, SIDE)), 0, 2).astype(float)
POSITIONS = PIXELS - (SIDE - 1) / 2


def ground_at(points, seed=0):
    """Three materials, each a sum of waves that are at least 8 pixels long."""
    rng = np.random.default_rng(seed)
    frequencies, phases = rng.uniform(-0.55, 0.55, (2, 90)), rng.uniform(0, 2 * np.pi, 90)
    shares = np.cos(points @ frequencies + phases).reshape(*points.shape[:-1], 3, -1).sum(axis=-1)
    return 1 + 0.04 * shares @ np.cos(np.outer([0, 1, 2], np.linspace(0, np.pi, BANDS)))


def block_means(image):
    return image.reshape(len(image) // RATIO, RATIO, -1, RATIO, image.shape[2]).mean(axis=(1, 3))


GROUND, CENTRES = ground_at(PIXELS), block_means(PIXELS)


def view_of(shown):
    """A pair whose coarse image is the block means of ``shown``."""
    rng = np.random.default_rng(1)
    images = (add_noise(image, 50, rng) for image in (block_means(shown), GROUND @ RESPONSE.T))
    return View.of_blocks(Pair(*images), BOX)


def displaced(shifts):
    """A pair whose coarse image shows the ground this many fine pixels further on."""
    return view_of(ground_at(PIXELS - shifts))
