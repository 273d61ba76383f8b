"""Where the sharp image is no guide, the result is the coarse image, enlarged."""

from collections.abc import Iterator

import numpy as np

from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.prepare.preparing import Prepared
from hsisr_cli.sensing.resampling import cubic_matrix, extreme_nearby, smooth, spline_matrix

# In coarse pixels: the standard deviation of the fade around a fault.
_FADE = 0.25
_VALUES_AT_ONCE = 2**19


def sharp_share(prepared: Prepared, ratio: int) -> Array:
    """(rows, cols): how far each pixel is the method's result, from 0 to 1."""
    unguided = prepared.valid & (prepared.reasons > 0)
    share = np.asarray(prepared.valid & ~unguided, np.float32)
    if unguided.any():
        share *= np.clip(1 - 2 * smooth(unguided.astype(np.float32), _FADE * ratio), 0, 1)
    return share


def enlarge(coarse: Array, blur: Blur, wanted: Mask) -> Iterator[tuple[tuple[Indices, ...], Array]]:
    """The ``wanted`` fine pixels, some at a time, and their spectra.

    It is cubic interpolation that stays within the range of its neighbours, so that nothing rings.
    """
    if not wanted.any():
        return
    coarse, (rows, cols, bands) = fill_gaps(coarse).astype(np.float32), coarse.shape
    bounds = (extreme_nearby(coarse, extreme) for extreme in (np.minimum, np.maximum))
    spectra, low, high = (image.reshape(-1, bands) for image in (coarse, *bounds))
    down, across = blur.fine_positions(coarse.shape)
    for some in np.array_split(np.argwhere(wanted), 1 + wanted.sum() * bands // _VALUES_AT_ONCE):
        points = np.column_stack([down[some[:, 0]], across[some[:, 1]]])
        cubic = cubic_matrix(points, rows, cols).astype(np.float32)
        linear = spline_matrix(points, 1, rows, cols).astype(np.float32)
        yield tuple(some.T), np.clip(cubic @ spectra, linear @ low, linear @ high)
