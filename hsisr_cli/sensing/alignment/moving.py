"""Moving a coarse image onto the blocks of a sharp one.

A coarse image is aliased, so interpolating it would lose what lies between its samples. Only what
the sharp image does not predict is interpolated; the rest is measured anew from the sharp image.
"""

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.resampling import nearest, sample
from hsisr_cli.sensing.view import View


def move_coarse(view: View, known: Mask, slopes: Array, points: Array, colours: Array) -> Array:
    """The spectra at ``points`` of the coarse window, where the sharp image shows ``colours``.

    They come from its ``known`` pixels. ``slopes`` turns a change of colour into one of spectrum.
    """
    rest = np.where(known[..., None], view.hsi - view.colours @ slopes, np.nan)
    return np.asarray(sample(fill_gaps(rest), points) + colours @ slopes)


def move_plainly(image: Array, points: Array, *, order: int = 3) -> Array:
    """An image at ``points``, missing where the nearest pixel is."""
    moved = sample(fill_gaps(image), points, order=order)
    moved[nearest(valid_pixels(image), points, False) == 0] = np.nan
    return moved
