"""The disagreement between two real images, as terms of the observation model.

With X the scene, H the blur and R the response (with its gain and offset),

    msi = R·X + d + noise
    hsi = H·X + e + noise

d is what only the sharp image shows: its date, view, haze and tone curve. e is what resampling and
misplacement have left in the cube: that of `cube_error`, and a random shift δ times the gradient G.
Both are measured on the coarse grid, where the difference between the images is

    R·hsi − H·msi = R·e − H·d + noise.

A simulated pair is the case d = 0 and e = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.disagreement.cube_error import CubeError, measure_cube_error
from hsisr_cli.sensing.disagreement.transfer import DetailTransfer, fit_transfer
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.model import Pair, SensorModel
from hsisr_cli.sensing.noise import NOISE_MARGIN, noise_edge
from hsisr_cli.sensing.regression import regress, residuals, whitener
from hsisr_cli.sensing.resampling import gradients, smooth
from hsisr_cli.sensing.view import View, shared_rows

# In coarse pixels: the Gaussians between which the spatial scales lie, from the finest up.
SCALES = (0.7, 1.5, 4.0)
# The power of the images' difference at the middle scales, over that at the finest. A sharp image's
# own light and haze make it 0.5 to 6, and misplacement alone 0.2 to 0.5. Across this range, the
# measured parallax goes from all δ to none.
BROAD_DIFFERENCES = 0.42, 0.53
# A squared difference counts as this many times the median one at most.
_OUTLIER = 12
_COMPONENTS, _FEWEST_PIXELS, _REWEIGHTINGS = 8, 64, 4


@dataclass(frozen=True, eq=False)
class Disagreement:
    """In the MSI's units, over its s bands. Covariances are those of the coarse grid.

    Attributes:
        noise: (s, s), the covariance that the two images' noise gives the difference.
        parallax: How far the images' details lie apart at random, in coarse pixels on each axis.
        misplacement: The part of that which is put down to the cube, as δ.
        cube_error: None if there is none, or if the result is to be in the cube's own geometry.
        tolerated: (scales, s, s), the covariance that noise and δ give each spatial scale.
        own: (scales, s, s), the covariance of H·d at each spatial scale.
        transfer: What d does to the detail that is finer than a coarse pixel.
    """

    noise: Array
    parallax: float
    misplacement: float
    cube_error: CubeError | None
    tolerated: Array
    own: Array
    transfer: DetailTransfer

    @property
    def exists(self) -> bool:
        return bool(self.cube_error or self.own.any())

    @property
    def own_share(self) -> float:
        """How much of the finest difference is d, from 0 to 1."""
        return _share(self.own[0], self.tolerated[0])


def measure_disagreement(
    views: Sequence[View], sensors: SensorModel, *, in_coarse_geometry: bool = False
) -> Disagreement:
    """From views on blocks, with no faults."""
    blur, weights, shares = sensors.blur, sensors.weights, _shares_of_white_noise()
    noise = weights.T * sensors.hsi_noise**2 @ weights
    noise += np.diag(sensors.msi_noise**2) * np.sum(blur.weights**2)
    count = max(sum(int(view.shared.sum()) for view in views), 1)

    def covariances(views: Sequence[View]) -> Array:
        differences = (view.hsi @ weights + sensors.offset - view.colours for view in views)
        masks = (view.shared for view in views)
        scales = [
            split_scales(x, mask)[:, mask] for x, mask in zip(differences, masks, strict=True)
        ]
        return _robust_covariances(np.concatenate(scales, axis=1))

    found, tolerated = covariances(views), shares[:, None, None] * noise
    parallax, misplacement, error = 0.0, 0.0, None
    if _beyond(found[0], tolerated[0], count).any():
        parallax = measure_parallax(views, blur)
        if not in_coarse_geometry and (error := measure_cube_error(views, sensors.hsi_noise)):
            broad = np.trace(found[1] + found[2]) / np.trace(found[0])
            misplacement = parallax * float(np.interp(broad, BROAD_DIFFERENCES, (1, 0)))
            cubes = (v.hsi - error.estimate(v.hsi, v.colours, v.measured, blur) for v in views)
            views = [v.of_images(Pair(hsi, v.msi)) for v, hsi in zip(views, cubes, strict=True)]
            found = covariances(views)
    if misplacement:
        steps = shared_rows(views, lambda view: coarse_gradients(view.filled, blur))
        steps = misplacement * steps.reshape(-1, len(noise))
        tolerated = tolerated + shares[:, None, None] * (steps.T @ steps) / count
    own = np.array(list(map(_beyond, found, tolerated, count * shares)))
    transfer = fit_transfer(views, sensors, noise, _share(own[0], tolerated[0]))
    return Disagreement(noise, parallax, misplacement, error, tolerated, own, transfer)


def coarse_gradients(msi: Array, blur: Blur) -> Array:
    """G, (rows, cols, 2, s): how the blurred image changes for a shift of one coarse pixel."""
    return np.stack([blur.degrade(step) for step in gradients(msi)], axis=2) * blur.ratio


def split_scales(image: Array, valid: Mask) -> Array:
    """(scales, rows, cols, bands): a Laplacian pyramid, which sums to the image where ``valid``.

    Gaps are bridged by the broader scales.
    """
    if not valid.all():
        bridged = smooth(fill_gaps(np.where(valid[..., None], image, np.nan)), 1)
        image = np.where(valid[..., None], image, bridged)
    levels = [image, *(smooth(image, scale) for scale in SCALES), np.zeros_like(image)]
    return np.array([fine - broad for fine, broad in pairwise(levels)])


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


def measure_parallax(views: Sequence[View], blur: Blur) -> float:
    """The standard deviation of δ along each axis, in coarse pixels, for views on blocks.

    A small shift δ changes a coarse pixel by G·δ, where G is the gradient of the blurred sharp
    image. Other lighting changes it in proportion to its own detail y. So the squared errors e² of
    a regression between the images are fitted by

        E[e²] = a + δ²·‖G‖² + c·y²,    a, δ², c ≥ 0.
    """
    spectra = shared_rows(views, lambda view: view.detail(view.bins))
    if len(spectra) < _FEWEST_PIXELS:
        return 0.0

    def detail_and_slopes(view: View) -> Array:
        brightness = view.filled.mean(axis=2, keepdims=True)
        seen = blur.degrade(np.dstack([brightness, *gradients(brightness)]))
        return np.dstack([view.detail(seen[..., :1]), blur.ratio * seen[..., 1:]])

    seen, slopes = np.split(shared_rows(views, detail_and_slopes), [1], axis=1)
    errors = residuals(spectra @ whitener(spectra, _COMPONENTS, 1e-8), seen)
    design = np.column_stack([np.ones(len(seen)), np.sum(slopes**2, 1), (seen - errors / 2) ** 2])
    sizes, weights = design.mean(axis=0) + 1e-300, np.ones(len(seen))
    squares, usual = errors**2, np.mean(errors**2) + 1e-150
    for _ in range(_REWEIGHTINGS):
        fit = regress(design / sizes, squares, weights=weights, penalty=1e-9, nonnegative=True)
        weights = (fit(design / sizes)[:, 0] / usual + 0.1) ** -2
    return float(np.sqrt(fit.slopes[1, 0] / sizes[1]))
