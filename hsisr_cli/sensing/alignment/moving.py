"""Moving a coarse image onto the blocks of a sharp one.

A coarse image is aliased, so interpolating it would lose what lies between its samples. Only what
the sharp image does not predict is interpolated; the rest is measured anew from the sharp image.
"""

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.alignment.overlay import Overlay
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.resampling import nearest, sample

# Of a coarse pixel's footprint, and of the neighbours that a moved pixel is made from.
MOST_MISSING_FOOTPRINT, MOST_MISSING_NEIGHBOURS = 0.1, 0.3


def move_coarse(
    images: Pair, overlay: Overlay, blur: Blur, slopes: Array, points: Array, colours: Array
) -> Array:
    """The spectra at ``points`` of the coarse window, where the sharp image shows ``colours``.

    ``slopes`` turns a difference in colour into one in spectrum.
    """
    viewed = overlay.view(images.msi)
    missing = blur.degrade((~valid_pixels(viewed)).astype(float))
    shared = valid_pixels(images.hsi) & (missing < MOST_MISSING_FOOTPRINT)
    rest = images.hsi - blur.degrade(fill_gaps(viewed)) @ slopes
    moved = sample(fill_gaps(np.where(shared[..., None], rest, np.nan)), points) + colours @ slopes
    unshared = sample(
        np.pad(~shared, 1, constant_values=True)[..., None] * 1.0, points + 1, order=1
    )
    moved[unshared[..., 0] > MOST_MISSING_NEIGHBOURS] = np.nan
    return moved


def move_plainly(image: Array, points: Array, *, order: int = 3) -> Array:
    """An image at ``points``, missing where the nearest pixel is."""
    moved = sample(fill_gaps(image), points, order=order)
    moved[nearest(valid_pixels(image), points, False) == 0] = np.nan
    return moved
