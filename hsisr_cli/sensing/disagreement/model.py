"""The disagreement between two real images, as terms of the observation model.

With X the scene, H the blur and R the response (with its gain and offset),

    msi = R·X + d + noise
    hsi = H·X + e + noise

d is what only the sharp image shows: its date, view, haze and tone curve. e is what is left of
the coarse image's misplacement after alignment. It is a random shift δ times the gradient G.
Both are measured on the coarse grid, where the difference between the images is

    R·hsi − H·msi = G·δ − H·d + noise.

A simulated pair is the case d = 0 and δ = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.disagreement.parallax import measure_parallax
from hsisr_cli.sensing.disagreement.transfer import DetailTransfer, fit_transfer
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.sensing.noise import NOISE_MARGIN, noise_edge
from hsisr_cli.sensing.resampling import gradients, smooth
from hsisr_cli.sensing.view import View

# In coarse pixels: the Gaussians between which the spatial scales lie, from the finest up.
SCALES = (0.7, 1.5, 4.0)
# In coarse pixels: the most that alignment leaves of a plain shift, and of a drift. Measured on
# simulated offsets, drifts and parallax. Whatever is beyond it is put down to d.
MOST_MISPLACEMENT, MOST_MISPLACEMENT_IN_A_DRIFT = 0.025, 0.08
# A squared difference counts as this many times the median one at most.
_OUTLIER = 12


@dataclass(frozen=True, eq=False)
class Disagreement:
    """In the MSI's units, over its s bands. Covariances are those of the coarse grid.

    Attributes:
        noise: (s, s), the covariance that the two images' noise gives the difference.
        parallax: How far the images' details lie apart at random, in coarse pixels on each axis.
        misplacement: The part of that which is δ.
        tolerated: (scales, s, s), the covariance that noise and δ give each spatial scale.
        own: (scales, s, s), the covariance of H·d at each spatial scale.
        transfer: What d does to the detail that is finer than a coarse pixel.
    """

    noise: Array
    parallax: float
    misplacement: float
    tolerated: Array
    own: Array
    transfer: DetailTransfer

    @property
    def exists(self) -> bool:
        return bool(self.misplacement or self.own.any())

    @property
    def own_share(self) -> float:
        """How much of the finest difference is d, from 0 to 1."""
        return _share(self.own[0], self.tolerated[0])


def measure_disagreement(views: Sequence[View], sensors: SensorModel) -> Disagreement:
    """From samples with no faults, whose two images the sensors' blur relates."""
    blur, weights = sensors.blur, sensors.weights
    noise = weights.T * sensors.hsi_noise**2 @ weights
    noise += np.diag(sensors.msi_noise**2) * np.sum(blur.weights**2)

    differences, slopes = [], []
    for each in views:
        difference = each.hsi @ weights + sensors.offset - each.colours
        differences.append(split_scales(difference, each.shared)[:, each.shared])
        slopes.append(coarse_gradients(each.filled, blur)[each.shared])
    scales, steps = np.concatenate(differences, 1), np.concatenate(slopes).reshape(-1, len(noise))
    count, shares = max(scales.shape[1], 1), _shares_of_white_noise()
    found, per_shift = _robust_covariances(scales), steps.T @ steps / count

    differ = _beyond(found[0], shares[0] * noise, count).any()
    parallax = measure_parallax(views, blur) if differ else 0
    drifts = sensors.warp is not None and sensors.warp.field is not None
    misplacement = min(parallax, MOST_MISPLACEMENT_IN_A_DRIFT if drifts else MOST_MISPLACEMENT)
    tolerated = shares[:, None, None] * (noise + misplacement**2 * per_shift)
    own = np.array([_beyond(*each) for each in zip(found, tolerated, count * shares, strict=True)])
    transfer = fit_transfer(views, sensors, noise, _share(own[0], tolerated[0]))
    return Disagreement(noise, parallax, misplacement, tolerated, own, transfer)


def split_scales(image: Array, valid: Mask) -> Array:
    """(scales, rows, cols, bands): a Laplacian pyramid, which sums to the image where ``valid``.

    Gaps are bridged by the broader scales.
    """
    if not valid.all():
        bridged = smooth(fill_gaps(np.where(valid[..., None], image, np.nan)), 1)
        image = np.where(valid[..., None], image, bridged)
    levels = [image, *(smooth(image, scale) for scale in SCALES), np.zeros_like(image)]
    return np.array([fine - broad for fine, broad in pairwise(levels)])


def coarse_gradients(msi: Array, blur: Blur) -> Array:
    """G, (rows, cols, 2, s): how the blurred image changes for a shift of one coarse pixel."""
    return np.stack([blur.degrade(step) for step in gradients(msi)], axis=2) * blur.ratio


def _robust_covariances(scales: Array) -> Array:
    """(scales, s, s) from (scales, pixels, s). What is left of a few faults has little say."""
    if not scales.shape[1]:
        return np.zeros((len(scales), scales.shape[2], scales.shape[2]))
    squares = np.sum(scales**2, axis=2, keepdims=True) + 1e-300
    most = _OUTLIER * np.median(squares, axis=1, keepdims=True)
    return np.asarray((scales * np.minimum(most / squares, 1)).mT @ scales / scales.shape[1])


def _share(part: Array, rest: Array) -> float:
    return float(np.trace(part) / np.trace(part + rest))


@cache
def _shares_of_white_noise() -> Array:
    """The variance that unit white noise has at each scale."""
    side = int(8 * SCALES[-1]) | 1
    impulse = np.zeros((side, side, 1))
    impulse[side // 2, side // 2] = 1
    return np.asarray(np.sum(split_scales(impulse, np.ones((side, side), bool)) ** 2, (1, 2, 3)))


def _beyond(covariance: Array, expected: Array, count: float) -> Array:
    """What a covariance of ``count`` independent samples holds beyond the expected one."""
    root = np.linalg.cholesky(expected)
    whiten = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whiten @ covariance @ whiten.T)
    excess = np.maximum(values - NOISE_MARGIN * noise_edge(count, len(values)), 0)
    return np.asarray(root @ vectors * excess @ vectors.T @ root.T)
