"""Finding how two images lie on each other: their ratio, their offset and their common area."""

import logging
import math
from dataclasses import replace

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import warn
from hsisr_cli.pipeline.pair.regridded import probe_points
from hsisr_cli.raster import Array, Cutout, Grid, PixelWindow, Source
from hsisr_cli.raster.grids import Place, same_crs, to_ground
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.alignment.placement import (
    Placement,
    affine,
    describe_pose,
    linear_at,
    project,
    scale_of,
)
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.wording import describe_shape

# Grids that agree to this many fine pixels everywhere differ only by rounding in their headers.
GRID_TOLERANCE = 0.02
_PROBES_PER_SIDE = 17
_SIDES_REACH = 8
# As a share of the ratio: up to this, a rotation or a scale is left to the registration.
_NEARLY_WHOLE = 0.02
# In coarse pixels, from one side of the image to the other.
_LEAST_TILT = 1
# Far beyond any scene. Merely listing the windows of a larger image would take minutes.
MOST_PIXELS = 10**10

logger = logging.getLogger(__name__)


def pair_images(hsi: Source, msi: Source, by_sizes: Array | None = None) -> Pairing:
    """Pair by the georeferencing. Without it, both show the same ground, perhaps at this pose."""
    if placement := georeferenced(hsi, msi):
        pairing = _pair_by_placement(hsi, msi, placement, "the georeferencing")
    else:
        pose = affine(size_ratio(hsi, msi)) if by_sizes is None else by_sizes
        pairing = _pair_by_placement(hsi, msi, Placement(pose), "the sizes")
    _check_roles(hsi, msi, pairing.ratio)
    return pairing


def pair_as_found(hsi: Source, msi: Source, pose: Array) -> Pairing:
    """Pair by the result of a search, which the registration then refines."""
    whole, placement = PixelWindow.around(msi), Placement(pose)
    middle = placement.to_coarse(np.mean(_overlap(hsi, msi, placement)[1].corners, axis=0))
    scale = scale_of(linear_at(middle, pose))
    ratio, moves = max(1, round(scale)), describe_pose(middle, pose)
    logger.info(
        "Ratio: %d, after finding %s in %s, where each of its pixels covers about %.1f%s.",
        *(ratio, hsi.name, msi.name, scale, f", once it is {moves}" if moves else ""),
    )
    _check_roles(hsi, msi, ratio)
    if is_near(pose, ratio, _NEARLY_WHOLE):
        corner = _nearest_pixel(project(middle, pose) - ratio * middle)
        pairing = _on_blocks(hsi, msi, ratio, corner, whole)
    else:
        pairing = _resampled(hsi, msi, ratio, whole, placement)
    return replace(with_found(pairing, pose), searched=True)


def is_near(pose: Array, ratio: int, tolerance: float) -> bool:
    """Whether the pose is a whole ratio and a shift, but for this share and with no perspective."""
    return not pose[:2, 2].any() and np.allclose(pose[:2, :2] / ratio, np.eye(2), 0, tolerance)


def with_found(pairing: Pairing, pose: Array) -> Pairing:
    """With the displacement that takes its placement to this pose, so that none is searched for."""
    points = pairing.middle + 0.5 + np.eye(3, 2, -1)
    seen = Placement(pose).within(*pairing.msi.window[:2])
    shifts = points - seen.to_frame(pairing.placement.to_coarse(points))
    table = np.vstack([shifts[0], shifts[1:] - shifts[0]]).round(6)
    # Whether a slighter tilt is real is for the registration to judge.
    table[1:] *= np.abs(table[1:]).max() * max(pairing.blocks.shape) > _LEAST_TILT
    return replace(pairing, found=Displacement.from_table(table))


def georeferenced(hsi: Source, msi: Source) -> Placement | None:
    """The placement that the two files give, if both give one."""
    coarse, fine = hsi.metadata.place, msi.metadata.grid
    if not (coarse and fine):
        return None
    for image in (hsi, msi):
        if (grid := image.metadata.grid) and is_degenerate(grid):
            raise HsisrError(
                f"{image.name}: the georeferencing {grid.transform} gives its pixels no size. "
                "Mend it, or remove it so that the images are paired by their sizes."
            )
    return Placement(np.eye(3), (coarse, fine))


def whole_ratio(hsi: Source, msi: Source) -> int | None:
    """The whole number that the sizes differ by, if there is one."""
    down, across = np.divide(msi.shape[:2], hsi.shape[:2])
    return int(down) if down == across and down.is_integer() else None


def check_size(pairing: Pairing) -> None:
    if pairing.common.pixels > MOST_PIXELS:
        raise HsisrError(
            f"{pairing.hsi.name} and {pairing.msi.name} have {_size(pairing.msi)} fine pixels in "
            f"common, and the limit is {MOST_PIXELS:,}. Check their sizes with `hsisr info`, or "
            "choose a part with --area."
        )


def pixel_ratio(hsi: Source, msi: Source) -> float | None:
    """How many sharp pixels the shorter side of a coarse one spans, if both images are placed."""
    if not (placement := georeferenced(hsi, msi)):
        return None
    return min(_coarse_pixel_sides(_overlap(hsi, msi, placement)[1], placement))


def size_ratio(hsi: Source, msi: Source, *, searched: bool = False) -> int:
    """The ratio of two images of the same ground. ``searched`` says that a search has failed."""
    check_order(hsi, msi)
    if ratio := whole_ratio(hsi, msi):
        return ratio
    (coarse_rows, coarse_cols, _), (rows, cols, _) = hsi.shape, msi.shape
    hint = ""
    if rows * coarse_rows == cols * coarse_cols and rows != cols:
        hint = " One of them looks transposed: see --lr-axes and --hr-axes."
    failed = ", and neither was found in the other" if searched else ""
    raise HsisrError(
        f"The sizes do not match: {msi.name} ({_size(msi)} pixels) is {rows / coarse_rows:.4g} "
        f"times {hsi.name} ({_size(hsi)}) in rows and {cols / coarse_cols:.4g} times in columns"
        f"{failed}. Crop or resample them to the same ground and a whole ratio, or georeference "
        f"both.{hint}"
    )


def check_order(hsi: Source, msi: Source) -> None:
    """Without georeferencing, the sharp image must be the one with more pixels."""
    if PixelWindow.around(msi).pixels < PixelWindow.around(hsi).pixels:
        raise _swapped(hsi, msi, f"has more pixels ({_size(hsi)} against {_size(msi)})")


def _pair_by_placement(hsi: Source, msi: Source, placement: Placement, origin: str) -> Pairing:
    footprint, common = _overlap(hsi, msi, placement)
    probes = probe_points(hsi.shape[:2], _PROBES_PER_SIDE).reshape(-1, 2)
    located = placement.to_frame(probes)
    sides = _coarse_pixel_sides(common, placement)
    if max(sides) < 0.99:
        raise _swapped(hsi, msi, f"has the finer pixels (by a factor of {1 / max(sides):.3g})")
    ratio = max(1, round(min(sides)))
    if np.abs(located - located[0] - ratio * probes).max() <= GRID_TOLERANCE:
        logger.info("Ratio: %d, from %s.", ratio, origin)
        corner = _nearest_pixel(located[0])
        pairing = _on_blocks(hsi, msi, ratio, corner)
        if np.abs(corner - located[0]).max() > GRID_TOLERANCE:
            rows, cols = np.round(corner - located[0], 4).tolist()
            said = "The grids are offset by (%.2f, %.2f) fine pixels, which is allowed for."
            logger.info(said, rows, cols)
            pairing = replace(pairing, offset=(rows, cols))
    else:
        logger.info(
            "Ratio: %d, after resampling %s onto the grid of %s, because %s.",
            *(ratio, hsi.name, msi.name, _misalignment(sides, placement)),
        )
        pairing = _resampled(hsi, msi, ratio, common, placement)
    _report_cuts(common, (hsi, footprint), (msi, PixelWindow.around(msi)))
    return pairing


def _overlap(hsi: Source, msi: Source, placement: Placement) -> tuple[PixelWindow, PixelWindow]:
    """In sharp pixels: the coarse image's footprint, and the part of it in the sharp image."""
    footprint = _bounding_window(
        placement.to_frame(probe_points(hsi.shape[:2], _PROBES_PER_SIDE).reshape(-1, 2))
    )
    common = footprint.intersection(PixelWindow.around(msi))
    if not common.pixels and placement.places:
        coarse, fine = placement.places
        raise HsisrError(
            f"The images do not overlap: {_extent(hsi, coarse)}, and {_extent(msi, fine)}. "
            "Check with `hsisr info` that they show the same place and that each CRS is right."
        )
    return footprint, common


def _on_blocks(
    hsi: Source, msi: Source, ratio: int, corner: list[int], common: PixelWindow | None = None
) -> Pairing:
    """The pairing in which ``hsi`` begins at this pixel of ``msi``."""
    footprint = PixelWindow.around(hsi).refined(ratio).moved(*corner)
    common = common or footprint.intersection(PixelWindow.around(msi))
    coarse = common.relative_to(footprint).coarsened(ratio)
    fine = coarse.refined(ratio).moved(footprint.top, footprint.left)
    placement = Placement(affine(ratio)).within(ratio * coarse.top, ratio * coarse.left)
    return Pairing(hsi, Cutout(msi, fine), ratio, common.relative_to(fine), placement, coarse[:2])


def _resampled(
    hsi: Source, msi: Source, ratio: int, common: PixelWindow, on_msi: Placement
) -> Pairing:
    area = common.relative_to(common)
    fine = area.coarsened(ratio).refined(ratio).moved(common.top, common.left)
    return Pairing(hsi, Cutout(msi, fine), ratio, area, on_msi.within(common.top, common.left))


def _nearest_pixel(point: Array) -> list[int]:
    """Halves go towards zero, so that grids half a pixel apart keep their first pixel."""
    return [math.ceil(round(abs(x), 4) - 0.5) * (-1 if x < 0 else 1) for x in point.tolist()]


def _bounding_window(points: Array) -> PixelWindow:
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return PixelWindow(0, 0, 0, 0)
    first, last = points.min(axis=0), points.max(axis=0)
    return PixelWindow(0, 0, *_nearest_pixel(last - first)).moved(*_nearest_pixel(first))


def _coarse_pixel_sides(common: PixelWindow, placement: Placement) -> list[float]:
    """The height and width of a coarse pixel in the middle of the common area, in fine pixels."""
    middle = placement.to_coarse(np.mean(common.corners, axis=0))
    # Over several pixels, since relief makes those of a swath uneven.
    ends = [placement.to_frame(middle + side * _SIDES_REACH * np.eye(2)) for side in (1, -1)]
    return [math.hypot(*edge) / (2 * _SIDES_REACH) for edge in ends[0] - ends[1]]


def _misalignment(sides: list[float], placement: Placement) -> str:
    if placement.places and not isinstance(placement.places[0], Grid):
        return "it is in its sensor's geometry"
    if placement.places and not same_crs(*placement.places):
        return "their coordinate systems differ"
    if np.allclose(sides, round(sides[0]), rtol=1e-7):
        return "one grid is rotated or mirrored against the other"
    return f"a coarse pixel covers {sides[0]:.6g} × {sides[1]:.6g} fine ones"


def _report_cuts(common: PixelWindow, *extents: tuple[Source, PixelWindow]) -> None:
    for image, extent in extents:
        margins = zip(PixelWindow._fields, np.abs(np.subtract(common, extent)), strict=True)
        if cuts := [f"{pixels} at the {side}" for side, pixels in margins if pixels]:
            logger.info(
                "%s is cut to the common area of %d × %d fine pixels: %s.",
                *(image.name, *common.shape, ", ".join(cuts)),
            )


def is_degenerate(grid: Grid) -> bool:
    """Whether it gives its pixels no size."""
    a, b, _, d, e, _ = grid.transform
    return not np.isfinite(grid.transform).all() or a * e == b * d


def _check_roles(hsi: Source, msi: Source, ratio: int) -> None:
    hsi_bands, msi_bands = hsi.shape[2], msi.shape[2]
    if ratio > 1:
        if msi_bands > hsi_bands:
            warn(
                "more-sharp-bands",
                f"The sharp image {msi.name} has more bands ({msi_bands}) than the hyperspectral "
                f"image {hsi.name} ({hsi_bands}).",
            )
    elif msi_bands > hsi_bands:
        raise _swapped(hsi, msi, f"has fewer bands ({hsi_bands} against {msi_bands})")
    elif msi_bands == hsi_bands:
        raise HsisrError(
            f"{hsi.name} and {msi.name} have the same pixel size and the same number of bands, so "
            "there is nothing to fuse. Give a coarse hyperspectral image, then a sharp one."
        )
    else:
        warn(
            "same-pixel-size",
            f"Both images have the same pixel size. If {hsi.name} was enlarged to match, give the "
            "original instead: its result will be sharper.",
        )


def _swapped(hsi: Source, msi: Source, evidence: str) -> HsisrError:
    return HsisrError(
        f"The images look swapped: {hsi.name} {evidence}, yet it was given as the coarse "
        f"hyperspectral image. Give {msi.name} first and {hsi.name} second."
    )


def _extent(image: Source, grid: Place) -> str:
    x, y = to_ground(PixelWindow.around(image).corners, grid).T
    return f"{image.name} spans x {x.min():.8g} to {x.max():.8g}, y {y.min():.8g} to {y.max():.8g}"


def _size(image: Source) -> str:
    return describe_shape(image.shape[:2])
