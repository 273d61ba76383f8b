"""How far the two images' details lie apart at random, once they are aligned.

A small shift δ changes a coarse pixel by G·δ, where G is the gradient of the blurred sharp image.
Other lighting changes it in proportion to its own detail y. So the squared errors e² of a
regression between the images are fitted by

    E[e²] = a + δ²·‖G‖² + c·y²,    a, δ², c ≥ 0.
"""

from collections.abc import Sequence

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.regression import regress, residuals, whitener
from hsisr_cli.sensing.resampling import gradients
from hsisr_cli.sensing.view import View, shared_rows

_COMPONENTS, _FEWEST_PIXELS, _REWEIGHTINGS = 8, 64, 4


def measure_parallax(views: Sequence[View], blur: Blur) -> float:
    """The standard deviation of δ along each axis, in coarse pixels, for views on blocks."""
    spectra = shared_rows(views, lambda view: view.detail(view.bins))
    if len(spectra) < _FEWEST_PIXELS:
        return 0.0

    def detail_and_slopes(view: View) -> Array:
        brightness = view.filled.mean(axis=2, keepdims=True)
        seen = blur.degrade(np.dstack([brightness, *gradients(brightness)]))
        return np.dstack([view.detail(seen[..., :1]), blur.ratio * seen[..., 1:]])

    seen, slopes = np.split(shared_rows(views, detail_and_slopes), [1], axis=1)
    errors = residuals(spectra @ whitener(spectra, _COMPONENTS, 1e-8), seen)
    design = np.column_stack([np.ones(len(seen)), np.sum(slopes**2, 1), (seen - errors / 2) ** 2])
    sizes, weights = design.mean(axis=0) + 1e-300, np.ones(len(seen))
    squares, usual = errors**2, np.mean(errors**2) + 1e-150
    for _ in range(_REWEIGHTINGS):
        fit = regress(design / sizes, squares, weights=weights, penalty=1e-9, nonnegative=True)
        weights = (fit(design / sizes)[:, 0] / usual + 0.1) ** -2
    return float(np.sqrt(fit.slopes[1, 0] / sizes[1]))
