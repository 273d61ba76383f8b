"""The standard error of each fused value.

The posterior gives the first three terms below. What happens inside a coarse pixel cannot be
observed, so their weights were fitted once, on simulations; docs/guided.md gives the coverage.
"""

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.solvers.adaptive.reduced import Reduced
from hsisr_cli.solvers.adaptive.regression import Regression

GUIDE_NOISE_WEIGHT = 1.15
BASIS_ERROR_WEIGHT = 0.85
# Per doubling of the resolution, in flat areas and per unit of texture.
UNSEEN_WEIGHT_FLAT = 0.2
UNSEEN_WEIGHT_TEXTURED = 1.9
# Real scenes vary by about this share of the signal in ways that neither image shows.
INVISIBLE_SHARE = 0.0056


def standard_error(reduced: Reduced, regression: Regression, cube: Array) -> Array:
    variance: Array = np.square(INVISIBLE_SHARE * cube)
    maps, spectra = zip(
        _guide_noise(reduced, regression),
        _basis_error(reduced, regression),
        _unseen_detail(reduced, regression),
        strict=True,
    )
    variance += np.concatenate(maps, axis=2) @ np.concatenate(spectra)
    return np.sqrt(variance, out=variance)


def _guide_noise(reduced: Reduced, regression: Regression) -> tuple[Array, Array]:
    """The noise left in the guide, carried into each band.

    Like the other terms, it returns (rows, cols, n) maps and the (n, S) variances they scale.
    """
    slopes = reduced.guide.slopes(regression.fine) @ reduced.basis.T
    return reduced.guide.variance, GUIDE_NOISE_WEIGHT * slopes**2


def _basis_error(reduced: Reduced, regression: Regression) -> tuple[Array, Array]:
    """The HSI's noise in the mean spectrum and the directions, worst for unusual spectra."""
    model = reduced.problem.spectra
    leverage = (1 + regression.fine**2 @ (1 / model.variances)) / model.count
    return leverage[..., None], BASIS_ERROR_WEIGHT * reduced.problem.hsi_noise[None] ** 2


def _unseen_detail(reduced: Reduced, regression: Regression) -> tuple[Array, Array]:
    """What the regression misses of a left-out coarse pixel, grown down to the fine scale."""
    guide, blur = reduced.guide, reduced.problem.blur
    guide_noise = guide.variance.mean(axis=(0, 1))
    covariance = reduced.basis * regression.unseen_variance @ reduced.basis.T
    cross = guide.response @ covariance
    revealed = np.linalg.solve(cross @ guide.response.T + np.diag(guide_noise), cross) * cross
    unguided = np.diag(covariance)
    guided = np.maximum(unguided - revealed.sum(axis=0), 0)

    detail = (guide.image - blur.interpolate(blur.degrade(guide.image))) ** 2
    texture = smooth(detail @ (1 / (detail.mean(axis=(0, 1)) + guide_noise)), 1)
    texture /= texture.mean() or 1
    growth = np.log2(max(blur.ratio, 2)) * (UNSEEN_WEIGHT_FLAT + UNSEEN_WEIGHT_TEXTURED * texture)
    share = reduced.trust.share[..., 0]
    return np.stack([growth * share, 1 - share], axis=2), np.array([guided, 2 * unguided])
