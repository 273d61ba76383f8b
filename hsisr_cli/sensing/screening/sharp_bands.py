"""Faults of the whole sharp image: a band from outside the coarse image's range, and a gamma."""

from collections.abc import Sequence

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.noise import estimate_hsi_noise, estimate_msi_noise
from hsisr_cli.sensing.regression import fit_mixtures
from hsisr_cli.sensing.screening.faults import FEWEST_PIXELS
from hsisr_cli.sensing.view import View, shared_rows

# A stray band leaves this share of its variance unexplained, and this many times the others' share.
STRAY_SHARE, STRAY_MULTIPLE = 0.1, 10
# Undoing a gamma must shrink the unexplained variance to this share, or to the second if hardly
# any is left, since that is then mostly noise.
GAMMA_GAIN, CLEAN_GAMMA_GAIN, CLEAN_SHARE = 0.5, 0.88, 0.02
LEAST_GAMMA, MOST_GAMMA = 1.25, 3.0


def linearised(msi: Array, gamma: float) -> Array:
    return msi if gamma == 1 else np.sign(msi) * np.abs(msi, dtype=np.float64) ** gamma


def stray_bands(views: Sequence[View]) -> Mask:
    """The sharp bands that no mixture of the coarse ones explains, though the others are."""
    features, colours = _tables(views)
    if len(colours) < FEWEST_PIXELS:
        return np.zeros(colours.shape[1], bool)
    share = _unexplained(features, colours)
    usual = np.sort(share)[(len(share) - 1) // 2]
    stray = (share > STRAY_SHARE) & (share > np.minimum(STRAY_MULTIPLE * usual, usual + 0.5))
    if stray.any():
        # In a band with little contrast, the two images' noise alone is a large share.
        weights = fit_mixtures(features, colours).slopes
        noise = estimate_msi_noise([view.msi for view in views]) ** 2
        noise *= np.sum(views[0].blur.weights ** 2)
        noise += estimate_hsi_noise(features) ** 2 @ weights**2
        stray &= share - 2 * noise / (colours.var(axis=0) + 1e-30) > STRAY_SHARE
    return np.asarray(stray)


def least_residual(views: Sequence[View], noise: Array) -> Array:
    """Per sharp band, the share of its spread that the best response, or the ``noise``, leaves."""
    features, colours = _tables(views)
    if len(colours) < FEWEST_PIXELS:
        return np.ones(colours.shape[1])
    fitted = np.sqrt(_unexplained(features, colours))
    return np.asarray(np.maximum(fitted, noise / (colours.std(axis=0) + 1e-30)))


def estimate_gamma(views: Sequence[View]) -> float:
    """The power that clearly makes the sharp image a mixture of the coarse bands, or else 1."""
    from scipy.optimize import minimize_scalar

    features = shared_rows(views, lambda view: view.bins)
    if len(features) < FEWEST_PIXELS:
        return 1.0

    def colours_of(view: View, gamma: float) -> Array:
        return view.colours if gamma == 1 else view.as_coarse(linearised(view.filled, gamma))

    def unexplained(gamma: float) -> float:
        colours = shared_rows(views, lambda view: colours_of(view, gamma))
        return float(np.mean(np.log(_unexplained(features, colours) + 1e-6)))

    as_given = unexplained(1)
    # The first step towards any gamma brings more than a tenth of the gain.
    needed = CLEAN_GAMMA_GAIN if as_given < np.log(CLEAN_SHARE / GAMMA_GAIN) else GAMMA_GAIN
    if unexplained(LEAST_GAMMA) > as_given + np.log(needed) / 10:
        return 1.0
    best = minimize_scalar(unexplained, bounds=(1, MOST_GAMMA), options={"xatol": 0.005})
    gain = CLEAN_GAMMA_GAIN if best.fun < np.log(CLEAN_SHARE) else GAMMA_GAIN
    clear = best.fun < as_given + np.log(gain) and LEAST_GAMMA < best.x < 0.99 * MOST_GAMMA
    return round(float(best.x), 2) if clear else 1.0


def _tables(views: Sequence[View]) -> tuple[Array, Array]:
    return shared_rows(views, lambda view: view.bins), shared_rows(views, lambda view: view.colours)


def _unexplained(features: Array, colours: Array) -> Array:
    errors = colours - fit_mixtures(features, colours)(features)
    return np.asarray(errors.var(axis=0) / (colours.var(axis=0) + 1e-30))
