"""Refusing a pair whose images contradict the way that they were laid on each other."""

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.pair.pairing import georeferenced
from hsisr_cli.pipeline.pair.regridding.reorienting import name_orientation
from hsisr_cli.raster import Cutout, PixelWindow
from hsisr_cli.sensing.alignment.placement import affine, describe_pose, linear_at, scale_of
from hsisr_cli.sensing.alignment.pose import find_pose
from hsisr_cli.sensing.alignment.search import agreement
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.survey import Survey
from hsisr_cli.sensing.view import shared_rows

# Agreements: georeferencing is examined below the first. Images that were not found in each other
# must reach the second where their sizes put them, and the third if they were shifted far from it.
_DOUBTFUL, _LEAST_IN_PLACE, _LEAST_IF_SHIFTED = 0.4, 0.25, 0.85
# In coarse pixels.
_FAR = 3
_FEWEST_PIXELS = 150
# Of a step along either axis: a pose that changes it by less is only a misregistration.
_OTHER_POSE = 0.15


def check_placement(survey: Survey, *, to_fuse: bool) -> None:
    """It costs next to nothing unless the images disagree even after their registration."""
    pairing, model, views = survey.reader.pairing, survey.scene.sensors, survey.samples[:4]
    colours = shared_rows(views, lambda view: view.colours)
    if pairing.found is not None or len(colours) < _FEWEST_PIXELS:
        return
    noise = model.hsi_noise**2 @ model.weights**2 + model.msi_noise**2 * np.sum(
        model.blur.weights**2
    )
    if np.any(model.residual**2 * colours.var(axis=0) < 4 * noise):
        return
    agreed, shift = agreement(views), survey.preparation.geometry.displacement.shift
    least = _LEAST_IF_SHIFTED if np.hypot(*shift) > _FAR * pairing.ratio else _LEAST_IN_PLACE
    if georeferenced(pairing.hsi, pairing.msi.source):
        if agreed < _DOUBTFUL:
            _check_georeferencing(pairing)
    elif to_fuse and agreed < least and not survey.preparation.unrelated:
        raise HsisrError(
            f"{pairing.hsi.name} was not found in {pairing.msi.name}, and their detail does not "
            "match when they are taken to show the same ground. Crop them to about the same "
            "ground, or georeference both. If they do line up, give --align none."
        )


def _check_georeferencing(pairing: Pairing) -> None:
    """Nothing shows which of the two files is wrong, so neither is corrected."""
    hsi, placement = pairing.hsi, pairing.placement
    corners = PixelWindow.around(pairing.msi).corners
    under = PixelWindow.bounding(placement.to_coarse(corners + np.where(corners, -0.5, 0.5)))
    if (pose := find_pose(Cutout(hsi, under), pairing.msi)) is None:
        return
    middle, steps = np.divide(under.shape, 2), placement.to_coarse(pairing.middle + np.eye(3, 2))
    error = linear_at(middle, pose) @ (steps[:2] - steps[2])
    if np.abs(error / scale_of(error) - np.eye(2)).max() > _OTHER_POSE:
        raise HsisrError(
            f"{hsi.name} fits {pairing.msi.name} far better when it is "
            f"{name_orientation(error) or describe_pose(middle, affine(error))}, so the "
            "georeferencing of one of them is wrong. Correct it, or give --ignore-grids to place "
            "the cube by what the images show."
        )
