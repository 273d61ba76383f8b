"""Sharpening bands with finer ones, by a regression that varies in space.

With H the blur, y the coarse bands and z the fine ones, the result is

    x = up(y) + (z − up(H·z))·B,

where up(·) is interpolation with back-projection. B, of (fine bands, coarse bands), is a ridge
regression of the detail of y on that of H·z, around each coarse pixel. This is hypersharpening with
local gains: Selva et al., IEEE JSTARS 8(6), 2015, doi:10.1109/JSTARS.2015.2440092.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.noise import estimate_msi_noise
from hsisr_cli.sensing.overlay import Overlay
from hsisr_cli.sensing.view import View, shared_rows

# In coarse pixels: the sides of the neighbourhoods that the slopes are learnt on.
_NEAR, _FAR = 3, 15
# The weights of the wider neighbourhood, and of the fine pixels that show both kinds of band.
_FAR_SHARE, _KNOWN_SHARE = 0.25, 4
# The ridge, in noise variances and as a share of the detail's variance. The fine detail is noisier
# than the detail that the slopes are learnt on.
_RIDGE_PER_NOISE, _RIDGE_PER_CONTRAST = 2, 1e-3
_BACK_PROJECTIONS = 2
# In coarse pixels: the widths by which the coarse bands may be softer than a block mean.
_SOFTENINGS = (0.5, 0.7, 0.9, 1.1)
# What is left of a bilinear doubling once it is undone as a cubic one.
_BILINEAR_OVER_CUBIC = (3, 38, 3)
# The error between coarse pixels can be measured. The fusion does best if it is told this share of
# that as noise, since the bands are wrong only in their finest detail.
_ERROR_AS_NOISE = 0.85

REACH = 12
"""In coarse pixels: how much to read around a window, for values that do not depend on it."""


@dataclass(frozen=True, eq=False)
class Sharpener:
    """``blur`` is that of the coarse bands, and ``noise`` that of the fine ones."""

    blur: Blur
    noise: Array

    @classmethod
    def learn(cls, views: Sequence[View]) -> tuple["Sharpener", Array]:
        """From a sample. Also gives each sharpened band's error, as a noise."""
        ratio, noise = views[0].blur.ratio, estimate_msi_noise([view.msi for view in views])
        softened = (Blur.softened_box(ratio, (ratio * width,) * 2) for width in _SOFTENINGS)
        taps = np.repeat(_BILINEAR_OVER_CUBIC, ratio)
        blurs = Blur.box(ratio), Blur.from_kernel(ratio, np.outer(taps, taps), ""), *softened
        candidates = [cls(blur, noise) for blur in blurs]
        errors = [np.sqrt(np.mean(shared_rows(views, c._missed) ** 2, axis=0)) for c in candidates]
        best = int(np.argmin([np.log(each + 1e-12).sum() for each in errors]))
        return candidates[best], _ERROR_AS_NOISE * errors[best]

    def apply(
        self, coarse: Array, guides: Sequence[Array], overlay: Overlay, known: Array | None = None
    ) -> Array:
        """The coarse bands on the fine pixels. Each guide adds detail wherever it has values.

        Where the result is ``known`` already, it teaches the slopes too.
        """
        views = [View(coarse, guide, overlay, self.blur) for guide in guides]
        filled, colours = fill_gaps(coarse), np.dstack([view.colours for view in views])
        between = np.dstack([_detail(v.colours) * (v.missing < 0.1)[..., None] for v in views])
        smooth = self._enlarged(np.dstack([filled, colours]), overlay)
        sharp, blurred = np.split(smooth, [coarse.shape[2]], axis=2)
        within = np.nan_to_num(np.dstack(guides).astype(np.float32) - blurred)
        taught = None if known is None else _moments(known - sharp, within)
        slopes = self._slopes(between, _detail(filled), taught)
        flat = overlay.enlarge(slopes.reshape(*coarse.shape[:2], -1), order=1)
        sharp = sharp + np.einsum("ijk,ijkl->ijl", within, flat.reshape(*within.shape, -1))
        sharp[~overlay.spread(valid_pixels(coarse))] = np.nan
        return np.asarray(sharp)

    def _slopes(self, x: Array, y: Array, taught: Array | None = None) -> Array:
        """B for each coarse pixel. The relation between pixels is assumed to hold within them."""
        products = x[..., :, None] * np.dstack([x, y])[..., None, :]
        moments = (1 - _FAR_SHARE) * _mean(products, _NEAR) + _FAR_SHARE * _mean(products, _FAR)
        if taught is not None:
            moments += _KNOWN_SHARE * taught
        xx, xy = np.split(moments, [x.shape[2]], axis=3)
        contrast = np.trace(xx, axis1=2, axis2=3)[..., None] / x.shape[2]
        ridge = _RIDGE_PER_CONTRAST * contrast + _RIDGE_PER_NOISE * self.noise**2 + 1e-30
        slopes = np.linalg.solve(xx + ridge[..., None] * np.eye(x.shape[2]), xy)
        return np.asarray(slopes, np.float32)

    def _missed(self, view: View) -> Array:
        x, y = _detail(view.with_blur(self.blur).colours), _detail(fill_gaps(view.hsi))
        return np.asarray(y - np.einsum("ijk,ijkl->ijl", x, self._slopes(x, y)))

    def _enlarged(self, coarse: Array, overlay: Overlay) -> Array:
        samples = coarse
        for _ in range(_BACK_PROJECTIONS):
            samples = samples + coarse - self.blur.degrade_interpolated(samples, self.blur)
        return overlay.enlarge(samples.astype(np.float32))


def _moments(y: Array, x: Array) -> Array:
    """The mean of xᵀ·[x, y] over the pixels that have a y, and something of an x."""
    both = valid_pixels(y) & x.any(axis=2)
    table = np.dstack([x, y])[both].astype(np.float64)
    return np.asarray(table[:, : x.shape[2]].T @ table / max(len(table), 1000))


def _mean(image: Array, side: int) -> Array:
    from scipy.ndimage import uniform_filter

    return np.asarray(uniform_filter(image, side, axes=(0, 1)))


def _detail(image: Array) -> Array:
    return image - _mean(image, 3)
