"""Moving a coarse image onto the blocks of a sharp one.

A coarse image is aliased, so interpolating it would lose what lies between its samples. Only what
the sharp image does not predict is interpolated; the rest is measured anew from the sharp image.
"""

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.resampling import nearest, sample, smooth, spline_matrix
from hsisr_cli.sensing.view import View

_BACK_PROJECTIONS = 2


def move_coarse(view: View, known: Mask, slopes: Array, points: Array, colours: Array) -> Array:
    """The spectra at ``points`` of the coarse window, where the sharp image shows ``colours``.

    They come from its ``known`` pixels. ``slopes`` turns a change of colour into one of spectrum.
    """
    rest = np.where(known[..., None], view.hsi - view.colours @ slopes, np.nan)
    return np.asarray(sample(fill_gaps(rest), points) + colours @ slopes)


def onto_grid(values: Array, known: Mask, points: Array) -> Array:
    """The image that has the ``known`` pixels' values at these (rows, cols, 2) ``points``.

    Each value is spread over the pixels around its point, and so is what that then misses.
    """
    spreading = spline_matrix(points[known], 1, *known.shape).T

    def spread(table: Array) -> Array:
        sums = (spreading @ np.column_stack([table, np.ones(len(table))])).reshape(*known.shape, -1)
        # Where the samples lie far apart, some pixels get nothing from the nearest four.
        sums += 0.05 * smooth(sums, 0.8)
        return np.asarray(sums[..., :-1] / (sums[..., -1:] + 1e-9))

    image = spread(values[known])
    for _ in range(_BACK_PROJECTIONS):
        image += spread(values[known] - sample(image, points[known]))
    return image


def move_plainly(image: Array, points: Array, *, order: int = 3) -> Array:
    """An image at ``points``, missing where the nearest pixel is."""
    moved = sample(fill_gaps(image), points, order=order)
    moved[nearest(valid_pixels(image), points, False) == 0] = np.nan
    return moved
