"""A second estimate for bright pixels, on data with little noise.

The brightest fine pixels lie outside the range of the coarse ones, which are mixtures. A Gaussian
kernel cannot extrapolate to them, but a perceptron whose output is multiplied by brightness can.
It serves as the prior mean of a second regression, and the two results are blended by brightness.
docs/methods.md gives the gain.
"""

from dataclasses import replace

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.regression import residuals, whitener
from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.solvers.guided.perceptron import PIXELS_PER_STEP, train
from hsisr_cli.solvers.regression.fourier import CONTEXT
from hsisr_cli.solvers.regression.pilot import regress_on_guide
from hsisr_cli.solvers.subspace.blocks import to_image, to_patches
from hsisr_cli.solvers.subspace.reduced import Reduced

# As a share of the signal (42 dB). With more noise, the perceptron is not worth its time.
MOST_NOISE = 0.008
# The coarse pixels that training needs, and the leading coefficients that it predicts.
FEWEST_PATCHES, MOST_CHANNELS = 256, 12
# Tuned: the second result's share is this slope times (brightness / mean − 1), within limits.
SHARE_PER_BRIGHTNESS, LEAST_SHARE, MOST_SHARE = 0.55, 0.08, 0.9
# As a share of the mean brightness. It is added before dividing by the brightness.
_DARK = 0.05


def is_clean(reduced: Reduced) -> bool:
    """Whether the HSI has little noise, and the two images agree within their noise."""
    quiet = np.sqrt(np.mean(reduced.problem.hsi_noise**2)) < MOST_NOISE
    disagreement = reduced.problem.disagreement
    return bool(quiet and not (disagreement and disagreement.exists))


def refine_bright_pixels(reduced: Reduced, fine: Array, *, local: bool) -> Array:
    """``fine``, drawn towards a regression that starts from the perceptron's answer."""
    problem = reduced.problem
    if reduced.shared.sum() < FEWEST_PATCHES or reduced.guide.image.shape[2] < 2:
        return fine
    brightness = np.abs(problem.msi).mean(axis=2, keepdims=True)
    brightness /= brightness.mean()
    prior = _predict_nonlinear_part(reduced, fine, brightness + _DARK)
    rest = replace(reduced, coarse=reduced.coarse - problem.blur.degrade(prior))
    second = prior + regress_on_guide(rest, nonlinear=False, local=local).fine
    share = np.clip(SHARE_PER_BRIGHTNESS * (brightness - 1), LEAST_SHARE, MOST_SHARE)
    return np.asarray(fine + share * (second - fine))


def _predict_nonlinear_part(reduced: Reduced, fine: Array, brightness: Array) -> Array:
    problem, shared = reduced.problem, reduced.shared
    box, affine = Blur.box(problem.ratio), reduced.guide.affine_features()
    # It is trained on block means, so the first fit makes up for any other blur.
    means = reduced.coarse + box.degrade(fine) - problem.blur.degrade(fine)
    targets = residuals(box.degrade(affine)[shared], means[shared][:, :MOST_CHANNELS])
    size = targets.std() or 1

    colours = affine[..., :-1] / (affine[..., :-1].std(axis=(0, 1)) + 1e-30)
    chromaticities = (problem.msi / brightness).reshape(-1, problem.msi.shape[2])
    chromaticities -= chromaticities.mean(axis=0)
    chromaticities = (chromaticities @ whitener(chromaticities, colours.shape[2] - 1)).reshape(
        *colours.shape[:2], -1
    )
    features = np.dstack([colours, chromaticities, np.log(brightness), smooth(colours, CONTEXT)])
    inputs, scales = (to_patches(x.astype(np.float32), box.ratio) for x in (features, brightness))
    known = shared.ravel()
    network = train(inputs[known], scales[known], (targets / size).astype(np.float32), problem.seed)

    pixels = inputs.reshape(-1, inputs.shape[2])
    parts = np.array_split(pixels, len(pixels) // (8 * PIXELS_PER_STEP) + 1)
    outputs = np.concatenate([network.activations(part)[-1] for part in parts])
    predicted = to_image(outputs.reshape(*inputs.shape[:2], -1) * scales * size, shared.shape)
    return np.pad(predicted, ((0, 0), (0, 0), (0, fine.shape[2] - predicted.shape[2])))
