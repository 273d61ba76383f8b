"""Where the two images contradict each other, and which of them is to blame."""

import numpy as np

from hsisr_cli.cube import Array, Indices, Mask
from hsisr_cli.sensing.alignment.overlay import Overlay
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.resampling import local_mean, sample, smooth
from hsisr_cli.sensing.screening.agreement import Agreement, Comparison
from hsisr_cli.sensing.screening.reasons import Faults, Reason, Reasons
from hsisr_cli.sensing.screening.values import LARGEST_VALUE, blank_areas

# In multiples of the usual difference: a fault holds a pixel above the first, and goes on through
# the neighbours above the second.
CERTAIN, SUSPECT = 8.0, 3.0
# One image is to blame if it stands this much further from its surroundings than the other.
CLEAR_BLAME = 1.5
# Of the largest difference nearby: a sharp pixel with less is only a fault's neighbour.
SHARE_OF_PEAK = 0.15
MOST_MISSING_SHARE = 0.2
_SURROUNDINGS = 3
_EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


def compare(images: Pair, overlay: Overlay, blur: Blur) -> Comparison:
    viewed = overlay.view(images.msi)
    shared, missing = valid_pixels(images.hsi), ~valid_pixels(viewed)
    if missing.any():
        shared = shared & (blur.degrade(missing * 1.0) < MOST_MISSING_SHARE)
    colours = blur.degrade(np.clip(fill_gaps(viewed), -LARGEST_VALUE, LARGEST_VALUE))
    return Comparison(images.hsi, colours, shared & ~blur.looks_outside(shared.shape))


def find_faults(images: Pair, overlay: Overlay, blur: Blur, agreement: Agreement) -> Faults:
    """A coarse pixel that shows a fault of the sharp image has that reason too."""
    from scipy import ndimage

    spectra, colours, shared = compare(images, overlay, blur)
    predicted = fill_gaps(agreement.predict(spectra))
    surprise = agreement.surprise(predicted, colours) * shared
    flagged = ndimage.binary_propagation(surprise > CERTAIN, _EIGHT_NEIGHBOURS, surprise > SUSPECT)
    fine = np.zeros(overlay.fine_shape, np.uint8)
    if not flagged.any():
        return Faults(flagged.astype(np.uint8), fine)

    flagged = _with_small_holes_filled(flagged) & valid_pixels(spectra)
    coarse = _blame(flagged, shared, predicted, colours, agreement)
    # What lies just beside a fault, or at the edge where nothing could be compared, may share it.
    nearby = np.where(flagged, coarse, ndimage.grey_dilation(coarse, 3))
    suspects = overlay.spread(np.where(nearby == Reason.COARSE_FAULT, 0, nearby))
    if suspects.any():
        expected = sample(predicted, overlay.owners, order=1)
        spoilt = _narrowed(images.msi, expected, suspects > 0, agreement, overlay.ratio)
        # Where the fault outlives the removal of those pixels, it is not theirs alone.
        mended = Pair(spectra, np.where(spoilt[..., None], expected, images.msi))
        left = agreement.surprise(predicted, compare(mended, overlay, blur).colours)
        spoilt |= overlay.spread(flagged & (left > CERTAIN))
        fine = np.where(spoilt, suspects, 0).astype(np.uint8)
        fine[_fill(images.msi, spoilt, overlay.ratio)] = Reason.FILL
    return Faults(coarse, fine)


def _with_small_holes_filled(flagged: Mask) -> Mask:
    """Within a fault, a few pixels agree by chance."""
    from scipy import ndimage

    return np.asarray(flagged | (ndimage.uniform_filter(flagged * 1.0, 3) > 0.6))


def _blame(
    flagged: Mask, shared: Mask, predicted: Array, colours: Array, agreement: Agreement
) -> Reasons:
    """Each connected fault belongs to the image that is unlike its surroundings there."""
    from scipy import ndimage

    sound = shared & ~flagged
    known = np.clip(10 * smooth(sound * 1.0, _SURROUNDINGS), 0, 1)[..., None]
    around = known * local_mean(predicted, sound, _SURROUNDINGS) + (1 - known) * agreement.level
    regions, _ = ndimage.label(flagged, _EIGHT_NEIGHBOURS)

    def distance(first: Array, second: Array) -> Array:
        return np.asarray(np.abs((first - second) / agreement.spread).mean(axis=2))

    conflict = distance(predicted, colours)
    coarse, sharp = (
        np.bincount(regions.ravel(), (conflict * distance(image, around)).ravel())
        for image in (predicted, colours)
    )
    clear = [sharp > CLEAR_BLAME * coarse, coarse > CLEAR_BLAME * sharp]
    reasons = np.select(clear, [Reason.SHARP_FAULT, Reason.COARSE_FAULT], Reason.CHANGED)
    return np.where(flagged, reasons[regions], 0).astype(np.uint8)


def _narrowed(
    msi: Array, expected: Array, suspects: Mask, agreement: Agreement, ratio: int
) -> Mask:
    from scipy import ndimage

    departure = np.nan_to_num(np.abs((msi - expected) / agreement.spread).max(axis=2)) * suspects
    worst = departure > SHARE_OF_PEAK * ndimage.maximum_filter(departure, 4 * ratio + 1)
    return np.asarray(ndimage.grey_closing(worst, ratio | 1) & suspects)


def _fill(msi: Array, spoilt: Mask, ratio: int) -> Mask:
    """The blank areas that contradict the coarse image. Small white ones are only saturated."""
    from scipy import ndimage

    blank = blank_areas(msi)
    areas: Indices = ndimage.label(blank, _EIGHT_NEIGHBOURS)[0].ravel()
    telling = (msi[..., 0] <= 0) | ndimage.minimum_filter(blank, 3 * ratio)
    contradicting = np.bincount(areas, spoilt.ravel()) > np.bincount(areas) / 4
    filled = contradicting & (np.bincount(areas, telling.ravel()) > 0)
    return np.asarray(blank & filled[areas].reshape(blank.shape))
