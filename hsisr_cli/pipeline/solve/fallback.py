"""Where the sharp image is no guide, the result is the coarse image, enlarged."""

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.prepare.preparing import Prepared
from hsisr_cli.sensing.resampling import extreme_nearby, filter_axes, linear_filter, smooth

# In coarse pixels: the standard deviation of the fade around a fault.
_FADE = 0.25


def sharp_share(prepared: Prepared, ratio: int) -> Array:
    """(rows, cols): how far each pixel is the method's result, from 0 to 1."""
    unguided = prepared.valid & (prepared.reasons > 0)
    share = np.asarray(prepared.valid & ~unguided, np.float32)
    if unguided.any():
        share *= np.clip(1 - 2 * smooth(unguided.astype(np.float32), _FADE * ratio), 0, 1)
    return share


def enlarge(coarse: Array, blur: Blur) -> Array:
    """Cubic interpolation that stays within the range of its neighbours, so that nothing rings."""
    coarse = fill_gaps(coarse).astype(np.float32)
    rows, cols = map(linear_filter, blur.fine_positions(coarse.shape), coarse.shape[:2])
    low, high = (
        filter_axes(extreme_nearby(coarse, extreme), rows, cols)
        for extreme in (np.minimum, np.maximum)
    )
    return np.asarray(np.clip(blur.interpolate(coarse), low, high))
