"""Which defects of the sensors a sample shows. Each must beat doing nothing, and the others."""

from collections.abc import Sequence

import numpy as np

from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.defects.base import FEWEST_PIXELS, Defect, misfit, without_faults
from hsisr_cli.sensing.defects.displaced import CoarseBandsApart, LineJitter, SharpBandsApart
from hsisr_cli.sensing.defects.geocoding import NearestNeighbour
from hsisr_cli.sensing.defects.lighting import UnevenLighting
from hsisr_cli.sensing.defects.stripes import Stripes
from hsisr_cli.sensing.prepare.excerpts import Geometry
from hsisr_cli.sensing.survey.sampling import Sample
from hsisr_cli.sensing.view import View

# In units of the `misfit`. Simulated defects gain 2 to 8, and sound real pairs up to 1.
LEAST_GAIN = 1.3

OF_ALIGNMENT: tuple[type[Defect], ...] = (SharpBandsApart, CoarseBandsApart, LineJitter)
OF_SCREENING: tuple[type[Defect], ...] = (Stripes, UnevenLighting)


def next_defect(
    sample: Sample,
    displacement: Displacement,
    blur: Blur,
    kinds: Sequence[type[Defect]],
    *,
    has_faults: bool,
) -> Defect | None:
    """One defect can pass for a part of another, so only the one that helps most is taken."""
    excerpts = sample.excerpts(Geometry(blur.ratio, False, displacement))
    views = [excerpt.displaced(displacement).view(blur) for excerpt in excerpts]
    views = [_sound(view, has_faults) for view in views]
    views = [view for view in views if view.interior.sum() >= FEWEST_PIXELS / 4]
    if sum(view.interior.sum() for view in views) < FEWEST_PIXELS:
        return None
    found = [defect for kind in kinds if (defect := kind.find(views))]
    best, most = None, -np.inf
    for defect in found:
        undone = [view.of_images(defect.undo(view)) for view in views]
        masks = [_sound(view, has_faults).interior for view in undone]
        gain = misfit(views, masks) - misfit(undone, masks)
        # A lattice has proved itself already, and need only beat the others.
        if gain > most and (gain > LEAST_GAIN or isinstance(defect, NearestNeighbour)):
            best, most = defect, gain
    return best


def _sound(view: View, has_faults: bool) -> View:
    return without_faults(view) if has_faults else view.ignoring(np.zeros(view.hsi.shape[:2], bool))
