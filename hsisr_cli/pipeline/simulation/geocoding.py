"""A coarse image that was measured as a swath, and then resampled to the map's grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from hsisr_cli.catalog.protocols import Geocoding
from hsisr_cli.pipeline.simulation.faults import GEOCODINGS, SPLINE_REACH, mirrored
from hsisr_cli.pipeline.simulation.observed import CoarseImage, read_in_parts
from hsisr_cli.raster import WHOLE, Array, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Derived
from hsisr_cli.raster.scanning import keep_bands, unmarked_bands, window_side
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels

# The swath is made in fixed blocks of about this many fine pixels a side, so that a sample is the
# same to the last bit in every window that repeats it.
_BLOCK = 128


@dataclass(frozen=True, eq=False)
class SwathLattice:
    """Where a swath's samples lie: sample (i, j) is at ``origin + (i, j) @ steps``, in the coarse
    pixels of the map. The swath reaches well past the map on every side."""

    steps: Array
    origin: Array
    shape: tuple[int, int]

    @classmethod
    def drawn(cls, method: Geocoding, map_shape: tuple[int, ...], seed: int) -> "SwathLattice":
        kind, rng = GEOCODINGS[method], np.random.default_rng((seed, 6))
        angle = math.radians(rng.uniform(*kind.degrees) * rng.choice([-1, 1]))
        cos, sin = math.cos(angle), math.sin(angle)
        steps = np.array([[cos, sin], [-sin * kind.width, cos * kind.width]])
        half = np.array(map_shape[:2]) / 2
        middle = np.ceil(half @ np.abs(np.linalg.inv(steps))) + SPLINE_REACH + 2
        rows, cols = (2 * middle).astype(int).tolist()
        return cls(steps, half - (middle + rng.uniform(size=2)) @ steps, (rows, cols))

    def to_map(self, samples: Array) -> Array:
        return np.asarray(self.origin + samples @ self.steps)

    def to_swath(self, pixels: Array) -> Array:
        return np.asarray((pixels - self.origin) @ np.linalg.inv(self.steps))


@dataclass(frozen=True, eq=False)
class GeocodedSensor:
    """The coarse sensor. Its footprint, ``blur``, is turned and widened with its lattice."""

    scene: Source
    blur: Blur
    method: Geocoding
    seed: int

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, cols, bands = self.scene.shape
        return rows // self.blur.ratio, cols // self.blur.ratio, bands

    @cached_property
    def lattice(self) -> SwathLattice:
        return SwathLattice.drawn(self.method, self.shape, self.seed)

    def signal(self) -> Source:
        """The delivered image, without noise."""
        ground = _GroundUnderSwath(self.scene, self.lattice, self.blur)
        live = unmarked_bands(self.scene)
        swath = CoarseImage(ground, live, self.blur.shifted((0, 0)), Metadata(), "the swath")
        return _OnTheMap(self, lambda block: swath.read(*block.slices))

    def noise(self, seed: tuple[int, ...]) -> Source:
        """What is delivered of white noise of unit variance on the swath."""

        def draw(block: PixelWindow) -> Array:
            rng = np.random.default_rng((*seed, block.top, block.left))
            return rng.standard_normal((*block.shape, self.shape[2]))

        return _OnTheMap(self, draw)


@dataclass(frozen=True, eq=False)
class _GroundUnderSwath(Derived):
    """The scene on the lattice refined by the ratio. The blur's shift is made here, on the map."""

    lattice: SwathLattice
    blur: Blur

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, cols = (side * self.blur.ratio for side in self.lattice.shape)
        return rows, cols, self.source.shape[2]

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        ratio, scene = self.blur.ratio, PixelWindow.around(self.source)
        samples = (_indices(PixelWindow.sliced(self, rows, cols)) + 0.5) / ratio - 0.5
        ground = (self.lattice.to_map(samples) + 0.5) * ratio - 0.5 - self.blur.shift
        points = mirrored(ground, np.array(scene.shape))
        seen = PixelWindow.bounding(points).grown(SPLINE_REACH).intersection(scene)
        return _interpolated(self.source.read(*seen.slices), points - seen[:2], self.source, 3)


@dataclass(frozen=True, eq=False)
class _OnTheMap:
    sensor: GeocodedSensor
    make_block: Callable[[PixelWindow], Array]
    name: str = "the coarse image"

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.sensor.shape

    @property
    def metadata(self) -> Metadata:
        return Metadata()

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return read_in_parts(self, rows, cols, window_side(4 * self.shape[2]), self._resample)

    def _resample(self, part: PixelWindow) -> Array:
        lattice, order = self.sensor.lattice, GEOCODINGS[self.sensor.method].order
        points, whole = lattice.to_swath(_indices(part)), PixelWindow(0, 0, *lattice.shape)
        seen = PixelWindow.bounding(points).grown(SPLINE_REACH if order > 1 else 1)
        side = math.ceil(_BLOCK / self.sensor.blur.ratio)
        swath, blocks = np.empty((*seen.shape, self.shape[2])), seen.coarsened(side)
        for row, col in product(range(*blocks[::2]), range(*blocks[1::2])):
            block = PixelWindow(row, col, row + 1, col + 1).refined(side).intersection(whole)
            used = block.intersection(seen)
            values = self.make_block(block)[used.relative_to(block).slices]
            swath[used.relative_to(seen).slices] = values
        return _interpolated(swath, points - seen[:2], self.sensor.scene, order)


def _interpolated(image: Array, points: Array, scene: Source, order: int) -> Array:
    """By splines, in the scene's live bands. A point is missing where its nearest pixel is."""
    from scipy.interpolate import NdBSpline
    from scipy.ndimage import spline_filter1d

    live = unmarked_bands(scene)
    present, spline = valid_pixels(keep_bands(image, live)), fill_gaps(keep_bands(image, live))
    for axis in (0, 1) if order > 1 else ():
        spline = spline_filter1d(spline, order, axis, mode="reflect")
    # Unlike map_coordinates, this finds a point's weights once for all the bands.
    spline = np.pad(spline, ((order, order), (order, order), (0, 0)), "symmetric")
    knots = [np.arange(side + order + 1) - order - (order + 1) / 2 for side in spline.shape[:2]]
    values = np.full((*points.shape[:2], len(live)), np.nan)
    values[..., live] = NdBSpline(tuple(knots), spline, order)(points)
    rows, cols = np.moveaxis(np.floor(points + 0.5).astype(np.intp), 2, 0)
    values[~present[rows, cols]] = np.nan
    return values


def _indices(window: PixelWindow) -> Array:
    return np.moveaxis(np.mgrid[window.slices], 0, 2).astype(np.float64)
