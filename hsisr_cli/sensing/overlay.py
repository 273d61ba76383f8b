"""A coarse image as it was delivered, laid on a sharp one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.parallel.threads import cached_property
from hsisr_cli.raster import Array
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.resampling import (
    T,
    cubic_filter,
    filter_axes,
    linear_filter,
    nearest,
    pixel_indices,
    sample,
)

_INVERSION_STEPS = 3


@dataclass(frozen=True, eq=False)
class Overlay:
    """Where the pixels of a coarse window lie on a sharp window.

    Attributes:
        centres: (rows, cols, 2), each coarse pixel's middle as an index into the sharp window.
        fine_shape: The sharp window's rows and columns.
    """

    centres: Array
    fine_shape: tuple[int, int]
    ratio: int

    @classmethod
    def of_blocks(cls, coarse_shape: tuple[int, ...], ratio: int) -> "Overlay":
        """Each coarse pixel on its own block of the sharp window."""
        rows, cols = coarse_shape[:2]
        return cls(block_centres(coarse_shape, ratio), (rows * ratio, cols * ratio), ratio)

    @cached_property
    def is_blocks(self) -> bool:
        blocks = Overlay.of_blocks(self.centres.shape, self.ratio)
        return blocks.fine_shape == self.fine_shape and np.array_equal(blocks.centres, self.centres)

    def displaced(self, shifts: Array) -> "Overlay":
        """For a coarse image that shows the scene this many fine pixels further (down, across)."""
        return Overlay(self.centres - shifts, self.fine_shape, self.ratio)

    @property
    def linear(self) -> Array:
        """(2, 2): the step in the sharp window for one coarse pixel down, and one across."""
        return self._affine_and_rest[0]

    @property
    def distortion(self) -> float:
        """The most that a step to the next coarse pixel differs from a block's, in blocks."""
        blocks = self.centres / self.ratio - pixel_indices(self.centres.shape)
        return float(max(np.abs(np.diff(blocks, axis=axis)).max(initial=0) for axis in (0, 1)))

    def place(self, indices: Array) -> Array:
        """(..., 2) fractional indices into the coarse window, as indices into the sharp one."""
        linear, origin, bends = self._affine_and_rest
        straight = np.asarray(indices @ linear + origin)
        return straight if bends is None else straight + sample(bends, indices, order=1)

    def locate(self, points: Array) -> Array:
        """The inverse of `place`."""
        linear, origin, bends = self._affine_and_rest
        inverse = np.linalg.inv(linear)
        indices = straight = (points - origin) @ inverse
        if bends is not None:
            for _ in range(_INVERSION_STEPS):
                indices = straight - sample(bends, indices, order=1) @ inverse
        return np.asarray(indices)

    def view(self, sharp: Array) -> Array:
        """The sharp image in the coarse one's geometry: a block of pixels for each coarse pixel."""
        if self.is_blocks:
            return sharp
        viewed = sample(fill_gaps(sharp), self._viewpoints)
        viewed[nearest(~valid_pixels(sharp), self._viewpoints, True)] = np.nan
        return viewed

    def spread(self, coarse: NDArray[T], outside: float = 0) -> NDArray[T]:
        """Each sharp pixel takes the value of the coarse pixel that it lies in."""
        if self.is_blocks:
            return coarse.repeat(self.ratio, axis=0).repeat(self.ratio, axis=1)
        return nearest(coarse, self.owners, outside)

    def enlarge(self, coarse: Array, *, order: int = 3) -> Array:
        """A finite coarse image on the sharp pixels, by cubic or linear interpolation."""
        if not self.is_blocks:
            return sample(coarse, self.owners, order=order)
        positions = ((np.arange(side) + 0.5) / self.ratio - 0.5 for side in self.fine_shape)
        interpolating = cubic_filter if order > 1 else linear_filter
        return filter_axes(coarse, *map(interpolating, positions, coarse.shape))

    @cached_property
    def owners(self) -> Array:
        """Where each sharp pixel lies in the coarse window."""
        return _smooth_map(self.locate, self.fine_shape, self.ratio)

    @cached_property
    def _viewpoints(self) -> Array:
        (rows, cols), ratio = self.centres.shape[:2], self.ratio
        shape = rows * ratio, cols * ratio
        return _smooth_map(lambda x: self.place((x + 0.5) / ratio - 0.5), shape, ratio)

    @cached_property
    def _affine_and_rest(self) -> tuple[Array, Array, Array | None]:
        """Only the rest is interpolated, so that positions carry on straight past the edges."""
        indices = pixel_indices(self.centres.shape)
        design = np.column_stack([indices.reshape(-1, 2), np.ones(indices.size // 2)])
        # Fitting the departure from blocks gives a single row or column its width too.
        departure = (self.centres - self.ratio * indices).reshape(-1, 2)
        fitted = np.linalg.lstsq(design, departure)[0]
        linear = fitted[:2] + self.ratio * np.eye(2)
        bends = self.centres - indices @ linear - fitted[2]
        return linear, fitted[2], bends if np.abs(bends).max() > 1e-3 else None


def block_centres(coarse_shape: tuple[int, ...], ratio: int) -> Array:
    return pixel_indices(coarse_shape) * ratio + (ratio - 1) / 2


def _smooth_map(function: Callable[[Array], Array], shape: tuple[int, int], ratio: int) -> Array:
    """A smooth function of each fine pixel's indices, interpolated between some of its values."""
    # With values half a coarse pixel apart, a pair with fine parallax loses 0.1 dB.
    step = ratio // 4 or 1
    knots = function(step * pixel_indices(tuple((side - 1) // step + 2 for side in shape)))
    positions = (np.arange(side) / step for side in shape)
    return filter_axes(knots, *map(linear_filter, positions, knots.shape))
