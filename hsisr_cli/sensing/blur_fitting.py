"""The blur and the shift that make the degraded MSI most predictable from the HSI."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.overlap import Overlap

# How much a further parameter must raise twice the log likelihood: about 3.5 standard errors.
EVIDENCE_PER_PARAMETER = 12
# Real sensors' errors are not independent, so it must also remove this share of the mismatch.
SHARE_PER_PARAMETER = 0.04
# Parallax looks like blur, but leaves more than that blur explains. Inverting it would ring, so a
# wider blur must shrink the disagreement by this factor.
WIDENING_GAIN = 1.5
# In coarse pixels. Anything further is for the alignment to find.
LONGEST_REFINEMENT = 0.6


@dataclass(frozen=True)
class ShiftGuess:
    """The shift is ``expected`` unless the images clearly show another, ``near`` this one."""

    expected: tuple[float, float] = (0.0, 0.0)
    near: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class _Family:
    """Blurs of one shape. Their widths are in coarse pixels."""

    build: Callable[[Sequence[float]], Blur]
    widths: tuple[float, ...] = ()


class _Mismatch:
    """What no response can explain of the degraded MSI, in units of its expected size.

    A wider kernel leaves less noise and less contrast, and would always seem to fit better, so
    the expected size shrinks with it.
    """

    def __init__(self, overlap: Overlap, signal: Array, msi_noise: Array, start: Blur) -> None:
        self._overlap, self._msi_noise = overlap, msi_noise
        self._first, self._second = overlap.neighbours()
        self._basis = np.linalg.qr(self._contrasts(signal))[0]
        self.calibrate(start)

    def calibrate(self, blur: Blur) -> None:
        """Take the level of disagreement from this blur."""
        unexplained, contrast, noise = self._measure(blur)
        self._disagreement = np.maximum(np.mean(unexplained**2, axis=0) - noise, 0) / contrast

    def disagreeing_bands(self, blur: Blur) -> float:
        """The number of bands, each counted by how far its mismatch is more than noise."""
        _, contrast, noise = self._measure(blur)
        disagreement = self._disagreement * contrast
        return float(np.sum(disagreement / (disagreement + noise)))

    def residuals(self, blur: Blur) -> Array:
        unexplained, contrast, noise = self._measure(blur)
        return np.ravel(unexplained / np.sqrt(noise + self._disagreement * contrast))

    def deviance(self, blur: Blur) -> float:
        """Twice the negative log likelihood, up to a constant."""
        squares = self.residuals(blur).reshape(len(self._basis), -1) ** 2
        return self._deviance(squares.mean(axis=0))

    def unexplained(self, blur: Blur) -> float:
        """The same for the share of the contrast left over, which no blur can lower with noise."""
        unexplained, contrast, _ = self._measure(blur)
        return self._deviance(np.mean(unexplained**2, axis=0) / contrast)

    def _deviance(self, variances: Array) -> float:
        freedom = len(self._overlap.spectra) - self._basis.shape[1]
        return float(freedom * np.log(variances + 1e-12).sum())

    def _contrasts(self, table: Array) -> Array:
        # Differences between neighbours ignore haze and lighting, which say nothing of the blur.
        return np.asarray(table[self._first] - table[self._second])

    def _measure(self, blur: Blur) -> tuple[Array, Array, Array]:
        contrasts = self._contrasts(self._overlap.colours(blur))
        unexplained = contrasts - self._basis @ (self._basis.T @ contrasts)
        noise = self._msi_noise**2 * _contrast_noise_gain(blur)
        return unexplained, np.mean(contrasts**2, axis=0) + noise, noise


def _contrast_noise_gain(blur: Blur) -> float:
    """The variance of unit white noise in the difference of two neighbouring coarse pixels."""
    weights, step = blur.weights, blur.ratio
    shared = np.sum(weights[step:] * weights[:-step]) + np.sum(
        weights[:, step:] * weights[:, :-step]
    )
    return float(2 * np.sum(weights**2) - shared)


def estimate_blur(
    overlap: Overlap,
    signal: Array,
    msi_noise: Array,
    blur: Blur | None,
    shift: tuple[float, float] | ShiftGuess,
) -> Blur:
    """Estimate the blur if it is None, and the shift if it is a guess. Simpler answers win ties.

    ``signal`` holds the overlap's spectra in their leading directions.
    """
    free = isinstance(shift, ShiftGuess)
    expected, near = (
        (shift.expected, shift.near) if isinstance(shift, ShiftGuess) else (shift, shift)
    )
    plain = (blur or Blur.box(overlap.ratio)).shifted(expected)
    nothing_to_find = blur is not None and not free
    if nothing_to_find or overlap.neighbours().shape[1] < 4 * signal.shape[1] + 8:
        return plain
    mismatch = _Mismatch(overlap, signal, msi_noise, plain.shifted(near))
    candidates: list[tuple[Blur, int]] = []
    for family in [_Family(lambda _: plain)] if blur else _families(overlap.ratio):
        if free:
            moved = _fit(mismatch, family, near, free_shift=True)
            candidates.append((moved, len(family.widths) + 2))
        still = _fit(mismatch, family, plain.shift, free_shift=False)
        candidates.append((still, len(family.widths)))
    # A blur that shows only noise matches the noise model too, so it must also explain more.
    bar = mismatch.unexplained(plain) - EVIDENCE_PER_PARAMETER * len(msi_noise) ** 0.5
    candidates = [(plain, 0), *(c for c in candidates if mismatch.unexplained(c[0]) < bar)]
    mismatch.calibrate(min((found for found, _ in candidates), key=mismatch.deviance))
    cost = max(EVIDENCE_PER_PARAMETER, SHARE_PER_PARAMETER * len(signal) * len(msi_noise))
    doubt = len(signal) * np.log(WIDENING_GAIN) * mismatch.disagreeing_bands(plain)

    def score(found: tuple[Blur, int]) -> float:
        widened = found[0].name != plain.name
        return float(mismatch.deviance(found[0]) + cost * found[1] + doubt * widened)

    return min(candidates, key=score)[0]


def _families(ratio: int) -> list[_Family]:
    def gaussian(widths: Sequence[float]) -> Blur:
        return Blur.gaussian(ratio, ratio * widths[0])

    def softened_box(widths: Sequence[float]) -> Blur:
        return Blur.softened_box(ratio, (ratio * widths[0], ratio * widths[1]))

    return [
        _Family(lambda _: Blur.box(ratio)),
        _Family(gaussian, (1,)),
        _Family(softened_box, (0.6, 0.6)),
    ]


def _fit(
    mismatch: _Mismatch, family: _Family, shift: tuple[float, float], *, free_shift: bool
) -> Blur:
    from scipy.optimize import least_squares

    count = len(family.widths)
    ratio = family.build(family.widths).ratio

    def build(values: Sequence[float]) -> Blur:
        moved = np.add(shift, ratio * (np.asarray(values[count:]) - 2)) if free_shift else shift
        return family.build(values[:count]).shifted((moved[0], moved[1]))

    # Every value lies near 1 or 2, so that one relative step size suits them all.
    start = [*family.widths, *([2, 2] if free_shift else [])]
    if not start:
        return build(start)
    is_width = np.arange(len(start)) < count
    found = least_squares(
        lambda values: mismatch.residuals(build(values)),
        start,
        bounds=(
            np.where(is_width, 0.1, 2 - LONGEST_REFINEMENT),
            np.where(is_width, 3.9, 2 + LONGEST_REFINEMENT),
        ),
        diff_step=1e-3,
        xtol=1e-3,
        ftol=1e-5,
        max_nfev=15,
    )
    blur = build(np.round(found.x, 3))
    return blur.shifted((round(blur.shift[0], 3), round(blur.shift[1], 3))) if free_shift else blur
