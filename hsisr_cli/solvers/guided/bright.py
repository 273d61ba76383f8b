"""A second estimate for bright pixels, on data with little noise.

The brightest fine pixels lie outside the range of the coarse ones, which are mixtures. A Gaussian
kernel cannot extrapolate to them, but a perceptron whose output is multiplied by brightness can.
It serves as the prior mean of a second regression, and the two results are blended by brightness.
docs/methods.md gives the gain.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.regression import residuals, whitener
from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.solvers.guided.kernels import CONTEXT
from hsisr_cli.solvers.guided.regression import regress_on_guide
from hsisr_cli.solvers.subspace.patches import to_image, to_patches
from hsisr_cli.solvers.subspace.reduced import Reduced

HIDDEN_UNITS = (96, 96)
MOST_STEPS, MOST_EPOCHS, PIXELS_PER_STEP = 1500, 150, 1024
LEARNING_RATE, WEIGHT_DECAY, WARM_UP_STEPS = 8e-3, 0.4, 30
# Adam's 1 − β₁ and 1 − β₂.
_FORGET_MEAN, _FORGET_SQUARE = 0.1, 0.01
# As a share of the signal (42 dB). With more noise, the perceptron is not worth its time.
MOST_NOISE = 0.008
# The coarse pixels that training needs, and the leading coefficients that it predicts.
FEWEST_PATCHES, MOST_CHANNELS = 256, 12
# Tuned: the second result's share is this slope times (brightness / mean − 1), within limits.
SHARE_PER_BRIGHTNESS, LEAST_SHARE, MOST_SHARE = 0.55, 0.08, 0.9
# As a share of the mean brightness. It is added before dividing by the brightness.
_DARK = 0.05


class Perceptron:
    """A few rectified layers p, from a pixel's features v to spectral coefficients.

    Only the mean y_j of each patch j is known, so training minimises

        ½ Σ_j ‖mean over the pixels i of patch j of (b_i·p(v_i)) − y_j‖²,

    where b is the brightness. The optimiser is Adam with decoupled weight decay: Loshchilov and
    Hutter, ICLR 2019, doi:10.48550/arXiv.1711.05101. It is written in NumPy, so `guided` needs no
    PyTorch.
    """

    def __init__(self, inputs: int, outputs: int, rng: np.random.Generator) -> None:
        self.layers: list[tuple[Array, Array]] = [
            (rng.normal(0, np.sqrt(2 / a), (a, b)).astype(np.float32), np.zeros(b, np.float32))
            for a, b in pairwise((inputs, *HIDDEN_UNITS, outputs))
        ]
        self.layers[-1][0][:] *= 0.1

    def activations(self, inputs: Array) -> list[Array]:
        """The (pixels, units) of each layer, from the inputs to the outputs."""
        found = [inputs]
        for index, (weights, bias) in enumerate(self.layers, 1):
            values = found[-1] @ weights + bias
            found.append(np.maximum(values, 0, out=values) if index < len(self.layers) else values)
        return found

    def gradients(self, inputs: Array, scales: Array, targets: Array) -> list[Array]:
        """Of ½‖mean over each patch of (scales · outputs) − targets‖², by weights and bias in turn.

        ``inputs`` and ``scales`` are (patches, pixels, ·).
        """
        *before, outputs = self.activations(inputs.reshape(-1, inputs.shape[2]))
        errors = (outputs.reshape(*inputs.shape[:2], -1) * scales).mean(axis=1) - targets
        slope = (errors[:, None] * scales / inputs.shape[1]).reshape(outputs.shape)
        found: list[Array] = []
        for (weights, _), values in zip(self.layers[::-1], before[::-1], strict=True):
            found = [values.T @ slope, slope.sum(axis=0), *found]
            slope = slope @ weights.T * (values > 0)
        return found


def train(inputs: Array, scales: Array, targets: Array, seed: int) -> Perceptron:
    """By Adam with weight decay, at a rate that falls to zero."""
    rng = np.random.default_rng(seed)
    network = Perceptron(inputs.shape[2], targets.shape[1], rng)
    values = [array for layer in network.layers for array in layer]
    means, squares = ([np.zeros_like(array) for array in values] for _ in range(2))
    batch = max(PIXELS_PER_STEP // inputs.shape[1], 4)
    steps = min(MOST_STEPS, MOST_EPOCHS * len(inputs) // batch)
    for step in range(1, steps + 1):
        chosen = rng.integers(len(inputs), size=batch)
        gradients = network.gradients(inputs[chosen], scales[chosen], targets[chosen])
        rate = LEARNING_RATE * (1 - step / (steps + 1)) * min(1, step / WARM_UP_STEPS)
        seen = 1 - (1 - _FORGET_SQUARE) ** step
        for array, gradient, mean, square in zip(values, gradients, means, squares, strict=True):
            mean += _FORGET_MEAN * (gradient - mean)
            square += _FORGET_SQUARE * (gradient**2 - square)
            array[:] -= rate * (mean / (np.sqrt(square / seen) + 1e-8) + WEIGHT_DECAY * array)
    return network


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
