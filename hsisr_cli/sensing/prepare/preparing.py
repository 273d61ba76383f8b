"""One excerpt as a solver wants it: aligned, with the faults of both images taken out."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.raster.scanning import count_by_band
from hsisr_cli.sensing.alignment.fitting import fit_field
from hsisr_cli.sensing.alignment.moving import move_coarse, move_plainly
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, present_pixels, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.overlay import Overlay
from hsisr_cli.sensing.prepare.cleaning import Cleaning
from hsisr_cli.sensing.prepare.excerpts import Excerpt, Geometry
from hsisr_cli.sensing.resampling import nearest, sample
from hsisr_cli.sensing.scene import SceneStatistics
from hsisr_cli.sensing.screening.faults import Relation, find_faults
from hsisr_cli.sensing.screening.reasons import Faults, Reason, Reasons
from hsisr_cli.sensing.screening.values import unclip

# In coarse pixels. An image that is moved by less still covers what it covered.
_SLACK = 0.5
# Of a coarse pixel's footprint, and of the neighbours that a moved pixel is made from.
_MOST_MISSING_FOOTPRINT, _MOST_MISSING_NEIGHBOURS = 0.3, 0.3
# A distortion that leaves a footprint as good as the same.
_LIKE_FOOTPRINTS = 0.01
_MOST_SAMPLED = 1024
_OWN_FAULTS = (Reason.COARSE_FAULT, Reason.COARSE_MASK, Reason.FILL)
# A field is never exact, so edges leak more between its pixels.
_FIELD_LEAK = 0.12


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
        nonnegative: The bands that were delivered with no negative value.
        darkest: For each band, the level that only a fiftieth of the delivered values lie under.
        band_gaps: On the blocks: the bands that a coarse pixel lacks, though it has others.
    """

    pair: Pair
    coarse: Array
    reasons: Reasons
    valid: Mask
    nonnegative: Mask
    darkest: Array
    band_gaps: Mask | None


def screened(excerpt: Excerpt, preparation: Preparation, blur: Blur) -> Excerpt:
    """Cleaned and overlaid, with all its faults found."""
    geometry = preparation.geometry
    cleaned = preparation.cleaning.apply(excerpt, geometry.displacement)
    return screen(overlay_images(cleaned, geometry, blur), geometry, blur, preparation.relation)


def prepare(excerpt: Excerpt, preparation: Preparation, scene: SceneStatistics) -> Prepared:
    geometry, blur = preparation.geometry, scene.sensors.blur
    seen = screened(excerpt, preparation, blur)
    target = excerpt.target.slices
    present = valid_pixels(seen.images.msi)[target]
    if geometry.kept_shift is not None:
        seen = _with_sharp_moved(seen, geometry.kept_shift)
    (hsi, msi), (coarse_faults, fine_faults) = seen.sound, seen.faults
    delivered = seen.images.hsi

    gaps = seen.band_gaps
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
        if gaps is not None:
            gaps = nearest(gaps, seen.overlay.locate(seen.target_centres), False)

    lost = np.isin(under, (Reason.NO_DATA, Reason.FILL))
    reasons = _with_gaps(fine_faults, seen.images.msi)[target]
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
        Pair(hsi, msi),
        coarse,
        reasons,
        present & ~lost,
        negative == 0,
        _darkest(excerpt.images.hsi),
        gaps,
    )


def has_data(excerpt: Excerpt, geometry: Geometry) -> Mask:
    """The fine pixels of the target that both images reach, to the nearest coarse pixel."""
    hsi, msi = excerpt.images
    reached, ratio = present_pixels(hsi), geometry.ratio
    if not geometry.crops:
        overlay = excerpt.displaced(geometry.coarse_move).overlay
        reached = nearest(reached, overlay.locate(excerpt.target_centres), False, _SLACK)
    return reached.repeat(ratio, 0).repeat(ratio, 1) & present_pixels(msi[excerpt.target.slices])


def _darkest(hsi: Array) -> Array:
    some = hsi.reshape(-1, hsi.shape[2])[:: 1 + hsi[..., 0].size // _MOST_SAMPLED]
    some = some[np.isfinite(some).all(axis=1)]
    return np.asarray(np.quantile(some, 0.02, axis=0) if len(some) else np.zeros(hsi.shape[2]))


def _with_gaps(reasons: Reasons, image: Array) -> Reasons:
    missing = ~valid_pixels(image) & (reasons != Reason.FILL)
    return np.where(missing, np.uint8(Reason.NO_DATA), reasons)


def _with_sharp_moved(seen: Excerpt, kept_shift: tuple[float, float]) -> Excerpt:
    overlay = seen.paired.displaced(np.array(kept_shift))
    points, faults = (
        seen.overlay.place(overlay.owners),
        _with_gaps(seen.faults.fine, seen.images.msi),
    )
    return replace(
        seen,
        images=Pair(seen.images.hsi, sample(fill_gaps(seen.sound.msi), points, order=5)),
        faults=Faults(
            seen.faults.coarse, nearest(faults, points, Reason.NO_DATA, _SLACK * overlay.ratio)
        ),
        overlay=overlay,
    )


def _moved_onto_blocks(seen: Excerpt, scene: SceneStatistics) -> tuple[Array, Array]:
    """The coarse image for a solver, and the same with its faults, by interpolation alone."""
    blur, view = scene.sensors.blur, seen.view(scene.sensors.blur.shifted((0, 0)))
    points = seen.overlay.locate(seen.target_centres - blur.shift)
    colours = blur.degrade(view.filled[seen.target.slices])
    slopes = scene.detail.slopes / scene.sensors.gain[:, None]
    known = view.missing < _MOST_MISSING_FOOTPRINT
    if view.overlay.distortion > _LIKE_FOOTPRINTS:
        # On blocks, the blur has the size and the direction of the coarse pixels.
        view = view.on_blocks()
    moved = move_coarse(view, known, slopes, points, colours)
    unknown = sample(np.pad(~known, 1, constant_values=True)[..., None] * 1.0, points + 1, order=1)
    moved[unknown[..., 0] > _MOST_MISSING_NEIGHBOURS] = np.nan
    return moved, move_plainly(seen.images.hsi, points, order=1)


def overlay_images(excerpt: Excerpt, geometry: Geometry, blur: Blur) -> Excerpt:
    """With the faults that are known already."""
    if geometry.is_exact:
        return replace(excerpt, overlay=Overlay.of_blocks(excerpt.positions.shape, geometry.ratio))
    excerpt = excerpt.displaced(geometry.displacement)
    if prior := geometry.displacement.field:
        view = excerpt.view(geometry.blur_of_view(blur))
        return replace(excerpt, overlay=fit_field(view, prior).overlay)
    return excerpt


def screen(excerpt: Excerpt, geometry: Geometry, blur: Blur, relation: Relation | None) -> Excerpt:
    """An overlaid excerpt, with the faults that a comparison of the two images shows too."""
    if relation is None:
        return excerpt
    if geometry.displacement.field:
        relation = replace(relation, leak=max(relation.leak, _FIELD_LEAK))

    view = excerpt.view(geometry.blur_of_view(blur))

    def screened(overlay: Overlay) -> Excerpt:
        found = find_faults(view.laid(overlay), relation)
        return replace(excerpt, overlay=overlay, faults=excerpt.faults.besides(found))

    first = screened(excerpt.overlay)
    if (fill := first.faults.fine == Reason.FILL).sum() > (
        excerpt.faults.fine == Reason.FILL
    ).sum():
        # Begin again as if it had been declared, so that it accuses nothing beside it.
        fine = np.where(fill, first.faults.fine, excerpt.faults.fine)
        declared = replace(excerpt, faults=excerpt.faults._replace(fine=fine))
        return screen(overlay_images(declared, geometry, blur), geometry, blur, relation)
    # A field is fitted on the interior, so faults elsewhere have not misled it.
    if geometry.displacement.field and first.faults.coarse[view.interior].any():
        return screened(overlay_images(first, geometry, blur).overlay)
    return first
