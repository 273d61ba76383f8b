"""One excerpt as a solver wants it: aligned, with the faults of both images taken out."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.pipeline.prepare.cleaning import Cleaning
from hsisr_cli.pipeline.prepare.excerpts import Excerpt, Geometry
from hsisr_cli.pipeline.prepare.overlaying import OverlaidExcerpt, overlay_images, screen
from hsisr_cli.raster import Array, Mask
from hsisr_cli.raster.scanning import count_by_band
from hsisr_cli.sensing.alignment.moving import move_coarse, move_plainly
from hsisr_cli.sensing.alignment.overlay import Overlay
from hsisr_cli.sensing.disagreement.relation import Relation
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.resampling import nearest, sample
from hsisr_cli.sensing.scene import SceneStatistics
from hsisr_cli.sensing.screening.highlights import unclip
from hsisr_cli.sensing.screening.reasons import Faults, Reason, Reasons

# In coarse pixels. An image that is moved by less still covers what it covered.
_SLACK = 0.5
_OWN_FAULTS = (Reason.COARSE_FAULT, Reason.COARSE_MASK, Reason.FILL)


@dataclass(frozen=True, eq=False)
class Preparation:
    """What the survey decided for every excerpt of a pair."""

    geometry: Geometry
    cleaning: Cleaning
    relation: Relation | None = None
    unrelated: bool = False


@dataclass(frozen=True, eq=False)
class Prepared:
    """The target of an excerpt.

    Attributes:
        pair: What a solver may use. Each coarse pixel lies on its block, but for the blur's shift.
        coarse: The coarse image on those blocks with its faults left in, to fall back on.
        reasons: For each fine pixel, why the sharp image is not used there.
        valid: The fine pixels that get a value.
        negative_share: The share of each band's values that were delivered negative.
    """

    pair: Pair
    coarse: Array
    reasons: Reasons
    valid: Mask
    negative_share: Array


def prepare(excerpt: Excerpt, preparation: Preparation, scene: SceneStatistics) -> Prepared:
    geometry, blur = preparation.geometry, scene.sensors.blur
    cleaned = preparation.cleaning.apply(excerpt, geometry.displacement)
    overlaid = overlay_images(cleaned, geometry, blur.shifted((0, 0)))
    seen = screen(overlaid, geometry, preparation.relation)
    target = excerpt.target.slices
    present = valid_pixels(seen.excerpt.images.msi)[target]
    if geometry.kept_shift is not None:
        seen = _with_sharp_moved(seen, geometry.kept_shift)
    (hsi, msi), (coarse_faults, fine_faults) = seen.sound, seen.excerpt.faults
    delivered = seen.excerpt.images.hsi

    if geometry.crops:
        overlay = Overlay.of_blocks(hsi.shape, geometry.ratio)
        under = overlay.spread(_with_gaps(coarse_faults, delivered))
        coarse, outside = delivered, blur.looks_outside(hsi.shape)
        if outside.any() and not geometry.mirrored:
            hsi = np.where(outside[..., None], np.nan, hsi)
    else:
        owners = seen.overlay.owners[target]
        under = nearest(_with_gaps(coarse_faults, delivered), owners, Reason.NO_DATA, _SLACK)
        hsi, coarse = _moved_onto_blocks(seen, scene)

    lost = np.isin(under, (Reason.NO_DATA, Reason.FILL))
    reasons = _with_gaps(fine_faults, seen.excerpt.images.msi)[target]
    if geometry.kept_shift is None:
        present &= reasons != Reason.FILL
    reasons = np.where(lost | (reasons == 0) & np.isin(under, _OWN_FAULTS), under, reasons)
    if preparation.unrelated:
        reasons[reasons == 0] = Reason.UNRELATED
    negative = np.minimum(*(count_by_band(x < 0) for x in (excerpt.images.hsi, delivered)))
    msi = msi[target]
    if (clipped := msi >= preparation.cleaning.linear_ceiling).any():
        msi = unclip(Pair(hsi, msi), clipped, scene.sensors)
    return Prepared(
        Pair(hsi, msi), coarse, reasons, present & ~lost, negative / delivered[..., 0].size
    )


def has_data(excerpt: Excerpt, geometry: Geometry) -> Mask:
    """The fine pixels of the target that both images reach, to the nearest coarse pixel."""
    hsi, msi = excerpt.images
    reached, ratio = valid_pixels(hsi), geometry.ratio
    if not geometry.crops:
        overlay = excerpt.overlay(ratio).displaced(geometry.coarse_move.at(excerpt.positions))
        reached = nearest(reached, overlay.locate(excerpt.target_centres(ratio)), False, _SLACK)
    return reached.repeat(ratio, 0).repeat(ratio, 1) & valid_pixels(msi[excerpt.target.slices])


def _with_gaps(reasons: Reasons, image: Array) -> Reasons:
    missing = ~valid_pixels(image) & (reasons != Reason.FILL)
    return np.where(missing, np.uint8(Reason.NO_DATA), reasons)


def _with_sharp_moved(seen: OverlaidExcerpt, kept_shift: tuple[float, float]) -> OverlaidExcerpt:
    excerpt = seen.excerpt
    overlay = excerpt.overlay(seen.overlay.ratio).displaced(np.array(kept_shift))
    points = seen.overlay.place(overlay.owners)
    faults = _with_gaps(excerpt.faults.fine, excerpt.images.msi)
    moved = replace(
        excerpt,
        images=Pair(excerpt.images.hsi, sample(fill_gaps(seen.sound.msi), points, order=5)),
        faults=Faults(
            excerpt.faults.coarse, nearest(faults, points, Reason.NO_DATA, _SLACK * overlay.ratio)
        ),
    )
    return OverlaidExcerpt(moved, overlay, seen.blur)


def _moved_onto_blocks(seen: OverlaidExcerpt, scene: SceneStatistics) -> tuple[Array, Array]:
    """The coarse image for a solver, and the same with its faults, by interpolation alone."""
    sensors, excerpt, sound = scene.sensors, seen.excerpt, seen.sound
    points = seen.overlay.locate(excerpt.target_centres(seen.overlay.ratio) - sensors.blur.shift)
    colours = sensors.blur.degrade(fill_gaps(sound.msi[excerpt.target.slices]))
    slopes = scene.detail.slopes / sensors.gain[:, None]
    moved = move_coarse(sound, seen.overlay, seen.blur, slopes, points, colours)
    return moved, move_plainly(excerpt.images.hsi, points, order=1)
