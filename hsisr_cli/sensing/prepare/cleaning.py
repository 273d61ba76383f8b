"""Correcting what is wrong with an image as a whole: its values, its gamma and its defects."""

from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.defects.base import Defect
from hsisr_cli.sensing.defects.counts import Spikes, WrappedCounts
from hsisr_cli.sensing.defects.geocoding import NearestNeighbour
from hsisr_cli.sensing.gaps import present_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.prepare.excerpts import Excerpt
from hsisr_cli.sensing.screening.reasons import Faults, Reason
from hsisr_cli.sensing.screening.sharp_bands import linearised
from hsisr_cli.sensing.screening.values import (
    BandModel,
    coarse_fill,
    restore_white,
    sharp_flags,
    without_dead_lines,
    without_flags,
)

_ROUNDING = 0.9999


@dataclass(frozen=True, eq=False)
class Cleaning:
    """What is done to the images before they are compared pixel by pixel.

    Attributes:
        screen: Whether to look for fill, flags and dead detectors.
        white: The sharp image's nodata value, which may also be the value of its highlights.
        ceiling: The value at which the sharp image is clipped, if it is.
        wraps: Of the coarse image, and of the sharp one.
        band_models: Likewise. They bridge a pixel that lacks some bands.
        defects: They are undone in this order, each under the blur that it was found with.
    """

    screen: bool
    white: float | None = None
    ceiling: float | None = None
    gamma: float = 1.0
    wraps: tuple[WrappedCounts | None, WrappedCounts | None] = (None, None)
    band_models: tuple[BandModel | None, BandModel | None] = (None, None)
    spikes: Spikes | None = None
    defects: tuple[tuple[Defect, Blur], ...] = ()

    def apply(self, excerpt: Excerpt, displacement: Displacement) -> Excerpt:
        excerpt = self.apply_to_values(excerpt)
        for defect, blur in self.defects:
            # With no field, since a tile fits that afterwards.
            undone = defect.undo(excerpt.displaced(displacement).view(blur))
            # Known faults keep their values, for the fallback.
            kept = (
                np.where(np.isnan(a), b, a) for a, b in zip(undone, excerpt.images, strict=True)
            )
            excerpt = replace(excerpt, images=Pair(*kept))
        return excerpt

    def apply_to_values(self, excerpt: Excerpt) -> Excerpt:
        """Only what needs no comparison of the two images."""
        hsi, msi = (w.undo(x) if w else x for w, x in zip(self.wraps, excerpt.images, strict=True))
        faults, (coarse_model, sharp_model) = excerpt.faults, self.band_models
        if self.screen:
            filled, present = coarse_fill(hsi), present_pixels(hsi)
            hsi = without_flags(np.where(filled[..., None], np.nan, hsi) if filled.any() else hsi)
            msi = restore_white(msi, self.white)
            coarse = np.where(present & ~present_pixels(hsi), Reason.FILL, 0).astype(np.uint8)
            faults = Faults(coarse, sharp_flags(msi)).besides(faults)
        gaps = None
        if coarse_model:
            given, hsi = hsi, coarse_model.completed(hsi)
            gaps = None if hsi is given else np.isnan(given) & ~np.isnan(hsi)
            hsi = without_dead_lines(hsi, coarse_model) if self.screen else hsi
        hsi = self.spikes.undo(hsi) if self.spikes else hsi
        msi = linearised(sharp_model.completed(msi) if sharp_model else msi, self.gamma)
        return replace(excerpt, images=Pair(hsi, msi), faults=faults, band_gaps=gaps)

    @property
    def geocoding(self) -> NearestNeighbour | None:
        return next((each for each, _ in self.defects if isinstance(each, NearestNeighbour)), None)

    def as_geocoded(self) -> "Cleaning":
        """For a method with no model of the cube's error, which takes the pixels as they lie."""
        others = (each for each in self.defects if not isinstance(each[0], NearestNeighbour))
        return replace(self, defects=tuple(others))

    @property
    def corrections(self) -> list[str]:
        """The defects that are undone, in words."""
        found = *self.wraps, self.spikes, *(each for each, _ in self.as_geocoded().defects)
        return [each.description for each in found if each]

    @property
    def linear_ceiling(self) -> float:
        """From here up, a cleaned value is clipped."""
        return float(linearised(np.array(_ROUNDING * (self.ceiling or np.inf)), self.gamma))
