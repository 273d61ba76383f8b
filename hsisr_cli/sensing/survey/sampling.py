"""A bounded, repeatable sample of a pair, from which everything global is estimated."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import PixelWindow
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fusable_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.prepare.cleaning import Cleaning
from hsisr_cli.sensing.prepare.excerpts import Excerpt, Geometry, Reader
from hsisr_cli.sensing.prepare.preparing import has_data, overlay_images
from hsisr_cli.sensing.screening.reasons import Reason
from hsisr_cli.sensing.screening.values import FLAG_VALUES, LARGEST_VALUE, blank_areas
from hsisr_cli.sensing.view import View

SAMPLE_PIXELS = 10 * 2**16
# A pair of no more fine pixels than that is used whole, up to so many coarse ones.
_MOST_COARSE = 128 * 128
# These settle the few numbers of the alignment and the sensors. The scene's spectra need one more
# for so many bands.
_WINDOWS_TO_FIT, _BANDS_PER_WINDOW = 4, 8
_LEAST_COARSE_SIDE, _LEAST_FINE_SIDE = 32, 96
_LEAST_WINDOWS, _MOST_WINDOWS = 2, 16
_WELL_COVERED, _MOST_TOUCHED = 0.9, 0.4
_TRIES_PER_WINDOW = 4
# Powers of the plastic number: ordering a lattice by them spreads its first points evenly.
_SPREAD = (0.7548776662, 0.5698402910)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some windows of blocks, which can be read in any geometry.

    Defects are undone at the displacement ``place``, so that a small move need not repeat that.
    """

    reader: Reader
    windows: Sequence[PixelWindow]
    cleaning: Cleaning
    place: Displacement | None = None
    # Each window as it was last cleaned, with all that decided its values.
    _latest: dict[object, tuple[object, Excerpt]] = field(default_factory=dict, repr=False)

    def fewer(self) -> "Sample":
        """Enough windows to fit a few numbers."""
        return replace(self, windows=self.windows[:_WINDOWS_TO_FIT])

    def excerpts(self, geometry: Geometry, *, or_none: bool = False) -> list[Excerpt]:
        """Those that have data in both images."""
        excerpts = list(map_in_threads(partial(self._remembered, geometry), self.windows))
        found = [e for e in excerpts if has_data(replace(e, images=e.sound), geometry).any()]
        if not (found or or_none):
            raise self._nothing_shared()
        return found

    def overlaid(self, geometry: Geometry, blur: Blur) -> list[Excerpt]:
        overlay = partial(overlay_images, geometry=geometry, blur=blur)
        return list(map_in_threads(overlay, self.excerpts(geometry)))

    def views(self, overlaid: Sequence[Excerpt], blur: Blur) -> list[View]:
        """On blocks, and only those in which something can be fused."""
        views = list(map_in_threads(lambda excerpt: excerpt.view(blur).on_blocks(), overlaid))
        if not (views := [view for view in views if fusable_pixels(view.pair).any()]):
            raise self._nothing_shared()
        return views

    def _remembered(self, geometry: Geometry, window: PixelWindow) -> Excerpt:
        reader, cleaning, place = self.reader, self.cleaning, self.place or geometry.displacement
        slot = window, bool(cleaning.defects)
        key = reader, cleaning, reader.windows(window, geometry), cleaning.defects and place
        if (latest := self._latest.get(slot)) is None or latest[0] != key:
            excerpt = cleaning.apply(reader.read(window, geometry), place)
            latest = self._latest[slot] = key, self._without_blanks(excerpt)
        return latest[1]

    def _without_blanks(self, excerpt: Excerpt) -> Excerpt:
        """Blank areas may be fill, and clipped ones mislead, so both are left out if possible."""
        if not self.cleaning.screen:
            return excerpt
        from scipy.ndimage import maximum_filter

        blank = blank_areas(excerpt.images.msi)
        if (at_ceiling := excerpt.images.msi >= self.cleaning.linear_ceiling).any():
            clipped = at_ceiling.any(axis=2)
            touched = maximum_filter(clipped, 3 * self.reader.pairing.ratio)
            blank |= clipped & (touched.mean() < _MOST_TOUCHED)
        if blank.mean() > _WELL_COVERED:
            return excerpt
        fine = np.where(blank, np.uint8(Reason.FILL), excerpt.faults.fine)
        return replace(excerpt, faults=excerpt.faults._replace(fine=fine))

    def _nothing_shared(self) -> HsisrError:
        pairing = self.reader.pairing
        masks = ", and that their masks are zero on the good pixels" * any(self.reader.masks)
        return HsisrError(
            f"No pixel has data in both {pairing.hsi.name} and {pairing.msi.name}. "
            f"Check their nodata values with `hsisr info`{masks}. Values beyond "
            f"{LARGEST_VALUE:g} count as missing."
        )


def sample_windows(reader: Reader) -> dict[PixelWindow, Excerpt]:
    """All the blocks if they are few; otherwise well-covered windows from all over them."""
    pairing = reader.pairing
    as_paired = Geometry(pairing.ratio, pairing.is_lattice, Displacement())
    if (
        PixelWindow.around(pairing.msi).pixels <= SAMPLE_PIXELS
        and pairing.blocks.pixels <= _MOST_COARSE
    ):
        return {pairing.blocks: reader.read(pairing.blocks, as_paired)}
    side = max(_LEAST_COARSE_SIDE, math.ceil(_LEAST_FINE_SIDE / pairing.ratio))
    candidates = spread_windows(pairing.blocks, side)
    affordable = SAMPLE_PIXELS // candidates[0].refined(pairing.ratio).pixels
    needed = _WINDOWS_TO_FIT + math.ceil(pairing.hsi.shape[2] / _BANDS_PER_WINDOW)
    wanted = min(max(affordable, _LEAST_WINDOWS), needed, _MOST_WINDOWS)

    best: list[tuple[float, PixelWindow, Excerpt]] = []
    for tried, window in enumerate(candidates, 1):
        excerpt = reader.read(window, as_paired)
        best.append((_coverage(excerpt, as_paired), window, excerpt))
        # Those that are well covered keep their order, in which the first few are far apart.
        best = sorted(best, key=lambda each: -min(each[0], _WELL_COVERED))[:wanted]
        # After a fair search, settle for as much data as one full window holds.
        patient = tried < _TRIES_PER_WINDOW * wanted
        if sum(each[0] for each in best) >= _WELL_COVERED * (wanted if patient else 1):
            break
    return {window: excerpt for share, window, excerpt in best if share > 0 or not best[0][0]}


def spread_windows(whole: PixelWindow, side: int) -> list[PixelWindow]:
    """Equal windows that cover the whole, ordered so that any first few are far apart."""
    rows, cols = (min(side, length) for length in whole.shape)
    tops, lefts = (
        np.linspace(0, length - size, math.ceil(length / size)).round().astype(int).tolist()
        for length, size in zip(whole.shape, (rows, cols), strict=True)
    )
    cells = itertools.product(range(len(tops)), range(len(lefts)))
    ordered = sorted(cells, key=lambda cell: (cell[0] * _SPREAD[0] + cell[1] * _SPREAD[1]) % 1)
    first = PixelWindow(0, 0, rows, cols).moved(whole.top, whole.left)
    return [first.moved(tops[i], lefts[j]) for i, j in ordered]


def _coverage(excerpt: Excerpt, geometry: Geometry) -> float:
    """The share of pixels with data in both images. Dead bands are not known yet, so any counts,
    but one number in every band is likely to be fill."""
    layers = []
    for image in excerpt.sound:
        bands = np.ascontiguousarray(np.moveaxis(image, 2, 0))[..., None]
        low, high = np.fmin.reduce(bands), np.fmax.reduce(bands)
        layers.append(np.where((low == high) & np.isin(low, (0, *FLAG_VALUES)), np.nan, low))
    return float(has_data(replace(excerpt, images=Pair(*layers)), geometry).mean())
