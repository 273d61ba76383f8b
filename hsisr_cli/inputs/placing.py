"""Where a mosaic's tiles lie on its grid, and their pixels as seen from there."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.source import FileSource
from hsisr_cli.raster import Array, Cutout, Grid, PixelWindow, Source
from hsisr_cli.raster.grids import DEGREES, Place, relocate, utm_grid
from hsisr_cli.raster.scanning import spans
from hsisr_cli.sensing.resampling import nearest, pixel_indices

# In pixels: a tile that misses the grid by less is copied, not interpolated.
_ON_GRID = 0.01
# Tiles whose pixels differ in size by a larger factor are different images.
_MOST_STRETCH = 2.05
# Tiles that cover a smaller share of their mosaic are misplaced, or are of different sites.
_LEAST_COVER = 1e-4
_LOBES = 3
# The side of the blocks that are interpolated at once, which bounds the memory for the weights.
_BLOCK = 128
_OUTLINE_POINTS = 9
# Two images are of one place if they share this much of the ground that either covers.
_SAME_PLACE = 0.5


@dataclass(frozen=True)
class Footprint:
    """Where a tile lies on the mosaic.

    Attributes:
        window: The pixels of the mosaic that it may touch.
        places: Of the mosaic and of the tile. None if the tile's pixels are the mosaic's own.
        stretch: How many of its pixels, down and across, one pixel of the mosaic spans.
    """

    window: PixelWindow
    places: tuple[Grid, Place] | None = None
    stretch: tuple[float, float] = (1, 1)

    def read(self, tile: Source, wanted: PixelWindow, *, is_mask: bool = False) -> Array:
        """The tile, or a mask on its pixels, in a window of the mosaic. Beyond it is NaN."""
        if self.places is None:
            return Cutout(tile, wanted.relative_to(self.window)).read()
        values = np.full((*wanted.shape, tile.shape[2]), np.nan, np.float32)
        for span in spans(*wanted.shape, _BLOCK):
            centres = pixel_indices(values[span].shape) + (span[0].start, span[1].start) + 0.5
            points = relocate(centres + wanted[:2], *self.places)
            reach = math.ceil(_LOBES * max(1, *self.stretch))
            window = (
                PixelWindow.bounding(points).grown(reach).intersection(PixelWindow.around(tile))
            )
            if window.pixels:
                image, points = tile.read(*window.slices), points - window[:2] - 0.5
                values[span] = (
                    _nearest(image, points) if is_mask else _lanczos(image, points, self.stretch)
                )
        return values


def lay_out(name: str, tiles: Sequence[Source]) -> tuple[Grid, tuple[int, int], list[Footprint]]:
    """The grid and the size that hold all the tiles, and the place of each."""
    grid = common_grid(tiles)
    outlines = [outline_on(grid, tile) for tile in tiles]
    windows = [PixelWindow.covering(outline, _ON_GRID) for outline in outlines]
    top, left = np.min(windows, axis=0)[:2].tolist()
    bottom, right = np.max(windows, axis=0)[2:].tolist()
    if sum(window.pixels for window in windows) < _LEAST_COVER * (bottom - top) * (right - left):
        raise HsisrError(
            f"The tiles of {name} lie far apart: their mosaic would have {bottom - top:,} × "
            f"{right - left:,} pixels, nearly all empty. Check each one's place with `hsisr info`."
        )
    grid, placed = grid.window(top, left), []
    for tile, outline, window in zip(tiles, outlines, windows, strict=True):
        if np.abs(outline - _lattice(tile) - window[:2]).max() <= _ON_GRID:
            placed.append(Footprint(window.moved(-top, -left)))
        else:
            stretch = _stretch(name, tile, grid)
            placed.append(Footprint(window.moved(-top, -left), (grid, _place(tile)), stretch))
    return grid, (bottom - top, right - left), placed


def common_grid(tiles: Sequence[Source]) -> Grid:
    """The grid that most pixels already lie on, so that the fewest are interpolated."""
    grids: dict[Any, Grid] = {}
    pixels: Counter[Any] = Counter()
    for tile in tiles:
        if grid := tile.metadata.grid:
            a, b, x, d, e, y = grid.transform
            offset = np.round(np.linalg.solve([[a, b], [d, e]], [x, y]) / _ON_GRID) * _ON_GRID % 1
            key = grid.crs, *(f"{n + 0:.8g}" for n in (a, b, d, e)), *offset.round(3).tolist()
            grids.setdefault(key, grid)
            pixels[key] += math.prod(tile.shape[:2])
    return grids[pixels.most_common(1)[0][0]] if grids else _grid_for_swaths(tiles[0])


def outline_on(grid: Grid, tile: Source) -> Array:
    """A lattice of points that spans the tile, as positions on the grid."""
    points = relocate(_lattice(tile), _place(tile), grid)
    if not np.isfinite(points).all():
        raise HsisrError(
            f"{tile.name} lies too far from the other tiles to share a grid with them."
        )
    return points


def _place(tile: Source) -> Place:
    assert tile.metadata.place
    return tile.metadata.place


def _lattice(tile: Source) -> Array:
    steps = pixel_indices((_OUTLINE_POINTS, _OUTLINE_POINTS)).reshape(-1, 2)
    return np.asarray(steps / (_OUTLINE_POINTS - 1) * tile.shape[:2])


def _pixel_sides(tile: Source, grid: Grid) -> Array:
    """(2, 2): the mean step on the grid for one row of the tile, and for one column."""
    lattice = _lattice(tile)
    design = np.column_stack([lattice, np.ones(len(lattice))])
    return np.asarray(np.linalg.lstsq(design, outline_on(grid, tile))[0][:2])


def _stretch(name: str, tile: Source, grid: Grid) -> tuple[float, float]:
    sides = _pixel_sides(tile, grid)
    size = math.sqrt(abs(np.linalg.det(sides)))
    if not 1 / _MOST_STRETCH < size < _MOST_STRETCH:
        raise HsisrError(
            f"{name}: the pixels of {tile.name} are {size:.3g} times as wide as the others', so "
            "these are not tiles of one image. Give a pattern in quotes that matches only those."
        )
    down, across = (1 / np.linalg.norm(sides, axis=1)).tolist()
    return down, across


def _grid_for_swaths(swath: Source) -> Grid:
    """For swaths alone: square pixels of the same area, in the UTM zone of the first one."""
    middle = np.divide(swath.shape[:2], 2)
    latitude, longitude = relocate(middle, _place(swath), Grid((1, 0, 0, 0, 1, 0), DEGREES))
    metres = utm_grid(longitude, latitude)
    size = math.sqrt(abs(np.linalg.det(_pixel_sides(swath, metres))))
    return metres.window(0, 0, float(f"{size:.2g}"))


def by_place(images: Sequence[FileSource]) -> list[list[FileSource]]:
    """Groups of images with nearly the same outline. Without georeferencing, all are one group."""
    if len(images) == 1 or not all(image.metadata.place for image in images):
        return [list(images)]
    grid = common_grid(images)
    outlines = np.array([outline_on(grid, image) for image in images])
    low, high = outlines.min(axis=1), outlines.max(axis=1)
    areas = (high - low).prod(axis=1)
    groups: dict[int, list[FileSource]] = {}
    for index, image in enumerate(images):
        sides = np.minimum(high, high[index]) - np.maximum(low, low[index])
        shared = sides.clip(min=0).prod(axis=1)
        first_alike = np.argmax(shared > _SAME_PLACE * (areas + areas[index] - shared))
        groups.setdefault(int(first_alike), []).append(image)
    return list(groups.values())


def _nearest(image: Array, points: Array) -> Array:
    inside = nearest(np.ones(image.shape[:2], bool), points, False)
    return np.where(inside[..., None], nearest(image, points, 0), np.float32(np.nan))


def _lanczos(image: Array, points: Array, stretch: tuple[float, float]) -> Array:
    """The image at (rows, cols, 2) fractional indices: Σ w·value / Σ w over the values present.

    Along each axis w = sinc(x)·sinc(x / 3) for |x| < 3, with x in the larger of the two pixel
    sizes. Bilinear and cubic kernels would leave the tile visibly softer than its neighbours.
    GDAL's own weighs each band anew, which makes the fusion of such a mosaic far slower.
    """
    from scipy import sparse

    closest = _nearest(image, points)
    flat = np.nan_to_num(points).reshape(-1, 2)
    (rows, down), (cols, across) = (
        _taps(flat[:, axis], max(stretch[axis], 1), image.shape[axis]) for axis in (0, 1)
    )
    indices = (rows[:, :, None] * image.shape[1] + cols[:, None, :]).ravel()
    weights = (down[:, :, None] * across[:, None, :]).ravel()
    starts = np.arange(0, len(indices) + 1, len(indices) // len(flat))
    pixels = image.reshape(-1, image.shape[2])
    matrix = sparse.csr_array((weights, indices, starts), shape=(len(flat), len(pixels)))
    present = np.isfinite(pixels)
    total = (matrix @ np.where(present, pixels, 0)).reshape(closest.shape)
    weight = (matrix @ present.astype(np.float32)).reshape(closest.shape)
    # With most of the weight missing, the negative lobes would make the quotient wild.
    is_steady = (weight > 0.5) & np.isfinite(closest)
    return np.asarray(np.divide(total, weight, out=closest, where=is_steady))


def _taps(positions: Array, width: float, length: int) -> tuple[Array, Array]:
    """The indices and the weights along one axis. The edge's value goes on beyond it."""
    reach = math.ceil(_LOBES * width - 0.1)
    indices = np.floor(positions).astype(np.intp)[:, None] + np.arange(1 - reach, reach + 1)
    x = (positions[:, None] - indices) / width
    weights = np.sinc(x) * np.sinc(x / _LOBES) * (np.abs(x) < _LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    return indices.clip(0, length - 1), weights.astype(np.float32)
