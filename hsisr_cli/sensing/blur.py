"""The coarse sensor's spatial model: blur, shift and decimation."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.parallel.threads import cached_property
from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.resampling import (
    AxisFilter,
    BandedFilter,
    axis_filter,
    cubic_filter,
    cubic_weight,
    filter_axes,
)

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# In coarse pixels: up to this shift, a mirrored edge stands in well for the ground beyond it.
HARMLESS_SHIFT = 0.05
# In coarse pixels: the FWHM of the Gaussian that softens a typical imager's square detector. It
# leaves 0.41 of the contrast at the Nyquist frequency, where a box leaves 0.64.
TYPICAL_SOFTNESS = 0.3 * FWHM_PER_SIGMA

_Taps = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Blur:
    """The operator H that turns a fine image into a coarse one.

    Coarse pixel (i, j) covers the block of fine pixels from (ratio·i, ratio·j). Its value is the
    sum of ``kernel`` times the fine pixels, with the kernel centred on the centre of that block
    and the image mirrored at its edges. A ``shift`` of (1, 0) means that the coarse image shows
    the scene one fine pixel further down than the fine image does.
    """

    ratio: int
    kernel: Array
    name: str
    shift: tuple[float, float] = (0.0, 0.0)

    @classmethod
    @lru_cache(maxsize=8)
    def box(cls, ratio: int) -> "Blur":
        """The mean over disjoint blocks. Callers share one, and so the filters that it builds."""
        return cls(ratio, np.full((ratio, ratio), 1 / ratio**2), "box")

    @classmethod
    def gaussian(cls, ratio: int, fwhm: float | None = None) -> "Blur":
        """A Gaussian cut at 3σ, whose full width at half maximum is the ratio unless given."""
        fwhm = ratio if fwhm is None else fwhm
        sigma = fwhm / FWHM_PER_SIGMA
        side = 2 * math.ceil(3 * sigma) + ratio % 2
        squares = (np.arange(side) - (side - 1) / 2) ** 2
        taps = np.exp((squares.min() - squares) / (2 * sigma**2))
        return cls(ratio, np.outer(taps, taps) / taps.sum() ** 2, f"gaussian:{fwhm:g}")

    @classmethod
    def sized_gaussian(cls, ratio: int, size: int, sigma: float) -> "Blur":
        """MATLAB's fspecial("gaussian", size, sigma)."""
        squares = (np.arange(size) - (size - 1) / 2) ** 2
        taps = np.exp((squares.min() - squares) / (2 * sigma**2))
        return cls.from_kernel(ratio, np.outer(taps, taps), f"gaussian:size={size},sigma={sigma:g}")

    @classmethod
    def mtf(cls, ratio: int, gain: float) -> "Blur":
        """The Gaussian that leaves this share of the contrast at the coarse Nyquist frequency."""
        sigma = ratio * math.sqrt(-2 * math.log(gain)) / math.pi
        return replace(cls.gaussian(ratio, sigma * FWHM_PER_SIGMA), name=f"mtf:{gain:g}")

    @classmethod
    def lanczos(cls, ratio: int) -> "Blur":
        """Resizing with three lobes, as Pillow does it."""
        side = 6 * ratio + ratio % 2
        distances = (np.arange(side) - (side - 1) / 2) / ratio
        taps = np.sinc(distances) * np.sinc(distances / 3)
        return cls.from_kernel(ratio, np.outer(taps, taps), "lanczos")

    @classmethod
    def bicubic(cls, ratio: int) -> "Blur":
        """MATLAB's imresize(image, 1 / ratio): Keys' cubic kernel, widened by the ratio."""
        side = 4 * ratio + ratio % 2
        taps = cubic_weight((np.arange(side) - (side - 1) / 2) / ratio)
        return cls.from_kernel(ratio, np.outer(taps, taps), "bicubic")

    @classmethod
    def softened_box(cls, ratio: int, fwhm: tuple[float, float]) -> "Blur":
        """The mean over blocks, after a Gaussian of these widths down and across."""
        down, across = (
            np.convolve(np.ones(ratio), cls.gaussian(1, width).kernel.sum(axis=0)) for width in fwhm
        )
        name = f"box softened by {fwhm[0]:.2f} × {fwhm[1]:.2f}"
        return cls.from_kernel(ratio, np.outer(down, across), name)

    @classmethod
    def typical(cls, ratio: int) -> "Blur":
        """The prior for an unknown sensor: a square detector behind slightly soft optics."""
        return cls.softened_box(ratio, (ratio * TYPICAL_SOFTNESS,) * 2)

    @classmethod
    def from_kernel(cls, ratio: int, kernel: Array, name: str) -> "Blur":
        """Any table of weights, scaled to sum to one."""
        if kernel.ndim != 2 or not np.isfinite(kernel).all() or not kernel.sum() > 0:
            raise HsisrError(
                f"{name}: a blur kernel must be a table of finite numbers with a positive sum."
            )
        return cls(ratio, kernel.astype(np.float64) / kernel.sum(), name)

    def shifted(self, shift: tuple[float, float]) -> "Blur":
        """The same kernel, with this shift in fine pixels."""
        return replace(self, shift=(float(shift[0]), float(shift[1])))

    @cached_property
    def weights(self) -> Array:
        """The kernel with the shift applied, on a window that reaches equally past each side of
        the block. Its sides have the parity of the ratio, and are at least the ratio."""
        rows, cols = (
            _placement(side, self.ratio, shift)
            for side, shift in zip(self.kernel.shape, self.shift, strict=True)
        )
        return rows @ self.kernel @ cols.T

    @cached_property
    def is_block_mean(self) -> bool:
        """Whether H is the plain mean of each block, with no shift."""
        square = self.weights.shape == (self.ratio, self.ratio)
        return square and bool(np.allclose(self.weights, 1 / self.ratio**2, rtol=1e-9, atol=0))

    @property
    def reach(self) -> int:
        """How many fine pixels beyond its own block a coarse pixel sees."""
        return int(max(self.weights.shape) - self.ratio) // 2

    def looks_outside(self, shape: tuple[int, ...]) -> Mask:
        """The coarse pixels whose blocks the shift pushes past the edge of the fine image."""
        rows, cols = (
            np.abs(np.arange(side) - shift / self.ratio - (side - 1) / 2) - (side - 1) / 2
            for side, shift in zip(shape, self.shift, strict=False)
        )
        return np.asarray(np.maximum.outer(rows, cols) > HARMLESS_SHIFT)

    def degrade(self, fine: Array) -> Array:
        """H applied to a (rows, cols, ...) array whose sides are multiples of the ratio."""
        first, *others = self.separable_terms(fine.shape[0], fine.shape[1])
        return sum((filter_axes(fine, *term) for term in others), filter_axes(fine, *first))

    def slide(self, fine: Array | Mask) -> Array:
        """H without its decimation: a finite image blurred at every pixel, as (bands, rows, cols).

        The block is centred on the pixel or, for an even ratio, on its lower right corner.
        """
        planes = np.moveaxis(fine, 2, 0)
        first, *others = (_sliding(taps, fine.shape[:2])(planes) for taps in self._separable_taps)
        return sum(others, first)

    def adjoint(self, coarse: Array) -> Array:
        """The transpose of `degrade`."""
        terms = self.separable_terms(coarse.shape[0] * self.ratio, coarse.shape[1] * self.ratio)
        first, *others = ((rows.T, cols.T) for rows, cols in terms)
        return sum((filter_axes(coarse, *term) for term in others), filter_axes(coarse, *first))

    def interpolate(self, coarse: Array) -> Array:
        """Cubic convolution onto the fine grid, with each coarse sample where the sensor saw it.

        The kernel is that of Keys (1981), doi:10.1109/TASSP.1981.1163711.
        """
        rows, cols = map(cubic_filter, self.fine_positions(coarse.shape), coarse.shape[:2])
        return filter_axes(coarse, rows, cols)

    def degrade_interpolated(self, coarse: Array, seen_by: "Blur") -> Array:
        """``degrade(seen_by.interpolate(coarse))``, without forming the fine image."""
        first, *others = (
            filter_axes(coarse, *term) for term in _round_trip(self, seen_by, *coarse.shape[:2])
        )
        return sum(others, first)

    def fine_positions(self, coarse_shape: tuple[int, ...]) -> list[Array]:
        """Where the fine rows, and the fine columns, lie among the coarse ones."""
        return [
            (np.arange(side * self.ratio) + 0.5 + shift) / self.ratio - 0.5
            for side, shift in zip(coarse_shape[:2], self.shift, strict=True)
        ]

    def separable_terms(self, rows: int, cols: int) -> list[tuple[AxisFilter, AxisFilter]]:
        """H at this fine size, as a sum of (row filter, column filter), largest first."""
        return [
            (_decimation(down, self.ratio, rows), _decimation(across, self.ratio, cols))
            for down, across in self._separable_taps
        ]

    @cached_property
    def _separable_taps(self) -> list[tuple[_Taps, _Taps]]:
        left, values, right = np.linalg.svd(self.weights)
        signed_roots = np.sqrt(values) * np.where(left.sum(axis=0)[: len(values)] < 0, -1, 1)
        rank = np.count_nonzero(values > 1e-12 * values[0])
        return [
            (tuple(left[:, k] * signed_roots[k]), tuple(right[k] * signed_roots[k]))
            for k in range(rank)
        ]


@lru_cache(maxsize=4)
def _round_trip(blur: Blur, seen_by: Blur, rows: int, cols: int) -> list[tuple[AxisFilter, ...]]:
    down, across = map(cubic_filter, seen_by.fine_positions((rows, cols)), (rows, cols))
    terms = blur.separable_terms(down.shape[0], across.shape[0])
    return [(first @ down, second @ across) for first, second in terms]


@lru_cache(maxsize=32)
def _decimation(taps: _Taps, ratio: int, length: int) -> AxisFilter:
    """Cached: for a small window, building the matrix takes longer than applying it."""
    starts = np.arange(0, length, ratio) - (len(taps) - ratio) // 2
    return axis_filter(starts[:, None] + np.arange(len(taps)), np.array(taps), length)


@lru_cache(maxsize=32)
def _sliding(taps: tuple[_Taps, _Taps], shape: tuple[int, int]) -> BandedFilter:
    def along(taps: _Taps, length: int) -> AxisFilter:
        indices = np.arange(length)[:, None] + np.arange(len(taps)) - (len(taps) - 1) // 2
        return axis_filter(indices, np.array(taps, np.float32), length)

    return BandedFilter(*map(along, taps, shape))


def _placement(side: int, ratio: int, shift: float) -> Array:
    """The matrix that moves a kernel's taps by −shift onto whole pixels around the block."""
    positions = np.arange(side) + (ratio - side) / 2 - shift
    beyond = max(-positions[0], positions[-1] - (ratio - 1))
    reach = max(0, round(beyond) if positions[0].is_integer() else math.ceil(beyond) + 1)
    return cubic_weight(np.arange(-reach, ratio + reach)[:, None] - positions)
