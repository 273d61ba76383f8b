"""Pairing the two input images: regridding either, placing them, and cutting to the area."""

import logging
from dataclasses import replace

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import warn
from hsisr_cli.pipeline.pair.pairing import (
    check_order,
    check_size,
    georeferenced,
    is_near,
    pair_as_found,
    pair_images,
    pixel_ratio,
    size_ratio,
    whole_ratio,
    with_found,
)
from hsisr_cli.pipeline.pair.recovering import recovered
from hsisr_cli.pipeline.pair.regridded import (
    Coarsened,
    at_resolution,
    name_orientation,
    rectified,
    reoriented,
)
from hsisr_cli.raster import Array, Cutout, Grid, PixelWindow, Source
from hsisr_cli.raster.grids import Area, relocate
from hsisr_cli.sensing.alignment.placement import affine, linear_at, project, scale_of
from hsisr_cli.sensing.alignment.pose import can_search, find_pose
from hsisr_cli.sensing.pairing import Pairing

# Pixels that differ by less than this factor are of one size.
_LEAST_RATIO = 1.01
# Only a cube whose pixels span fewer sharp ones than this is examined for an enlargement.
_SUSPICIOUS_RATIO = 2.5
# In coarse pixels: how far apart the corners of two swaths of one acquisition may be.
_SAME_GROUND = 3
# Images of matching sizes are of the same ground but for a misregistration, up to this share of
# rotation or scale, and up to this share of their sides as a shift.
_MOST_TILT, _MOST_SHIFT = 0.07, 1 / 3
# In coarse pixels: the ground kept around an area, and the least that the estimates need.
_MARGIN, _LEAST_SIDE = 4, 48

logger = logging.getLogger(__name__)


def arrange(
    hsi: Source, msi: Source, resolution: float | None, area: Area | None, *, search: bool
) -> Pairing:
    """Put each image on the pixels that it should have, pair them, and keep the wanted ground.

    Without ``search``, the images are taken to lie as their georeferencing or their sizes say.
    """
    _check_georeferencing(hsi, msi)
    _check_detectors(hsi)
    msi = _on_a_grid(hsi, msi, is_needed=resolution is not None or area is not None)
    is_placed = georeferenced(hsi, msi) is not None
    if is_placed:
        hsi = _original(hsi, pixel_ratio(hsi, msi)) or hsi
    if resolution is not None:
        msi = _coarsened(hsi, msi, resolution)
    pairing = pair_images(hsi, msi) if is_placed else _pair_unplaced(hsi, msi, search)
    if area is not None:
        pairing = narrowed(pairing, area)
    check_size(pairing)
    return pairing


def _check_georeferencing(*images: Source) -> None:
    """Georeferencing that cannot be used is never taken for none."""
    for image in images:
        if problem := image.metadata.unread_grid:
            raise HsisrError(
                f"{image.name} is georeferenced, but {problem}. Resample it onto an even grid and "
                "save it as a GeoTIFF. If both images show exactly the same ground, give "
                "--ignore-grids."
            )


def _check_detectors(hsi: Source) -> None:
    product, tags = hsi.metadata.product, hsi.metadata.band_tags or ()
    detectors = [band.get("detector") for band in tags]
    if product and product.misaligned and len(set(detectors)) > 1:
        raise HsisrError(
            f"{hsi.name}: in {product.name}, the images of the two detectors are not aligned with "
            f"each other. Fuse one alone, as with --lr-bands 1-{detectors.count(detectors[0])}, or "
            "use level 1C or 2A."
        )


def _on_a_grid(hsi: Source, msi: Source, *, is_needed: bool) -> Source:
    """The sharp image, resampled onto a map grid if it is a swath.

    Two swaths of one acquisition already line up, so they stay as they are unless a grid
    ``is_needed``.
    """
    swath, coarse = msi.metadata.swath, hsi.metadata.place
    if msi.metadata.grid or not (swath and coarse):
        return msi
    if hsi.metadata.swath and whole_ratio(hsi, msi) and not is_needed:
        corners = relocate(PixelWindow.around(msi).corners, swath, coarse)
        if np.abs(corners - PixelWindow.around(hsi).corners).max() <= _SAME_GROUND:
            warn(
                "no-grid",
                f"{msi.name} has no grid, so the result is in its sensor's geometry. For a map, "
                "give --resolution in metres.",
            )
            return msi
    return rectified(msi, swath, coarse)


def _original(hsi: Source, ratio: float | None) -> Coarsened | None:
    """The cube on its own pixels, if it was enlarged."""
    if not ratio or ratio > _SUSPICIOUS_RATIO or hsi.metadata.swath:
        return None
    return recovered(hsi, roughly=round(ratio) <= 1)


def _coarsened(hsi: Source, msi: Source, resolution: float) -> Source:
    ratio, grid = pixel_ratio(hsi, msi), msi.metadata.grid
    if ratio and grid and min(grid.pixel_size) < resolution:
        coarse = ratio * min(grid.pixel_size)
        if coarse < _LEAST_RATIO * resolution:
            raise HsisrError(
                f"--resolution {resolution:g} is no finer than {hsi.name}, whose pixels measure "
                f"about {coarse:.4g} in the units of {msi.name}. Give a smaller size."
            )
    return at_resolution(msi, resolution)


def _pair_unplaced(hsi: Source, msi: Source, search: bool) -> Pairing:
    """By what the images show if that is clear, and otherwise by their sizes."""
    check_order(hsi, msi)
    ratio, search = whole_ratio(hsi, msi), search and can_search(hsi, msi)
    found = find_pose(hsi, msi, affine(ratio) if ratio else None) if search else None
    if found is None:
        pose = affine(size_ratio(hsi, msi, searched=search))
    else:
        hsi, pose = _upright(hsi, msi, found)
    by_sizes = _same_ground(hsi, msi, pose)
    to_given = affine(1)
    if original := _original(hsi, scale_of(linear_at(np.divide(hsi.shape[:2], 2), pose))):
        hsi, to_given = original, affine(np.diag(original.step), original.corner)
    if by_sizes is None:
        return pair_as_found(hsi, msi, to_given @ pose)
    if bool(hsi.metadata.place) != bool(msi.metadata.place):
        warn(
            "one-grid",
            f"Only {(hsi if hsi.metadata.place else msi).name} is georeferenced, so both images "
            "are taken to cover the same ground.",
        )
    pairing = pair_images(hsi, msi, to_given @ by_sizes)
    return pairing if found is None else with_found(pairing, to_given @ pose)


def _same_ground(hsi: Source, msi: Source, pose: Array) -> Array | None:
    """The pose that the sizes suggest, if the one that was found is near it."""
    shift = project(np.divide(hsi.shape[:2], 2), pose) / msi.shape[:2] - 0.5
    if (ratio := whole_ratio(hsi, msi)) and np.abs(shift).max() <= _MOST_SHIFT:
        return affine(ratio) if is_near(pose, ratio, _MOST_TILT) else None
    return None


def _upright(hsi: Source, msi: Source, pose: Array) -> tuple[Source, Array]:
    """The cube flipped or turned to lie like the sharp image, and its pose after that."""
    if not (orientation := name_orientation(linear_at(np.divide(hsi.shape[:2], 2), pose))):
        return hsi, pose
    warn(
        "reoriented",
        f"{hsi.name} was {orientation}, so that it lies like {msi.name}.",
        is_doubt=False,
    )
    turned = reoriented(hsi, orientation)
    return turned, np.linalg.inv(turned.pose) @ pose


def narrowed(pairing: Pairing, area: Area) -> Pairing:
    """The pairing whose result is the area, and whose frame is that and some ground around it."""
    grid, ratio = pairing.grid, pairing.ratio
    if grid is None or grid.crs is None:
        raise HsisrError(
            f"Neither {pairing.hsi.name} nor {pairing.msi.name} has a grid with a CRS, so "
            f"{area.name} cannot be found in them. Use --window, which counts pixels."
        )
    around = area.on(grid, pairing.common).window
    wanted = around.intersection(pairing.common)
    if not wanted.pixels:
        raise _elsewhere(area, grid, pairing.common)
    logger.info(
        "Area: %d × %d fine pixels%s.",
        *(*wanted.shape, "" if wanted == around else ", which is as far as both images reach"),
    )
    blocks = _widened(wanted.coarsened(ratio).grown(_MARGIN), pairing.blocks)
    frame, first = blocks.refined(ratio), pairing.first_block
    common = wanted.relative_to(frame)
    return replace(
        pairing,
        msi=Cutout(pairing.msi.source, frame.moved(*pairing.msi.window[:2])),
        common=common,
        placement=pairing.placement.within(frame.top, frame.left),
        found=pairing.found
        and pairing.found.from_point(np.mean(wanted.corners, axis=0) - 0.5 - pairing.middle),
        first_block=first and (first[0] + blocks.top, first[1] + blocks.left),
        outline=None if area.is_box else area.on(grid.window(frame.top, frame.left), common),
    )


def _widened(window: PixelWindow, whole: PixelWindow) -> PixelWindow:
    """At least the least side, and moved to lie within the whole."""
    shape = np.minimum(np.maximum(window.shape, _LEAST_SIDE), whole.shape)
    first = np.clip(window[:2] - (shape - window.shape) // 2, 0, whole.shape - shape)
    return PixelWindow(0, 0, *shape.tolist()).moved(*first.tolist())


def _elsewhere(area: Area, grid: Grid, common: PixelWindow) -> HsisrError:
    low, high = Area("", []).bounds_of(grid, common)
    return HsisrError(
        f"The two images show nothing of {area.name}. The ground that they share is "
        f"{','.join(f'{edge:.5f}' for edge in (*low, *high))} (west, south, east, north). Check "
        "that longitudes come before latitudes."
    )
