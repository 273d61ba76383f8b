"""Finding one image in another by whole pixels, whatever their bands."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.regression import binned, whitener
from hsisr_cli.sensing.resampling import high_pass, local_mean
from hsisr_cli.sensing.view import View

# Chance matches between unrelated images stay below this.
CLEAR_MATCH = 7.0
FEWEST_PIXELS = 36
_CHANNELS = 3
_LEAST_OVERLAP = 0.3
_ROUNDING = 1e-6
# Among all poses, chance explains about as much of a texture as this many of its pixels hold.
_CHANCE_PIXELS = 25


class Texture(NamedTuple):
    """An image's detail in a few uncorrelated channels, about equally strong everywhere, so that
    a cloud counts for no more than the ground it hides."""

    channels: Array
    valid: Mask


def texture_of(image: Array, scale: float = 1) -> Texture:
    """From what a Gaussian of this many pixels removes."""
    valid = valid_pixels(image)
    spectra = binned(image)
    detail = high_pass(spectra, valid, scale)
    # Levelling would magnify the rounding errors of a blank image into a texture.
    detail[np.abs(detail) < _ROUNDING * np.abs(spectra)] = 0
    if not detail.any():
        return Texture(np.zeros((*valid.shape, 1)), valid)

    def levelled(detail: Array) -> Array:
        energy = local_mean(np.mean(detail**2, axis=2, keepdims=True), valid, scale)
        return np.asarray(detail / np.sqrt(energy + 0.1 * np.median(energy[valid]) + 1e-30))

    detail = levelled(detail / (np.abs(detail[valid]).mean(axis=0) + 1e-30))
    return Texture(levelled(detail @ whitener(detail[valid], _CHANNELS, 0.02)), valid)


def best_matches(patches: Texture, ground: Texture, overhang: int = 0) -> tuple[Array, Array]:
    """For a stack of patches: how far each one's best match stands above chance, and where its
    first pixel then lies. That may be up to ``overhang`` pixels beyond the ground's edge.

    A match is as strong as the norm of the correlations between the channels of the two images.
    """
    from scipy import fft

    places = np.subtract(ground.valid.shape, patches.valid.shape[1:]) + 2 * overhang + 1
    rows, cols = np.maximum(places, 1)
    size = [fft.next_fast_len(side + overhang, real=True) for side in ground.valid.shape]

    def spectra(texture: Texture, margin: int) -> Array:
        layers = np.array([*np.moveaxis(texture.channels, -1, 0), texture.valid], np.float32)
        margins = [(0, 0)] * (layers.ndim - 2) + [(margin, 0)] * 2
        return np.asarray(fft.rfft2(np.pad(layers, margins), size))

    def correlation(patch: Array, ground: Array) -> Array:
        wanted_rows = fft.ifft(patch * ground, axis=1, overwrite_x=True)[:, :rows]
        return np.asarray(fft.irfft(wanted_rows, size[1])[..., :cols])

    ours, theirs = spectra(patches, 0).conj(), spectra(ground, overhang)
    counts, pairs = correlation(ours[-1], theirs[-1]), list(product(ours[:-1], theirs[:-1]))
    strength = np.sqrt(sum(correlation(*pair) ** 2 for pair in pairs) / np.maximum(counts, 1))
    allowed = counts >= max(_LEAST_OVERLAP * counts.max(), FEWEST_PIXELS - 0.5)
    chance = np.median(strength[allowed]) + 1e-30 if allowed.any() else 1
    # The norm of n unit normals lies near √n and scatters by √½.
    scores = np.where(allowed, (strength / chance - 1) * np.sqrt(2 * len(pairs)), 0)
    peaks = np.unravel_index(scores.reshape(len(scores), -1).argmax(axis=1), scores.shape[1:])
    return scores.max(axis=(1, 2)), np.transpose(peaks) - overhang


def agreement(views: Sequence[View]) -> float:
    """The share of their texture that the images have in common, less what chance would give.

    It is the first squared canonical correlation. Levelling lets no single edge make a match.
    """
    unshared, count = 0.0, 0
    for view in views:
        if (inner := view.interior).sum() >= FEWEST_PIXELS:
            images = (np.where(inner[..., None], x, np.nan) for x in (view.bins, view.colours))
            tables = (texture_of(image).channels[inner] for image in images)
            ours, theirs = (table @ whitener(table, _CHANNELS) for table in tables)
            unshared += len(ours) * (1 - np.linalg.norm(ours.T @ theirs / len(ours), 2) ** 2)
            count += len(ours) - _CHANCE_PIXELS
    return float(1 - unshared / count) if count else 0


def consensus(positions: Array, shifts: Array, tolerance: float) -> Array:
    """(3, 2): the shift at position zero, and its slopes, that most of the patches agree on.

    The patches come best first. Slopes are kept only if a plain shift leaves some patches out.
    """
    design = np.column_stack([np.ones(len(positions)), positions])

    def agreeing(model: Array) -> Mask:
        return np.asarray(np.abs(design @ model - shifts).max(axis=1) <= tolerance)

    def through(chosen: Mask) -> Array:
        middle, mean = positions[chosen].mean(axis=0), shifts[chosen].mean(axis=0)
        slopes = np.linalg.lstsq(positions[chosen] - middle, shifts[chosen] - mean, rcond=0.1)[0]
        return np.vstack([mean - middle @ slopes, slopes])

    plain = max(
        (np.vstack([shift, np.zeros((2, 2))]) for shift in shifts),
        key=lambda model: (
            np.sum(np.abs(shifts - model[0]).max(axis=1) == 0) + len(shifts) * agreeing(model).sum()
        ),
    )
    if agreeing(plain).all() or len(shifts) < 4:
        return plain
    draws = np.random.default_rng(0).random((64, len(shifts))).argsort(axis=1) < 3
    tilted = through(max((agreeing(through(d)) | d for d in draws), key=np.count_nonzero))
    return tilted if agreeing(tilted).sum() > max(agreeing(plain).sum(), 3) else plain
