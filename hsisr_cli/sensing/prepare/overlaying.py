"""Overlaying an excerpt's two images, and finding their local faults. Each step needs the other."""

from dataclasses import replace

import numpy as np

from hsisr_cli.sensing.alignment.fitting import fit_field
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.overlay import Overlay
from hsisr_cli.sensing.prepare.excerpts import Excerpt, Geometry
from hsisr_cli.sensing.screening.faults import find_faults
from hsisr_cli.sensing.screening.reasons import Reason
from hsisr_cli.sensing.screening.relation import Relation
from hsisr_cli.sensing.view import View

# A field is never exact, so edges leak more between its pixels.
_FIELD_LEAK = 0.12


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

    def screened(overlay: Overlay) -> Excerpt:
        found = find_faults(View(*excerpt.sound, overlay, geometry.blur_of_view(blur)), relation)
        return replace(excerpt, overlay=overlay, faults=excerpt.faults.besides(found))

    first = screened(excerpt.overlay)
    if (fill := first.faults.fine == Reason.FILL).sum() > (
        excerpt.faults.fine == Reason.FILL
    ).sum():
        # Begin again as if it had been declared, so that it accuses nothing beside it.
        fine = np.where(fill, first.faults.fine, excerpt.faults.fine)
        declared = replace(excerpt, faults=excerpt.faults._replace(fine=fine))
        return screen(overlay_images(declared, geometry, blur), geometry, blur, relation)
    if geometry.displacement.field and (first.faults.coarse != excerpt.faults.coarse).any():
        return screened(overlay_images(first, geometry, blur).overlay)
    return first
