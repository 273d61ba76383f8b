"""Finding one image in another by whole pixels, whatever their bands."""

from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.regression import binned, whitener
from hsisr_cli.sensing.resampling import high_pass, local_mean

# Chance matches between unrelated images stay below this.
CLEAR_MATCH = 7.0
FEWEST_PIXELS = 36
_CHANNELS = 3
_LEAST_OVERLAP = 0.3
_ROUNDING = 1e-6


class Texture(NamedTuple):
    """An image's detail in a few uncorrelated channels, about equally strong everywhere, so that
    a cloud counts for no more than the ground it hides."""

    channels: Array
    valid: Mask


class Match(NamedTuple):
    """Where the first pixel of one image lies in another, and how far that stands above chance."""

    corner: tuple[int, int]
    score: float


def texture_of(image: Array) -> Texture:
    valid = valid_pixels(image)
    spectra = binned(image)
    detail = high_pass(spectra, valid, 1)
    # Levelling would magnify the rounding errors of a blank image into a texture.
    detail[np.abs(detail) < _ROUNDING * np.abs(spectra)] = 0
    if not detail.any():
        return Texture(np.zeros((*valid.shape, 1)), valid)
    detail = _levelled(detail / (np.abs(detail[valid]).mean(axis=0) + 1e-30), valid)
    return Texture(_levelled(detail @ whitener(detail[valid], _CHANNELS, 0.02), valid), valid)


def _levelled(detail: Array, valid: Mask) -> Array:
    energy = local_mean(np.mean(detail**2, axis=2, keepdims=True), valid, 1)
    return np.asarray(detail / np.sqrt(energy + 0.1 * np.median(energy[valid]) + 1e-30))


def match_scores(patch: Texture, ground: Texture) -> Array:
    """How well the patch fits with its first pixel at each index, less the patch's shape − 1."""
    from scipy import fft

    rows, cols = np.add(patch.valid.shape, ground.valid.shape) - 1
    size = fft.next_fast_len(rows, real=True), fft.next_fast_len(cols, real=True)

    def spectra(texture: Texture, step: int) -> Array:
        layers = np.dstack(texture).astype(np.float32)[::step, ::step]
        return np.asarray(fft.rfft2(np.moveaxis(layers, 2, 0), size))

    ours, theirs = spectra(patch, -1), spectra(ground, 1)
    products = fft.irfft2(ours[:-1, None] * theirs[:-1], size)[..., :rows, :cols]
    counts = fft.irfft2(ours[-1] * theirs[-1], size)[:rows, :cols]
    allowed = counts >= max(_LEAST_OVERLAP * counts.max(), FEWEST_PIXELS - 0.5)
    if not allowed.any():
        return np.zeros((rows, cols))
    strength = np.sqrt(np.sum(products**2, axis=(0, 1)) / np.maximum(counts, 1))
    chance = np.median(strength[allowed]) + 1e-30
    # The norm of n unit normals lies near √n and scatters by √½.
    scores = (strength / chance - 1) * np.sqrt(2 * products[..., 0, 0].size)
    return np.where(allowed, scores, 0)


def best_match(patch: Texture, ground: Texture, *, inside: bool = False) -> Match:
    """The best place for the patch, perhaps only among those ``inside`` the ground's window."""
    scores = match_scores(patch, ground)
    first = np.subtract(patch.valid.shape, 1)
    if inside:
        scores = scores[first[0] : ground.valid.shape[0], first[1] : ground.valid.shape[1]]
    peak = np.unravel_index(np.argmax(scores), scores.shape)
    row, col = np.subtract(peak, 0 if inside else first).tolist()
    return Match((row, col), float(scores[peak]))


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
