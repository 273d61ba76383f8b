"""Views of an input image on another pixel grid. Their values are computed as they are read."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster import WHOLE, Array, Cutout, Grid, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Blockwise, Derived, Reflection
from hsisr_cli.raster.grids import Place, relocate, same_crs, utm_grid
from hsisr_cli.raster.scanning import mostly_present
from hsisr_cli.raster.swath import Swath
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.alignment.placement import affine
from hsisr_cli.sensing.resampling import filter_axes, linear_filter, pixel_indices

_VALUES_PER_BLOCK = 2**22
# Pixel sizes that differ by less than this share differ only by rounding in a header.
_SAME_SIZE = 1e-4
# What must be done to an image whose axes lie so on the other's.
_ORIENTATIONS = {
    "flipped upside down": ((-1, 0), (0, 1)),
    "flipped left to right": ((1, 0), (0, -1)),
    "turned by 180°": ((-1, 0), (0, -1)),
    "transposed": ((0, 1), (1, 0)),
    "turned by 90° clockwise": ((0, -1), (1, 0)),
    "turned by 90° anticlockwise": ((0, 1), (-1, 0)),
    "transposed about its other diagonal": ((0, -1), (-1, 0)),
}
# In pixels: beyond this, a quintic spline gives a value less than a thousandth of the weight.
_MARGIN = 8
_PROBES_PER_SIDE = 33
# In pixels: how far apart the swath is inverted exactly, and the error allowed in between.
_NODE_SPACING, _TOLERANCE = 7, 0.02

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Regridded(Derived):
    """The bands of ``source`` on a new grid of ``size`` pixels, which ``grid`` georeferences."""

    size: tuple[int, int]
    grid: Grid | None

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.size, self.source.shape[2]

    @property
    def metadata(self) -> Metadata:
        metadata = self.source.metadata
        # A recorded blur and shift are those of the source's pixels.
        record = {} if metadata.record.get("image") == "lr" else metadata.record
        return replace(metadata.on_grid(self.grid), product=metadata.product, record=record)

    def carry(self, mask: Source) -> Source:
        """A mask of the source on the new grid. It is above zero where it touches a bad pixel."""
        return replace(self, source=mask)


@dataclass(frozen=True)
class Coarsened(Regridded, Blockwise):
    """Pixels that are ``step`` of the source's high and wide, from ``corner`` of the source on."""

    step: tuple[float, float]
    corner: tuple[float, float] = (0, 0)

    @property
    def block_side(self) -> int:
        side = math.sqrt(_VALUES_PER_BLOCK / (math.prod(self.step) * self.shape[2]))
        return int(np.clip(side, 4, 256))


def laid_through(image: Source, lay: Callable[[Source], Source]) -> Source:
    """A mask for ``image``. ``lay`` puts it on the original grid; each regridding then follows."""
    if isinstance(image, Regridded):
        return image.carry(laid_through(image.source, lay))
    return lay(image)


@dataclass(frozen=True)
class Averaged(Coarsened):
    """Each pixel is the mean of the ground that it covers, if at least half of that is measured."""

    def compute(self, block: PixelWindow) -> Array:
        (top, bottom, down), (left, right, across) = (
            _shares(corner + step * np.arange(first, last + 1))
            for corner, step, first, last in zip(
                self.corner, self.step, block[:2], block[2:], strict=True
            )
        )
        values = Cutout(self.source, PixelWindow(top, left, bottom, right)).read()
        missing = np.isnan(values)
        sums = filter_axes(np.where(missing, np.float64(0), values), down, across)
        if not missing.any():
            return sums.astype(np.float32)
        measured = filter_axes(1.0 - missing, down, across)
        return (sums / np.where(measured > 0.499, measured, np.nan)).astype(np.float32)


def at_resolution(image: Source, size: float) -> Source:
    """With square pixels of ``size``, in the units of its CRS, from its own first corner on."""
    grid = image.metadata.grid
    if grid is None:
        raise HsisrError(
            f"{image.name} has no georeferencing, so its pixels have no size for --resolution to "
            "change. Georeference it, or leave the option out."
        )
    steps = size / np.array(grid.pixel_size)
    steps = np.where(np.isclose(steps, steps.round(), _SAME_SIZE), steps.round(), steps)
    own = " × ".join(dict.fromkeys(f"{side:.6g}" for side in grid.pixel_size))
    if steps.min() < 1:
        raise HsisrError(
            f"--resolution {size:g} is finer than {image.name}, whose pixels measure {own} "
            f"({_unit(grid.crs)}). Fusion adds no detail beyond the sharp image's: give at least "
            f"{max(grid.pixel_size):.6g}."
        )
    rows, cols = (math.floor(side + 1e-6) for side in image.shape[:2] / steps)
    if not rows or not cols:
        raise HsisrError(
            f"--resolution {size:g} is more than the whole of {image.name}, whose pixels measure "
            f"{own} ({_unit(grid.crs)}). Give it in that unit."
        )
    if steps.max() == 1:
        return image
    logger.info("%s is averaged from pixels of %s to pixels of %g.", image.name, own, size)
    placed = grid.under(np.diag(steps), np.zeros(2))
    return Averaged(image, (rows, cols), placed, tuple(steps.tolist()))


def resolution_of(fused: Source, sharp: Source) -> float | None:
    """The pixel size of a result of ours, if its sharp image has to be averaged to it."""
    ours, theirs = fused.metadata.grid, sharp.metadata.grid
    if not ours or fused.metadata.record.get("image") != "fused":
        return None
    if not theirs:
        height, width = ours.pixel_size
        return height if sharp.metadata.swath and math.isclose(height, width) else None
    is_coarser = min(ours.pixel_size) > (1 + _SAME_SIZE) * min(theirs.pixel_size)
    return min(ours.pixel_size) if is_coarser and same_crs(ours, theirs) else None


def _shares(edges: Array) -> tuple[int, int, Array]:
    """The source's pixels from first to last, and the share of each span that each makes up."""
    edges = edges.round(9)
    first, last = math.floor(edges[0]), math.ceil(edges[-1])
    covered = np.clip(edges[:, None] - np.arange(first, last), 0, 1)
    return first, last, np.diff(covered, axis=0) / np.diff(edges)[:, None]


def _unit(crs: str | None) -> str:
    from rasterio.crs import CRS

    return f"unit: {CRS.from_user_input(crs).units_factor[0]}" if crs else "of no known unit"


@dataclass(frozen=True, eq=False)
class Reoriented(Regridded):
    """The source's points lie at ``pose`` of this image."""

    pose: Array

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        reversed_axes = tuple(np.flatnonzero(self.pose[:2].sum(axis=1) < 0).tolist())
        return Reflection(self.source, reversed_axes, not self.pose[0, 0]).read(rows, cols)


def name_orientation(linear: Array) -> str | None:
    """The flip or right-angle turn that a linear map is within about 10° of, if there is one."""
    unit = linear / np.linalg.norm(linear, axis=1, keepdims=True)
    return next((name for name, x in _ORIENTATIONS.items() if np.abs(unit - x).max() < 0.18), None)


def reoriented(image: Source, orientation: str) -> Reoriented:
    """Each pixel keeps its place on any grid."""
    linear, grid = np.array(_ORIENTATIONS[orientation]), image.metadata.grid
    extent = image.shape[:2] @ linear
    corner, (rows, cols) = np.maximum(-extent, 0), np.abs(extent).tolist()
    grid = grid and grid.under(linear.T, -corner @ linear.T)
    return Reoriented(image, (rows, cols), grid, affine(linear, corner))


@dataclass(frozen=True)
class Rectified(Regridded, Blockwise):
    """The source lies at ``swath``, and is interpolated by splines of this ``order``.

    A coarse image never comes here: it is aliased, so `sensing.alignment.moving` moves it.
    """

    grid: Grid
    swath: Swath
    order: int = 5

    def compute(self, block: PixelWindow) -> Array:
        points = self._centres_in_swath(block)
        window = PixelWindow.bounding(points).grown(_MARGIN)
        window = window.intersection(PixelWindow.around(self.source))
        moved = np.full((*block.shape, self.shape[2]), np.nan, np.float32)
        if window.pixels:
            values = Cutout(self.source, window).read()
            if (live := mostly_present(np.isfinite(values).sum(axis=(0, 1)))).any():
                at = np.nan_to_num(points - window[:2] - 0.5, nan=-1)
                moved[..., live] = move_plainly(values[..., live], at, order=self.order)
        return moved

    def _centres_in_swath(self, block: PixelWindow) -> Array:
        """Interpolated between a few of them, unless relief makes that inexact."""
        counts = [math.ceil(side / _NODE_SPACING) + 1 for side in block.shape]
        nodes = pixel_indices(tuple(counts)) * _NODE_SPACING + block[:2] + 0.5
        found = relocate(nodes, self.grid, self.swath)
        between = relocate(nodes[:-1, :-1] + _NODE_SPACING / 2, self.grid, self.swath)
        expected = (found[:-1, :-1] + found[:-1, 1:] + found[1:, :-1] + found[1:, 1:]) / 4
        if not np.abs(between - expected).max() < _TOLERANCE:
            return relocate(pixel_indices(block.shape) + block[:2] + 0.5, self.grid, self.swath)
        down, across = (
            linear_filter(np.arange(side) / _NODE_SPACING, count)
            for side, count in zip(block.shape, counts, strict=True)
        )
        return filter_axes(found, down, across)

    def carry(self, mask: Source) -> Source:
        return replace(self, source=mask, order=1)


def rectified(image: Source, swath: Swath, coarse: Place) -> Source:
    """On the coarse image's grid, divided into whole pixels of about the image's own size, so that
    the coarse image need not be moved. If that is a swath too: north up, in the local UTM zone."""
    middle = np.divide(image.shape[:2], 2)
    base = coarse if isinstance(coarse, Grid) else utm_grid(*swath.to_ground(middle).tolist())
    # Over much of the image, since relief makes single pixels uneven.
    ahead, behind = (relocate(middle + way * np.diag(middle), swath, base) for way in (0.5, -0.5))
    side = float(np.sqrt(abs(np.linalg.det((ahead - behind) / middle[:, None]))))
    step = 1 / round(1 / side) if base is coarse and side < 1 else float(f"{side:.2g}")
    grid = base.window(0, 0, step)
    outline = relocate(probe_points(image.shape[:2], _PROBES_PER_SIDE), swath, grid)
    first, last = (np.round(end(outline, axis=(0, 1))) for end in (np.nanmin, np.nanmax))
    rows, cols = (last - first).astype(int).tolist()
    logger.info(
        "%s is in its sensor's geometry, and is resampled onto a grid with pixels of %.4g.",
        *(image.name, min(grid.pixel_size)),
    )
    return Rectified(image, (rows, cols), grid.window(*first.tolist()), swath)


def probe_points(size: Sequence[int], count: int) -> Array:
    """(count, count, 2): points all over an image, from its first corner to its last."""
    return np.asarray(pixel_indices((count, count)) / (count - 1) * size)
