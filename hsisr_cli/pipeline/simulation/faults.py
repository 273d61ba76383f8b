"""The faults of real pairs: turns, drifts, clouds, and a swath that is resampled to the map.

Each is a function of position, so that any window can be made by itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hsisr_cli.catalog.schema import Cover, Drift, Edges, Geocoding, Turn
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.simulation.observed import CoarseImage, read_in_parts
from hsisr_cli.raster import WHOLE, Array, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Derived
from hsisr_cli.raster.scanning import keep_bands, root_mean_square, unmarked_bands, window_side
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.resampling import pixel_indices
from hsisr_cli.values import convert_fields

# The swath is made in fixed blocks of about this many fine pixels a side, so that a sample is the
# same to the last bit in every window that repeats it.
_BLOCK = 128


class _Swath(NamedTuple):
    """The order of the spline, a sample's width in map pixels, and the range of the turn."""

    order: int
    width: float = 1
    degrees: tuple[float, float] = (9, 15)


GEOCODINGS: dict[Geocoding, _Swath] = {
    "cubic": _Swath(3),
    "bilinear": _Swath(1),
    "nearest": _Swath(0),
    "repeated": _Swath(0, 1.7, (2, 4)),
}

# In coarse pixels: the distances over which a drift and a cloud field vary.
_DRIFT_WIDTH, _CLOUD_WIDTH = 6, 3
# A cloud against the scene's root mean square, and the light that is left in its shadow.
_CLOUD_BRIGHTNESS, _SHADE = 3, 0.3
_CLOUD_EDGE = 0.1
_WAVES, _PROBES, SPLINE_REACH = 48, 65, 12


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedFaults:
    """What is wrong with a simulated pair, besides a shift.

    Attributes:
        turn: Degrees by which the coarse image is turned clockwise.
        drift: The root mean square of a smooth displacement along each axis, in fine pixels.
        clouds: The share of the sharp image that clouds and their shadows cover.
        lr_clouds: Likewise for the coarse image.
        edges: What the coarse image shows beyond the others' edge. For real ``ground``, all are cut
            from the middle of the scene. That is the default with a turn or a drift.
        geocoding: How the coarse image was resampled from the sensor's swath to the map.
    """

    turn: Turn = 0
    drift: Drift = 0
    clouds: Cover = 0
    lr_clouds: Cover = 0
    edges: Edges | None = None
    geocoding: Geocoding | None = None

    def __post_init__(self) -> None:
        convert_fields(self)

    @property
    def is_warped(self) -> bool:
        return bool(self.turn or self.drift)

    @property
    def has_real_edges(self) -> bool:
        return self.edges == "ground" or (self.edges is None and self.is_warped)

    def describe_faults(self) -> dict[str, Any]:
        """Only what differs from a perfect pair."""
        given = {
            name: getattr(self, name)
            for name in ("turn", "drift", "clouds", "lr_clouds", "geocoding")
        }
        edges = {"edges": "ground" if self.has_real_edges else None}
        return {key: value for key, value in (given | edges).items() if value}


class _Waves:
    """A smooth random function, with zero mean and unit variance over an image."""

    def __init__(self, shape: tuple[int, ...], width: float, seed: tuple[int, ...]) -> None:
        rng = np.random.default_rng(seed)
        self._frequencies = rng.normal(0, 1 / width, (_WAVES, 2))
        self._phases = rng.uniform(0, 2 * np.pi, _WAVES)
        self._mean, self._spread = 0.0, 1.0
        values = self(_probes(shape))
        self._mean, self._spread = values.mean(), values.std()

    def __call__(self, points: Array) -> Array:
        waves = zip(self._frequencies, self._phases, strict=True)
        total = sum(np.cos(points @ frequency + phase) for frequency, phase in waves)
        return np.asarray((total - self._mean) / self._spread)


@dataclass(frozen=True, eq=False)
class WarpedScene(Derived):
    """The scene, turned about its middle and drifting."""

    faults: SimulatedFaults
    ratio: int
    seed: int

    def displacement(self, points: Array) -> Array:
        """How much further (down, across) it shows the ground that is seen at these points."""
        angle = math.radians(self.faults.turn)
        back = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
        centred = points - (np.array(self.shape[:2]) - 1) / 2
        drift = np.stack([waves(points) for waves in self._drifts], axis=-1)
        return np.asarray(centred - centred @ back + self.faults.drift * drift)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        if not self.faults.is_warped:
            return self.source.read(rows, cols)
        points = _indices(PixelWindow.sliced(self, rows, cols))
        seen = mirrored(points - self.displacement(points), np.array(self.shape[:2]))
        window = (
            PixelWindow.bounding(seen).grown(SPLINE_REACH).intersection(PixelWindow.around(self))
        )
        live, values = unmarked_bands(self), np.full((*seen.shape[:2], self.shape[2]), np.nan)
        ground = self.source.read(*window.slices)[..., live]
        values[..., live] = move_plainly(ground, seen - window[:2])
        return values

    def common_blocks(self, blur: Blur) -> PixelWindow:
        """The coarse pixels that are used: with real edges, those that see only the scene."""
        blocks = PixelWindow.around(self).coarsened(blur.ratio)
        if not self.faults.has_real_edges:
            return blocks
        reach = np.abs(self.displacement(_probes(self.shape))).max() + blur.reach
        if self.faults.geocoding:
            # A turned footprint, on samples that can lie two pixels away.
            width = GEOCODINGS[self.faults.geocoding].width
            reach += width * (2.25 * blur.ratio + 1.25 * blur.reach) - blur.reach
        inner = blocks.grown(-math.ceil(reach / blur.ratio - 1e-9))
        if not inner.pixels:
            raise HsisrError(
                f"{self.name} is too small to leave {reach:.0f} pixels of ground beyond each edge. "
                "Move it less, or give --edges mirror."
            )
        return inner

    @cached_property
    def _drifts(self) -> list[_Waves]:
        return [
            _Waves(self.shape, _DRIFT_WIDTH * self.ratio, (self.seed, 3, axis)) for axis in (0, 1)
        ]


@dataclass(frozen=True, eq=False)
class CloudyScene(Derived):
    """The scene with a ``share`` of it under flat white clouds and their shadows."""

    share: float
    ratio: int
    seed: tuple[int, int]

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        values = self.source.read(rows, cols)
        if not self.share:
            return values
        waves, darkest, brightest, white = self._weather
        height = waves(_indices(PixelWindow.sliced(self, rows, cols)))[..., None]
        cloud, shadow = (
            np.clip(beyond / _CLOUD_EDGE, 0, 1) for beyond in (height - brightest, darkest - height)
        )
        return np.asarray(values * (1 - (1 - _SHADE) * shadow) * (1 - cloud) + white * cloud)

    @cached_property
    def _weather(self) -> tuple[_Waves, float, float, float]:
        waves = _Waves(self.shape, _CLOUD_WIDTH * self.ratio, self.seed)
        low, high = np.quantile(waves(_probes(self.shape)), [self.share / 2, 1 - self.share / 2])
        return waves, low, high, _CLOUD_BRIGHTNESS * root_mean_square(self.source)


def mirrored(points: Array, sides: Array) -> Array:
    folded = (points + 0.5) % (2 * sides)
    return np.asarray(np.minimum(folded, 2 * sides - 1e-9 - folded) - 0.5)


def _probes(shape: tuple[int, ...]) -> Array:
    return np.asarray(pixel_indices((_PROBES, _PROBES)) / (_PROBES - 1) * np.subtract(shape[:2], 1))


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
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.sensor.shape

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return read_in_parts(self, rows, cols, window_side(4 * self.shape[2]), self._resample)

    def _resample(self, part: PixelWindow) -> Array:
        lattice, order = self.sensor.lattice, GEOCODINGS[self.sensor.method].order
        points, whole = lattice.to_swath(_indices(part)), PixelWindow(0, 0, *lattice.shape)
        seen = PixelWindow.bounding(points).grown(SPLINE_REACH if order > 1 else 1)
        side = math.ceil(_BLOCK / self.sensor.blur.ratio)
        swath = np.empty((*seen.shape, self.shape[2]))
        for block, in_block, in_seen in seen.blocks(side):
            swath[in_seen] = self.make_block(block.intersection(whole))[in_block]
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
