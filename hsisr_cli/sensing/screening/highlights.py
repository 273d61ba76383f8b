"""The highlights that a photograph has clipped, or lost to a nodata value of white."""

from collections.abc import Sequence

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.resampling import smooth

WHITES = (255, 65535)
_FEWEST_CLIPPED = 9
_NEARLY_WHITE = 0.75
# In fine pixels.
_PINHOLE, _NEIGHBOURS = 9, 0.7
# Images that agree less, or clipped pixels that cover less of a footprint, do not show the loss.
_MOST_RESIDUAL, _FAINTEST_COVER = 0.2, 0.005


def find_ceiling(windows: Sequence[Array]) -> float | None:
    """The largest value, if more pixels pile up there than at the next."""
    brightest = [window[window >= np.fmax.reduce(window, axis=None) / 2] for window in windows]
    values, counts = np.unique(np.concatenate(brightest), return_counts=True)
    piled = len(values) > 1 and counts[-1] >= max(_FEWEST_CLIPPED, 2 * counts[-2])
    return float(values[-1]) if piled else None


def restore_white(msi: Array, nodata: float | None) -> Array:
    """Where white was declared as nodata, give the highlights their value back."""
    if nodata not in WHITES or not np.isnan(msi).any():
        return msi
    from scipy import ndimage

    restored, measured = msi.copy(), ~np.isnan(msi).all(axis=2)
    for band in np.moveaxis(restored, 2, 0):
        holes, count = ndimage.label(np.isnan(band))
        rims = np.where(holes, 0, ndimage.grey_dilation(holes, 3)).ravel()
        sums, sizes = (np.bincount(rims, w, count + 1) for w in (np.nan_to_num(band).ravel(), None))
        small = np.bincount(holes.ravel()) <= _PINHOLE
        bright = sums > np.where(small, _NEARLY_WHITE / 2, _NEARLY_WHITE) * nodata * sizes
        band[(holes > 0) & (measured | bright[holes])] = nodata
    return restored


def unclip(pair: Pair, clipped: Mask, sensors: SensorModel) -> Array:
    """The MSI, with its ``clipped`` values raised by the light that only the HSI recorded.

    If the images agree too little to show that, clipped pixels only get their hue back.
    """
    blur, usable = sensors.blur, valid_pixels(pair.hsi)
    if not usable.any() or sensors.residual.max() > _MOST_RESIDUAL:
        return _with_hue_from_nearby(pair.msi, np.asarray(clipped.any(axis=2)))
    expected = pair.hsi @ sensors.response.T * sensors.gain + sensors.offset
    lost = np.nan_to_num(expected - blur.degrade(fill_gaps(pair.msi)))
    # The most is lost where every band is clipped, and the neighbours are too.
    depth = clipped.mean(axis=2, keepdims=True)
    shape = clipped * ((depth + smooth(depth, _NEIGHBOURS)) / 2) ** 2
    cover = blur.degrade(shape) * usable[..., None]
    most = np.abs(pair.msi[clipped].max() - sensors.offset) + 1e-30
    weighted, weights = (smooth(blur.adjoint(cover * x), blur.ratio / 3) for x in (lost, cover))
    amount = weighted / (np.abs(weights) + (_FAINTEST_COVER / blur.ratio) ** 2)
    return np.asarray(pair.msi + np.clip(shape * amount, 0, most))


def _with_hue_from_nearby(msi: Array, clipped: Mask) -> Array:
    """Clipping turns every bright thing white, which would read as another material."""
    grey = msi.mean(axis=2, keepdims=True)
    hue = fill_gaps(np.where(clipped[..., None], np.nan, msi - grey))
    return np.where(clipped[..., None], grey + smooth(hue, 1), msi)
