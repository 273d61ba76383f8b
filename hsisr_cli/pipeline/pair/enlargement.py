"""Telling from an image's values that it was enlarged, from which pixels, and by which method.

Along each axis, an enlarged line is y = A·x, where A[i, j] = k((i + ½ − corner) / step − j − ½)
for a kernel k. A has more rows than columns, so y lies in a subspace, and even its noise does. The
step is the period at which the energy of y's differences rises and falls (A. C. Gallagher,
"Detection of linear and cubic interpolation in JPEG compressed images", 2005). The step, the corner
and the kernel are then those that leave least of y outside the subspace.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from hsisr_cli.raster import Array, Indices
from hsisr_cli.sensing.resampling import AxisFilter, axis_filter

NEAREST, SPLINE, B_SPLINE = "nearest-neighbour", "cubic spline", "B-spline"

_LEAST_STEP, _FEWEST_CELLS = 1.45, 5
# What a fit may leave, as a share of the energy of the lines' differences, and of what is left half
# a step away. White noise leaves at least 0.15 and about 1; rounding to 16 bits about 1e-4 of each.
_MOST_LEFT, _MOST_OF_OPPOSITE = 0.03, 0.3
# A share that only the smoothing and floating point leave.
_EXACT = 1e-6
# Only the cells beyond an edge need this, so it is too weak to bias the others.
_SMOOTHING = 1e-6
# The variogram at one pixel over that at two: 1 for white noise, and at most ½ once it is enlarged.
_ROUGHEST = 0.57
# In original pixels: the lag at which the autocorrelation of enlarged white noise falls to ½. It is
# 0.5 for nearest neighbours, 0.62 for cubic and 0.72 for bilinear. Too wide a step costs least.
_HALF_WIDTH = 0.58
_WIDEST_STEP = 64
# Neighbours in white noise correlate less than this; a spline's coefficients for it, by −0.5.
_WHITE = 0.18
# The noise is what the leading principal components leave, which takes enough bands.
_FEWEST_BANDS_FOR_NOISE, _MOST_SIGNAL_COMPONENTS = 12, 16
# Of the finest band's figure: how often a repeated band changes twice in a row, and how rough an
# interpolated one is. Doubling leaves a roughness of 0.2 to 0.5; real bands differ by up to 0.7.
_SELDOM_TWICE, _SMOOTHER = 0.3, 0.56
# Interpolation by 2 is told from that by about this step, which is then measured.
_WIDE_STEP, _BENDING_OF_WIDE_STEPS = 6, 6


def _keys(x: Array, a: float) -> Array:
    near, far = ((a + 2) * x - a - 3) * x * x + 1, a * (((x - 5) * x + 8) * x - 4)
    return np.where(x <= 1, near, np.where(x < 2, far, 0))


def _lanczos(x: Array, lobes: int) -> Array:
    return np.asarray(np.sinc(x) * np.sinc(x / lobes) * (x < lobes))


def _b_spline(x: Array) -> Array:
    return np.asarray((np.maximum(2 - x, 0) ** 3 - 4 * np.maximum(1 - x, 0) ** 3) / 6)


# Of the distance in cells, and the step. GDAL, Pillow and MATLAB take the first cubic, OpenCV and
# PyTorch the second.
KERNELS: dict[str, Callable[[Array, float], Array]] = {
    "average": lambda x, step: np.clip((step + 1) / 2 - x * step, 0, 1),
    "bilinear": lambda x, _: np.maximum(1 - x, 0),
    "cubic": lambda x, _: _keys(x, -0.5),
    "sharp cubic": lambda x, _: _keys(x, -0.75),
    SPLINE: lambda x, _: _b_spline(x),
    "Lanczos": lambda x, _: _lanczos(x, 3),
    "wide Lanczos": lambda x, _: _lanczos(x, 4),
}
REACH = 4


class Lattice(NamedTuple):
    """Along one axis: the original's cell j spans corner + step·j to corner + step·(j + 1)."""

    method: str
    step: float
    corner: float

    def cells_at(self, places: Array) -> Array:
        """Fractional indices, which are whole at the cells' centres."""
        return (places - self.corner) / self.step - 0.5

    def centres(self, cells: Array) -> Array:
        return self.corner + self.step * (cells + 0.5)


class Interpolation:
    """The enlargement of a lattice to the pixels from ``first`` up to ``last``, and its inverse."""

    def __init__(self, lattice: Lattice, first: int, last: int) -> None:
        cells = lattice.cells_at(np.arange(first, last) + 0.5)
        self._lattice, self._origin = lattice, math.floor(cells[0]) - REACH
        self._count = math.floor(cells[-1]) + REACH + 2 - self._origin
        self.matrix = self.at(cells)

    def at(self, cells: Array) -> AxisFilter:
        """The matrix that gives the values at fractional cells from the coefficients."""
        taps = np.floor(cells).astype(np.intp)[:, None] + np.arange(1 - REACH, REACH + 1)
        method, step, _ = self._lattice
        kernel = KERNELS[SPLINE if method == B_SPLINE else method]
        weights = kernel(np.abs(cells[:, None] - taps), step)
        return axis_filter(taps - self._origin, weights / weights.sum(1)[:, None], self._count)

    def inverse(self, cells: Array) -> Array:
        """The matrix that gives the original values of these whole cells from the pixels."""
        coefficients = self.solve(self.matrix.T.toarray())
        if self._lattice.method == B_SPLINE:
            return np.asarray(coefficients.take(cells.astype(int) - self._origin, 0, mode="clip"))
        return np.asarray(self.at(cells) @ coefficients)

    def solve(self, projected: Array) -> Array:
        """(AᵀA + λ·DᵀD)⁻¹·projected, where D takes the differences of neighbouring cells."""
        from scipy.linalg import solveh_banded

        normal = self.matrix.T @ self.matrix
        bands = np.array([np.pad(normal.diagonal(k), (0, k)) for k in range(2 * REACH)])
        bands[0] += _SMOOTHING * np.pad(np.full(self._count - 2, 2.0), 1, constant_values=1)
        bands[1, :-1] -= _SMOOTHING
        return np.asarray(solveh_banded(bands, projected, lower=True))


def find_lattice(values: Array, components: Array) -> Lattice | None:
    """From (length, lines, count) arrays: of the image's ``values``, and of ``components`` of like
    strength, some of which hold little but noise."""
    repeats = _find_repeats(values.reshape(len(values), -1))
    if repeats and repeats.step > 1.99:
        return repeats
    # Cells of three pixels, with a blend of two cells in one of them, repeat like those of 1.5.
    blends = _find_interpolation(components.reshape(len(values), -1))
    if blends and blends.method == SPLINE:
        blends = _which_spline(blends, values)
    return repeats if repeats and not (blends and blends.step > 1.5 * repeats.step) else blends


def apparent_step(components: Array) -> float:
    """About how many pixels one original pixel spans, by the (length, lines, count) component whose
    autocorrelation is narrowest. That one is mostly noise, which was white before the enlargement.

    It is 1 if any component still varies from one pixel to the next.
    """
    lags = np.arange(1, min(len(components) // 3, _WIDEST_STEP))
    semivariances = np.array(
        [np.mean((components[lag:] - components[:-lag]) ** 2, axis=(0, 1)) / 2 for lag in lags]
    )
    if (semivariances[0] > _ROUGHEST * semivariances[1]).any():
        return 1
    shares = np.maximum.accumulate(semivariances / components.var(axis=(0, 1))).max(axis=1)
    return float(np.interp(0.5, shares, lags)) / _HALF_WIDTH if shares[-1] > 0.5 else 1


def steps_of_bands(values: Array) -> Indices:
    """About how many pixels one original pixel spans in each band of (length, lines, bands) values,
    as against the finest band.

    Repeated pixels never change twice in a row. Interpolated ones lack the highest frequencies, and
    the wider the step, the weaker are their second differences beside their first.
    """
    changes = np.diff(values, axis=0) != 0
    often = changes.mean(axis=(0, 1)) + 1e-9
    twice = (changes[1:] & changes[:-1]).mean(axis=(0, 1)) / often
    is_repeated = (twice < _SELDOM_TWICE * twice.max()) & (often > 1 / _WIDEST_STEP)
    first, second, fourth = (
        np.mean(np.diff(values.astype(np.float64), order, axis=0) ** 2, axis=(0, 1)) + 1e-60
        for order in (1, 2, 4)
    )
    roughness, bending = fourth / second, second / first
    is_smooth = roughness < _SMOOTHER * roughness[~is_repeated].max()
    usual = np.median(bending[~is_repeated & ~is_smooth])
    interpolated = np.where(usual > _BENDING_OF_WIDE_STEPS * bending, _WIDE_STEP, 2)
    repeated = np.round(often[np.argmax(twice)] / often).astype(np.intp)
    return np.where(is_repeated, repeated, np.where(is_smooth, interpolated, 1))


def _which_spline(lattice: Lattice, values: Array) -> Lattice:
    """A spline through the values (SciPy) and a B-spline over them (GDAL) span one subspace. The
    coefficients of the second are the values, so their noise is white; those of the first ring.

    In doubt it is the first: that error adds a blur, which is estimated later with the sensor's.
    """
    if values.shape[2] < _FEWEST_BANDS_FOR_NOISE:
        return lattice
    smoothing, length = lattice._replace(method=B_SPLINE), len(values)
    first, last = np.round(lattice.cells_at(np.array([0, length])))
    inverse = Interpolation(smoothing, 0, length).inverse(np.arange(first + 2, last - 1))
    cells = np.tensordot(inverse, values - values.mean(axis=(0, 1)), 1)
    directions = np.linalg.svd(cells.reshape(-1, cells.shape[2]), full_matrices=False)[2]
    signal = directions[: min(len(directions) // 2, _MOST_SIGNAL_COMPONENTS)]
    noise = cells - cells @ signal.T @ signal
    neighbours = np.mean(noise[1:] * noise[:-1], axis=(0, 1)) / (noise.var(axis=(0, 1)) + 1e-60)
    return smoothing if abs(np.median(neighbours)) < _WHITE else lattice


def _find_repeats(lines: Array) -> Lattice | None:
    edges = np.flatnonzero((lines[1:] != lines[:-1]).any(axis=1)) + 1
    if len(edges) < _FEWEST_CELLS - 1:
        return None
    runs = np.diff(edges)
    # Longer runs are neighbours that happen to be equal.
    cells = np.cumsum([0, *np.round(runs / runs[runs <= runs.min() + 1].mean())])
    step, corner = np.polyfit(cells, edges, 1).tolist()
    is_even = np.ptp(edges - step * cells) < 1.25 and len(edges) > 0.7 * cells[-1]
    return Lattice(NEAREST, step, corner) if step >= _LEAST_STEP and is_even else None


def _find_interpolation(lines: Array) -> Lattice | None:
    fits = [fit for step in _likely_steps(lines) if (fit := _fit(lines, step))]
    if not fits:
        return None
    # A cell's halves fit whatever it fits, so the widest of the good ones is the original.
    good = 10 * min(left for left, _ in fits) + _EXACT
    return max((lattice for left, lattice in fits if left <= good), key=lambda each: each.step)


def _fit(lines: Array, step: float) -> tuple[float, Lattice] | None:
    """The share of the differences that a lattice of about this step leaves, if one fits."""
    # Programs differ in what they do at an image's edge.
    trim = min(math.ceil(2.5 * step), len(lines) // 5)
    inner = lines[trim:-trim]
    left = cache(lambda lattice: float(np.mean(_residuals(inner, lattice) ** 2)))

    def opposite(lattice: Lattice) -> Lattice:
        return lattice._replace(corner=lattice.corner + lattice.step / 2)

    corners = np.arange(4) * step / 4
    best = min((Lattice(method, step, at) for method in KERNELS for at in corners), key=left)
    if left(best) > 0.7 * left(opposite(best)):
        return None
    near = _refined(inner, best)
    others = sorted((near._replace(method=method) for method in KERNELS), key=left)
    found = min(near, *(_refined(inner, guess) for guess in others[:2]), key=left)
    # Doubling by either spans one subspace. The cubic, if wrong, only adds a blur.
    cubic = found._replace(method="cubic")
    if found.method == "bilinear" and left(cubic) < 2 * left(found):
        found = cubic
    share = left(found) / np.mean(np.diff(inner, axis=0) ** 2)
    # Lines that are merely smooth fit as well half a step away.
    if share > _MOST_LEFT or left(found) > _MOST_OF_OPPOSITE * left(opposite(found)):
        return None
    return float(share), found._replace(corner=found.corner + trim)


def tidied(lattice: Lattice, measured: range, length: int) -> tuple[Lattice, bool]:
    """A lattice of round numbers, if one agrees with it over the pixels that it was measured on.

    Also whether its first and last centres are those of the image's ``length`` pixels, as SciPy's
    `zoom` lays them. The original then covered the same ground, and the image is stretched.
    """
    # In pixels. Repeats show an edge only to the nearest pixel.
    slack = 0.3 if lattice.method == NEAREST else 0.02
    ends = np.array([measured.start, measured.stop], float)
    middle = float(lattice.cells_at(ends).mean() + 0.5)

    def with_step(step: float) -> Lattice:
        corner = ends.mean() - step * middle
        near = round(2 * corner) / 2
        corner = near if abs(near - corner) < slack / 4 else corner
        return Lattice(lattice.method, step, float(corner))

    stretch = (length - 1) / max(1, round((length - 1) / lattice.step))
    stretched = Lattice(lattice.method, stretch, (1 - stretch) / 2)
    for tidy in (
        with_step(round(lattice.step)),
        Lattice(lattice.method, length / round(length / lattice.step), 0),
        stretched,
        with_step(float(Fraction(lattice.step).limit_denominator(10))),
    ):
        apart = tidy.cells_at(ends) - lattice.cells_at(ends)
        if np.abs(apart - round(apart[0])).max() * lattice.step < slack:
            return tidy, tidy is stretched
    return lattice, False


def _likely_steps(lines: Array) -> list[float]:
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    # A step of two leaves no rhythm if its pixels lie evenly around the centres.
    length, found = len(lines), [0.5]
    frequencies = np.fft.rfftfreq(32 * length)
    # Low orders survive rounding to integers, and high ones show the smoothest kernels.
    for order in (4, 2, 1):
        energy = np.mean(np.diff(lines, order, axis=0) ** 2, axis=1)
        # In logarithms, so that a few strong edges do not set the period.
        energy = np.log(energy + 0.01 * np.median(energy) + 1e-30)
        energy -= gaussian_filter1d(energy, length / 10)
        size = np.abs(np.fft.rfft(energy * np.hanning(len(energy)), 32 * length))
        size *= frequencies >= _FEWEST_CELLS / length
        is_peak = (size == maximum_filter1d(size, 65)) & (size > 0.5 * size.max())
        # The lowest of equally strong harmonics, and the strongest.
        for peak in (*frequencies[is_peak][:2], frequencies[np.argmax(size)]):
            # A step under two pixels shows at its alias.
            for frequency in (peak, 1 - peak):
                is_new = np.abs(np.subtract(found, frequency)).min() * length > 0.1
                if is_new and 0 < frequency <= 1 / _LEAST_STEP:
                    found.append(float(frequency))
    return [1 / frequency for frequency in found]


def _residuals(lines: Array, lattice: Lattice) -> Array:
    enlarging = Interpolation(lattice, 0, len(lines))
    return np.asarray(lines - enlarging.matrix @ enlarging.solve(enlarging.matrix.T @ lines))


def _refined(lines: Array, guess: Lattice) -> Lattice:
    """By Gauss–Newton steps in how far the lattice moves at each end of the lines."""

    def moved(moves: Array) -> Lattice:
        start, end = moves.tolist()
        scale = 1 + (end - start) / len(lines)
        return Lattice(guess.method, guess.step * scale, start + guess.corner * scale)

    moves, nudge = np.zeros(2), 1e-4
    for _ in range(8):
        here, *nudged = (
            _residuals(lines, moved(moves + by)).ravel() for by in nudge * np.eye(3, 2, -1)
        )
        slopes = (np.array(nudged) - here) / nudge
        step = np.linalg.lstsq(slopes @ slopes.T, -slopes @ here)[0]
        moves += np.clip(step, -guess.step / 8, guess.step / 8)
        if np.abs(step).max() < 1e-3:
            break
    return moved(moves)
