"""Pairing the two input images: regridding either, placing them, and cutting to the area."""

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import warn
from hsisr_cli.pipeline.pair.narrowing import narrowed
from hsisr_cli.pipeline.pair.overviews import (
    UPRIGHT,
    better_reflection,
    find_similarity,
    name_orientation,
    orientation_of,
    whole_ratio,
)
from hsisr_cli.pipeline.pair.pairing import (
    check_order,
    check_size,
    georeferenced,
    pair_as_found,
    pair_images,
    pixel_ratio,
    size_ratio,
)
from hsisr_cli.pipeline.pair.regridding.averaging import at_resolution
from hsisr_cli.pipeline.pair.regridding.recovering import recovered
from hsisr_cli.pipeline.pair.regridding.rectifying import rectified
from hsisr_cli.pipeline.pair.regridding.regridded import Coarsened
from hsisr_cli.pipeline.pair.regridding.reorienting import reoriented
from hsisr_cli.raster import Array, PixelWindow, Source
from hsisr_cli.raster.grids import Area, Placement, relocate
from hsisr_cli.sensing.alignment.similarity import Similarity
from hsisr_cli.sensing.pairing import Pairing

# Pixels that differ by less than this factor are of one size.
_LEAST_RATIO = 1.01
# Only a cube whose pixels span fewer sharp ones than this is examined for an enlargement.
_SUSPICIOUS_RATIO = 2.5
# In coarse pixels: how far apart the corners of two swaths of one acquisition may be.
_SAME_GROUND = 3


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
    if is_placed and search:
        _check_reflection(pairing)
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
    found = find_similarity(hsi, msi) if search else None
    if found is None:
        found = Similarity(size_ratio(hsi, msi, searched=search) * UPRIGHT, np.zeros(2), 0)
    else:
        hsi, found = _upright(hsi, msi, found)
    ratio = whole_ratio(hsi, msi)
    is_same_ground = ratio and np.allclose(found.linear, ratio * UPRIGHT) and not found.corner.any()
    if original := _original(hsi, found.scale):
        hsi, found = original, _after(np.diag(original.step), np.array(original.corner), found)
    if not is_same_ground:
        return pair_as_found(hsi, msi, found)
    if bool(hsi.metadata.place) != bool(msi.metadata.place):
        warn(
            "one-grid",
            f"Only {(hsi if hsi.metadata.place else msi).name} is georeferenced, so both images "
            "are taken to cover the same ground.",
        )
    return pair_images(hsi, msi, Placement.affine(found.linear, found.corner) if original else None)


def _upright(hsi: Source, msi: Source, found: Similarity) -> tuple[Source, Similarity]:
    """The cube flipped or turned to lie like the sharp image, and its placement after that."""
    orientation = orientation_of(found.linear)
    if orientation is UPRIGHT:
        return hsi, found
    warn(
        "reoriented",
        f"{hsi.name} was {name_orientation(orientation)}, so that it lies like {msi.name}.",
        is_doubt=False,
    )
    turned = reoriented(hsi, orientation)
    return turned, _after(orientation.T, -turned.corner @ orientation.T, found)


def _after(linear: Array, corner: Array, found: Similarity) -> Similarity:
    """The placement of an image whose point p lies at p @ linear + corner on the one found."""
    return found._replace(linear=linear @ found.linear, corner=corner @ found.linear + found.corner)


def _check_reflection(pairing: Pairing) -> None:
    """Nothing shows which of the two files is wrong, so neither is corrected."""
    hsi, middle = pairing.hsi, pairing.middle + 0.5
    steps = pairing.placement.to_coarse(middle + pairing.ratio * np.eye(3, 2))
    linear = pairing.ratio * np.linalg.inv(steps[:2] - steps[2])
    if name := better_reflection(pairing.coarse_under_frame, pairing.msi, linear):
        raise HsisrError(
            f"{hsi.name} fits {pairing.msi.name} far better when it is {name}, so the "
            "georeferencing of one of them is wrong. Correct it. If both show the same ground, "
            "--ignore-grids flips or turns the cube for you."
        )
