"""The shape that every defect has."""

from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np

from hsisr_cli.raster import Mask
from hsisr_cli.sensing.alignment.matching import fit_shifts, one_shift
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.regression import bin_matrix
from hsisr_cli.sensing.resampling import high_pass
from hsisr_cli.sensing.screening.faults import CERTAIN, SUSPECT, learn_relation
from hsisr_cli.sensing.view import View

# No defect is looked for in fewer coarse pixels.
FEWEST_PIXELS = 200
_BINS, _STEPS = 12, 4
# Of each variance. It keeps the smoothing of noise, which any resampling does, from scoring.
_FLOOR = 2e-3


def without_faults(view: View, least_side: int = 1) -> View:
    """Clouds and changed ground would pass for defects. Those narrower than ``least_side`` stay."""
    from scipy.ndimage import binary_dilation, binary_opening, binary_propagation

    if view.ignored is not None:
        return view
    relation = learn_relation([view])
    predicted = fill_gaps(relation.predict(view.hsi))
    surprise = relation.surprise(predicted, view.colours) * view.interior
    faults = binary_propagation(surprise > (CERTAIN + SUSPECT) / 2, mask=surprise > SUSPECT)
    return view.ignoring(binary_dilation(binary_opening(faults, np.ones((least_side,) * 2))))


class Defect(Protocol):
    """Implementations are frozen dataclasses that hold only what the whole scene shares."""

    @classmethod
    def find(cls, views: Sequence[View]) -> Self | None:
        """None unless the views clearly show this defect."""

    def undo(self, view: View) -> Pair:
        """The view's images without it. What is missing stays missing."""

    @property
    def description(self) -> str:
        """For the user: what was found, as the subject of a sentence."""


def misfit(views: Sequence[View], masks: Sequence[Mask]) -> float:
    """How little the bands of both images tell of each other's detail. Lower is better.

    It is the log determinant of their correlation matrix: twice the negative of their mutual
    information, were they Gaussian.
    """
    # Undoing a defect can change the best shift between the images.
    shifts, tables = fit_shifts(views, one_shift, _STEPS).shifts, []
    for view, mask in zip(map(View.moved, views, shifts), masks, strict=True):
        spectra = view.hsi @ bin_matrix(view.hsi.shape[2], _BINS)
        tables.append(high_pass(np.dstack([spectra, view.colours]), mask)[mask])
    table = np.concatenate(tables)
    table /= np.linalg.norm(table, axis=0) + 1e-300
    return float(np.linalg.slogdet(table.T @ table + _FLOOR * np.eye(table.shape[1]))[1])
