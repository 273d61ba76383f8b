"""The blur and the shift that make the degraded MSI most predictable from the HSI.

With Δ the difference between neighbouring coarse pixels and P the projection on the spectra's
leading directions, the blur H minimises the mean over the sharp bands of

    log ‖(I − P)·Δ·H·msi‖² / (noise(H) + disagreement · ‖Δ·H·msi‖²),

plus a prior on its width and a price for each further parameter. Parallax looks like more blur, and
inverting that would ring, so its variance is taken off the width. A result in the coarse image's
geometry keeps the parallax, so all of it is taken off. Otherwise a typical imager's width remains.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Indices
from hsisr_cli.sensing.blur import FWHM_PER_SIGMA, TYPICAL_SOFTNESS, Blur
from hsisr_cli.sensing.disagreement.model import measure_parallax
from hsisr_cli.sensing.regression import least_gain
from hsisr_cli.sensing.view import View, shared_rows

# In coarse pixels, as the FWHM of the Gaussian that softens a box. A width this far from the
# typical one costs as much as a parameter does; a box costs three quarters of one.
SOFTNESS_SPREAD = 0.35 * FWHM_PER_SIGMA
# In coarse pixels. Anything further is for the alignment to find.
LONGEST_REFINEMENT = 0.6
# In coarse pixels. From here on, parallax hides the blur's shape, and widens it noticeably.
CLEAR_PARALLAX = 0.04
# A coarse pixel shows only the mean shift of its fine pixels, so parallax blurs this many times
# more than it measures. Fitted on a real urban pair whose true blur is known.
BLUR_PER_PARALLAX = 3.3
# Under parallax, no blur is believed that leaves under 0.2 of the contrast at the Nyquist limit.
_SOFTEST = 0.48 * FWHM_PER_SIGMA
_NARROWEST, _WIDEST = 0.1, 3.9
_BLURS_REMEMBERED = 16


@dataclass(frozen=True)
class ShiftGuess:
    """The shift is ``expected`` unless the images clearly show another, ``near`` this one."""

    expected: tuple[float, float] = (0.0, 0.0)
    near: tuple[float, float] = (0.0, 0.0)


class _Family(NamedTuple):
    """Blurs of one shape.

    Attributes:
        widths: The typical ones, as FWHMs in coarse pixels.
        price: In parameters.
    """

    build: Callable[[Sequence[float]], Blur]
    widths: tuple[float, ...] = ()
    price: float = 0


class _Candidate(NamedTuple):
    blur: Blur
    widths: Array
    price: float


class _Mismatch:
    """What no response can explain of the degraded MSI, in units of its expected size.

    A wider kernel leaves less noise and less contrast, and would always seem to fit better, so
    the expected size shrinks with it.
    """

    def __init__(self, views: Sequence[View], signal: Array, msi_noise: Array, start: Blur) -> None:
        self._views, self._msi_noise = views, msi_noise
        self._first, self._second = _neighbours(views)
        self._basis = np.linalg.qr(self._contrasts(signal))[0]
        self.per_parameter = least_gain(1, len(signal))
        # Candidates are compared several times.
        self._measure = lru_cache(_BLURS_REMEMBERED)(self._measure_anew)
        self.calibrate(start)

    def calibrate(self, blur: Blur) -> None:
        """Take the level of disagreement from this blur."""
        unexplained, contrast, noise = self._measure(blur)
        self._disagreement = np.maximum(_mean_squares(unexplained) - noise, 0) / contrast

    def variances(self, blur: Blur) -> Array:
        """Of each band's mismatch."""
        return _mean_squares(self.residuals(blur)) + 1e-12

    def residuals(self, blur: Blur) -> Array:
        unexplained, contrast, noise = self._measure(blur)
        return np.asarray(unexplained / np.sqrt(noise + self._disagreement * contrast))

    def cost(self, candidate: _Candidate) -> float:
        return float(
            np.mean(np.log(self.variances(candidate.blur))) + self.per_parameter * candidate.price
        )

    def unexplained(self, blur: Blur) -> float:
        """The mean log of the share of the contrast that is left, which noise cannot lower."""
        unexplained, contrast, _ = self._measure(blur)
        return float(np.mean(np.log(_mean_squares(unexplained) / contrast + 1e-12)))

    def _contrasts(self, table: Array) -> Array:
        # Differences between neighbours ignore haze and lighting, which say nothing of the blur.
        return np.asarray(table.take(self._first, axis=0) - table.take(self._second, axis=0))

    def _measure_anew(self, blur: Blur) -> tuple[Array, Array, Array]:
        contrasts = self._contrasts(shared_rows(self._views, lambda v: blur.degrade(v.filled)))
        unexplained = contrasts - self._basis @ (self._basis.T @ contrasts)
        noise = self._msi_noise**2 * _contrast_noise_gain(blur)
        return unexplained, _mean_squares(contrasts) + noise, noise


def _neighbours(views: Sequence[View]) -> Indices:
    """(2, pairs): the `shared_rows` of the pixels that have an edge in common."""
    pairs, first = [], 0
    for mask in (view.shared for view in views):
        index = first + np.cumsum(mask).reshape(mask.shape) - 1
        for number, shared in ((index, mask), (index.T, mask.T)):
            both = shared[1:] & shared[:-1]
            pairs.append([number[1:][both], number[:-1][both]])
        first += int(mask.sum())
    return np.concatenate(pairs, axis=1)


def _mean_squares(table: Array) -> Array:
    return np.asarray(np.einsum("pb,pb->b", table, table) / len(table))


def _contrast_noise_gain(blur: Blur) -> float:
    """The variance of unit white noise in the difference of two neighbouring coarse pixels."""
    weights, step = blur.weights, blur.ratio
    shared = np.sum(weights[step:] * weights[:-step]) + np.sum(
        weights[:, step:] * weights[:, :-step]
    )
    return float(2 * np.sum(weights**2) - shared)


def estimate_blur(
    views: Sequence[View],
    leading: Array,
    msi_noise: Array,
    blur: Blur | None,
    shift: tuple[float, float] | ShiftGuess,
    *,
    in_coarse_geometry: bool = False,
) -> Blur:
    """Estimate the blur if it is None, and the shift if it is a guess.

    With no evidence the answer is a typical imager and the expected shift. The views are on
    blocks, and ``leading`` takes their spectra to the leading directions.
    """
    free, ratio = isinstance(shift, ShiftGuess), views[0].blur.ratio
    signal = shared_rows(views, lambda view: view.hsi @ leading)
    expected, near = (
        (shift.expected, shift.near) if isinstance(shift, ShiftGuess) else (shift, shift)
    )
    plain = (blur or Blur.typical(ratio)).shifted(expected)
    nothing_to_find = blur is not None and not free
    if nothing_to_find or _neighbours(views).shape[1] < 4 * signal.shape[1] + 8:
        return plain
    mismatch = _Mismatch(views, signal, msi_noise, plain.shifted(near))
    candidates: list[_Candidate] = []

    def best_with(families: Sequence[_Family]) -> _Candidate:
        still = [_fit(mismatch, family, expected, free_shift=False) for family in families]
        moved = [_fit(mismatch, family, near, free_shift=True) for family in families if free]
        # A blur that shows only noise matches the noise model too, so it must also explain more.
        bar = min(mismatch.unexplained(each.blur) for each in still) - mismatch.per_parameter
        candidates.extend([*still, *(c for c in moved if mismatch.unexplained(c.blur) < bar)])
        mismatch.calibrate(min(candidates, key=mismatch.cost).blur)
        return min(candidates, key=mismatch.cost)

    if blur is not None:
        return best_with([_Family(lambda _: plain)]).blur
    usual, unusual = _families(ratio)
    best = best_with(usual)
    parallax = measure_parallax(views, best.blur)
    if parallax < CLEAR_PARALLAX:
        return best_with(unusual).blur
    if not len(best.widths):
        return best.blur
    excess = (FWHM_PER_SIGMA * BLUR_PER_PARALLAX * parallax) ** 2
    least = _NARROWEST if in_coarse_geometry else min(best.widths[0], TYPICAL_SOFTNESS)
    width = ratio * np.sqrt(np.clip(best.widths[0] ** 2 - excess, least**2, _SOFTEST**2))
    return Blur.softened_box(ratio, (width, width)).shifted(best.blur.shift)


def _families(ratio: int) -> tuple[list[_Family], list[_Family]]:
    """The usual shapes, and those that are worth a try only if there is no parallax."""

    def gaussian(widths: Sequence[float]) -> Blur:
        return Blur.gaussian(ratio, ratio * widths[0])

    def softened_box(widths: Sequence[float]) -> Blur:
        return Blur.softened_box(ratio, (ratio * widths[0], ratio * widths[-1]))

    usual = [
        _Family(lambda _: Blur.box(ratio), price=(TYPICAL_SOFTNESS / SOFTNESS_SPREAD) ** 2),
        _Family(softened_box, (TYPICAL_SOFTNESS,), 0.5),
    ]
    others = [_Family(gaussian, (1,), 1), _Family(softened_box, (TYPICAL_SOFTNESS,) * 2, 3)]
    return usual, others


def _fit(
    mismatch: _Mismatch, family: _Family, shift: tuple[float, float], *, free_shift: bool
) -> _Candidate:
    from scipy.optimize import least_squares

    count = len(family.widths)
    ratio = family.build(family.widths).ratio

    def build(values: Array) -> Blur:
        moved = np.add(shift, ratio * (values[count:] - 2)) if free_shift else shift
        return family.build(values[:count].tolist()).shifted((moved[0], moved[1]))

    def unusualness(values: Array) -> Array:
        return (values[:count] - family.widths) / SOFTNESS_SPREAD

    def residuals(values: Array) -> Array:
        errors = mismatch.residuals(build(values)) / scale
        prior = np.sqrt(mismatch.per_parameter) * unusualness(values)
        return np.concatenate([errors.ravel() / np.sqrt(errors.size), prior])

    # Every value lies near 1 or 2, so that one relative step size suits them all.
    values = np.array([*family.widths, *([2, 2] if free_shift else [])], float)
    if len(values):
        scale, is_width = np.sqrt(mismatch.variances(build(values))), np.arange(len(values)) < count
        values = least_squares(
            residuals,
            values,
            bounds=(
                np.where(is_width, _NARROWEST, 2 - LONGEST_REFINEMENT),
                np.where(is_width, _WIDEST, 2 + LONGEST_REFINEMENT),
            ),
            diff_step=1e-3,
            xtol=1e-3,
            ftol=1e-4,
            max_nfev=15,
        ).x.round(3)
    blur = build(values)
    if free_shift:
        blur = blur.shifted((round(blur.shift[0], 3), round(blur.shift[1], 3)))
    price = family.price + float(np.sum(unusualness(values) ** 2)) + 2 * free_shift
    return _Candidate(blur, values[:count], price)
