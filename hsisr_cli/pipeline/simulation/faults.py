"""The faults of real pairs: turns, drifts, clouds, and a swath that is resampled to the map.

Each is a function of position, so that any window can be made by itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hsisr_cli.catalog.schema import Cover, Drift, Edges, Geocoding, Turn
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.simulation.observed import ComputedImage, coarse_image
from hsisr_cli.raster import Array, Mask, PixelWindow, Source
from hsisr_cli.raster.scanning import keep_bands, root_mean_square, unmarked_bands, window_side
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import pixel_indices
from hsisr_cli.values import convert_fields

# The swath is made in fixed blocks of about this many fine pixels a side, so that a sample is the
# same to the last bit in every window that repeats it.
_BLOCK = 128

Noise = Callable[[tuple[int, ...]], Source]
"""For a seed: what resampling made of white noise of unit variance."""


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
    geocoding: Geocoding | None = None
    edges: Edges | None = None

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
        given = {key: getattr(self, key) for key in SimulatedFaults.__annotations__}
        given["edges"] = "ground" if self.has_real_edges else None
        return {key: value for key, value in given.items() if value}


def _waves(shape: tuple[int, ...], width: float, seed: tuple[int, ...]) -> Callable[[Array], Array]:
    """A smooth random function, with zero mean and unit variance over an image."""
    rng = np.random.default_rng(seed)
    frequencies, phases = rng.normal(0, 1 / width, (_WAVES, 2)), rng.uniform(0, 2 * np.pi, _WAVES)

    def total(points: Array) -> Array:
        waves = zip(frequencies, phases, strict=True)
        return np.asarray(sum(np.cos(points @ frequency + phase) for frequency, phase in waves))

    values = total(_probes(shape))
    return lambda points: (total(points) - values.mean()) / values.std()


def warped(
    scene: Source, faults: SimulatedFaults, blur: Blur, seed: int
) -> tuple[Source, PixelWindow]:
    """The scene, turned about its middle and drifting, and the coarse pixels of it that are used.

    With real edges, they are those that see only the scene.
    """
    cos, sin = math.cos(angle := math.radians(faults.turn)), math.sin(angle)
    drifts = [_waves(scene.shape, _DRIFT_WIDTH * blur.ratio, (seed, 3, axis)) for axis in (0, 1)]

    def displacement(points: Array) -> Array:
        """How much further (down, across) it shows the ground that is seen at these points."""
        centred = points - (np.array(scene.shape[:2]) - 1) / 2
        drift = np.stack([waves(points) for waves in drifts], axis=-1)
        return np.asarray(centred - centred @ [[cos, sin], [-sin, cos]] + faults.drift * drift)

    def moved(part: PixelWindow) -> Array:
        return _ground_at(scene, _indices(part) - displacement(_indices(part)))

    blocks = PixelWindow.around(scene).coarsened(blur.ratio)
    if faults.has_real_edges:
        reach = np.abs(displacement(_probes(scene.shape))).max() + blur.reach
        if faults.geocoding:
            # A turned footprint, on samples that can lie two pixels away.
            width = GEOCODINGS[faults.geocoding].width
            reach += width * (2.25 * blur.ratio + 1.25 * blur.reach) - blur.reach
        if not (blocks := blocks.grown(-math.ceil(reach / blur.ratio - 1e-9))).pixels:
            raise HsisrError(
                f"{scene.name} is too small to leave {reach:.0f} pixels of ground beyond each "
                "edge. Move it less, or give --edges mirror."
            )
    image = ComputedImage(scene.name, scene.shape, max(scene.shape), moved, scene.metadata)
    return image if faults.is_warped else scene, blocks


def clouded(scene: Source, share: float, ratio: int, seed: tuple[int, int]) -> Source:
    """The scene with a ``share`` of it under flat white clouds and their shadows."""
    if not share:
        return scene
    waves = _waves(scene.shape, _CLOUD_WIDTH * ratio, seed)
    darkest, brightest = np.quantile(waves(_probes(scene.shape)), [share / 2, 1 - share / 2])
    white = _CLOUD_BRIGHTNESS * root_mean_square(scene)

    def under_clouds(part: PixelWindow) -> Array:
        values, height = scene.read(*part.slices), waves(_indices(part))[..., None]
        cloud = np.clip((height - brightest) / _CLOUD_EDGE, 0, 1)
        shadow = np.clip((darkest - height) / _CLOUD_EDGE, 0, 1)
        return np.asarray(values * (1 - (1 - _SHADE) * shadow) * (1 - cloud) + white * cloud)

    return ComputedImage(scene.name, scene.shape, max(scene.shape), under_clouds, scene.metadata)


def _ground_at(scene: Source, points: Array) -> Array:
    """By cubic splines, with the scene mirrored at its edges."""
    period = 2 * np.array(scene.shape[:2])
    folded = (points + 0.5) % period
    points = np.minimum(folded, period - 1e-9 - folded) - 0.5
    seen = PixelWindow.bounding(points).grown(SPLINE_REACH).intersection(PixelWindow.around(scene))
    return _interpolated(scene.read(*seen.slices), points - seen[:2], unmarked_bands(scene), 3)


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


def geocoded(scene: Source, blur: Blur, method: Geocoding, seed: int) -> tuple[Source, Noise]:
    """The coarse image that is delivered from a swath, and what becomes of the swath's noise.

    The sensor's footprint, ``blur``, is turned and widened with its lattice.
    """
    (rows, cols, bands), ratio, order = scene.shape, blur.ratio, GEOCODINGS[method].order
    shape, live = (rows // ratio, cols // ratio, bands), unmarked_bands(scene)
    lattice = SwathLattice.drawn(method, shape, seed)
    whole = PixelWindow(0, 0, *lattice.shape)

    def under_swath(part: PixelWindow) -> Array:
        """The scene on the lattice refined by the ratio. The shift is made here, on the map."""
        on_map = lattice.origin + ((_indices(part) + 0.5) / ratio - 0.5) @ lattice.steps
        return _ground_at(scene, (on_map + 0.5) * ratio - 0.5 - blur.shift)

    def delivered(make_block: Callable[[PixelWindow], Array]) -> Source:
        def resample(part: PixelWindow) -> Array:
            points = (_indices(part) - lattice.origin) @ np.linalg.inv(lattice.steps)
            seen = PixelWindow.bounding(points).grown(SPLINE_REACH if order > 1 else 1)
            samples = np.empty((*seen.shape, bands))
            for block, in_block, in_seen in seen.blocks(math.ceil(_BLOCK / ratio)):
                samples[in_seen] = make_block(block.intersection(whole))[in_block]
            return _interpolated(samples, points - seen[:2], live, order)

        return ComputedImage(scene.name, shape, window_side(4 * bands), resample)

    def draw(seed: tuple[int, ...], block: PixelWindow) -> Array:
        rng = np.random.default_rng((*seed, block.top, block.left))
        return rng.standard_normal((*block.shape, bands))

    size = *whole.refined(ratio).shape, bands
    ground = ComputedImage(scene.name, size, max(size), under_swath, scene.metadata)
    swath = coarse_image(ground, blur.shifted((0, 0)))
    signal = delivered(lambda block: swath.read(*block.slices))
    return signal, lambda seed: delivered(partial(draw, seed))


def _interpolated(image: Array, points: Array, live: Mask, order: int) -> Array:
    """By splines, in the ``live`` bands. A point is missing where its nearest pixel is."""
    values = np.full((*points.shape[:2], len(live)), np.nan)
    points = points if order else np.floor(points + 0.5)
    values[..., live] = move_plainly(keep_bands(image, live), points, order=order)
    return values


def _indices(window: PixelWindow) -> Array:
    return np.moveaxis(np.mgrid[window.slices], 0, 2).astype(np.float64)
