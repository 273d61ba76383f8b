"""How far the sharp image's detail is from the coarse image's, and which way it should move."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.alignment.field import Evidence
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.features import binned, whitener
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.resampling import cubic_weight, high_pass, mirror, nearest

HSI_COMPONENTS = 12
MOST_MISSING_SHARE = 0.05
# In coarse pixels: nearer the sharp image's edge, a coarse pixel may see ground beyond it.
EDGE_MARGIN = 0.25
_REWEIGHTINGS = 3
_TAPS = np.arange(-1, 3)


class _Look(NamedTuple):
    """The detail of the spectra and of the colours, the colours' slopes, and where all hold."""

    spectra: Array
    colours: Array
    slopes: Array
    usable: Mask


class Matcher:
    """One window of both images, in any geometry. The sharp image is blurred once, so that what
    a coarse pixel would see at any position is a matter of interpolation."""

    def __init__(self, images: Pair, blur: Blur) -> None:
        self.ratio = blur.ratio
        # An even kernel's middle lies between two pixels.
        self._middle = (blur.ratio - 1) % 2 / 2
        self._spectra, self._valid = binned(images.hsi), valid_pixels(images.hsi)
        missing = ~valid_pixels(images.msi)
        self._blurred = blur.slide(fill_gaps(images.msi))
        self._blind = missing
        if missing.any():
            self._blind = blur.slide(missing[..., None] * 1.0)[..., 0] > MOST_MISSING_SHARE

    def look(self, centres: Array) -> _Look:
        """The two images' detail, with the coarse pixels at these indices of the sharp window."""
        usable, (colours, slopes) = self.usable(centres), self.colours(centres)
        detail = high_pass(np.dstack([self._spectra, colours]), usable)
        spectra, colours = np.split(detail, [self._spectra.shape[2]], axis=2)
        return _Look(spectra, colours, slopes, usable)

    def usable(self, centres: Array) -> Mask:
        """The coarse pixels that were measured, and that see only measured sharp ones."""
        margin = (self.ratio - 1) / 2 + EDGE_MARGIN * self.ratio
        inside = (centres >= margin) & (centres <= np.subtract(self._blind.shape, 1 + margin))
        seeing = nearest(self._blind, centres - self._middle, 1) == 0
        return np.asarray(self._valid & inside.all(axis=2) & seeing)

    def colours(self, centres: Array) -> tuple[Array, Array]:
        """(rows, cols, s) colours, and their (rows, cols, 2, s) gradient per coarse pixel."""
        points = centres - self._middle
        taps = np.floor(points).astype(np.intp)[..., None] + _TAPS
        distances = points[..., None] - taps
        weights = cubic_weight(distances)
        rates = (cubic_weight(distances + 1e-4) - weights) / 1e-4
        rows, cols = (mirror(taps[:, :, axis], self._blurred.shape[axis]) for axis in (0, 1))
        _, width, bands = self._blurred.shape
        around = rows[..., None] * width + cols[..., None, :]
        patches = self._blurred.reshape(-1, bands).take(around, axis=0)
        # The weights of the 4×4 pixels around each centre: for the value, and for its two slopes.
        down = np.stack([weights[:, :, 0], rates[:, :, 0], weights[:, :, 0]], axis=2)
        across = np.stack([weights[:, :, 1], weights[:, :, 1], rates[:, :, 1]], axis=2)
        kernels = np.einsum("rcki,rckj->rckij", down, across)
        found = kernels.reshape(*down.shape[:3], -1) @ patches.reshape(*down.shape[:2], -1, bands)
        return found[:, :, 0], found[:, :, 1:] * self.ratio


def weigh(matchers: Sequence[Matcher], centres: Sequence[Array]) -> tuple[list[Evidence], float]:
    """Each window's evidence, and the log of the share of the sharp detail that is unexplained.

    Pixels that fit badly count less. With too few pixels there is no evidence, and the log is 0.
    """
    looks = [matcher.look(points) for matcher, points in zip(matchers, centres, strict=True)]
    spectra = np.concatenate([look.spectra[look.usable] for look in looks])
    colours = np.concatenate([look.colours[look.usable] for look in looks])
    slopes = np.concatenate([look.slopes[look.usable] for look in looks])
    count, bands = colours.shape
    rows: list[Array] = [np.zeros((count, 2, 2)), np.zeros((count, 2)), np.zeros(count)]
    unexplained = 0.0
    if count > 4 * bands + 8 and colours.any():
        features = spectra @ whitener(spectra, min(HSI_COMPONENTS, count // 8), 1e-8)
        errors, whiten, weights = _robust_errors(features, colours)
        slopes = slopes @ whiten * np.sqrt(weights)[:, None, None]
        errors = errors * np.sqrt(weights)[:, None]
        stiffness = slopes @ slopes.swapaxes(1, 2)
        rows = [stiffness, np.einsum("nib,nb->ni", slopes, errors), np.sum(errors**2, axis=1)]
        contrast = np.linalg.eigvalsh(
            np.cov((colours @ whiten).T, aweights=weights).reshape(bands, -1)
        )
        unexplained = -float(np.mean(np.log(np.maximum(contrast, 1))))
    return _as_images(rows, [look.usable for look in looks]), unexplained


def _robust_errors(features: Array, colours: Array) -> tuple[Array, Array, Array]:
    """What the features leave of the colours, whitened; the whitening map; the pixels' weights."""
    bands = colours.shape[1]
    size = np.mean((colours @ whitener(colours, bands, 1e-2)) ** 2, axis=1)
    weights = 1 / (1 + size / (4 * np.median(size) + 1e-30))
    # No image is cleaner than this, and it keeps noise-free pairs from being over-trusted.
    floor = np.diag(1e-5 * np.average(colours**2, axis=0, weights=weights) + 1e-30)
    for _ in range(_REWEIGHTINGS):
        weighted = features.T * weights
        errors = colours - features @ np.linalg.lstsq(weighted @ features, weighted @ colours)[0]
        covariance = errors.T * weights @ errors / weights.sum() + floor
        whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        weights = 1 / (1 + np.mean((errors @ whiten) ** 2, axis=1) / 4)
    return errors @ whiten, whiten, weights


def _as_images(rows: Sequence[Array], masks: Sequence[Mask]) -> list[Evidence]:
    found, first = [], 0
    for mask in masks:
        parts = [np.zeros((*mask.shape, *table.shape[1:])) for table in rows]
        last = first + int(mask.sum())
        for part, table in zip(parts, rows, strict=True):
            part[mask] = table[first:last]
        found.append(Evidence(*parts))
        first = last
    return found
