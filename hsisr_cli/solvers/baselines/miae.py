"""MIAE: an autoencoder that is fitted to the pair itself, pixel by pixel. It needs PyTorch.

An encoder maps each pixel of the MSI and of the enlarged HSI to abundances A in [0, 1]. The cube is
X = A·E, with learnt endmembers E (width, S) in [0, 1]. Adam, with weight decay, minimises

    w·‖hsi − H·X‖₁ + ‖msi − X·Rᵀ‖₁.

Written from the description of the network in Liu, Wu, Xiao and Wu, IEEE TGRS 60, 2022,
doi:10.1109/TGRS.2022.3143156. docs/baselines.md lists where it differs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import filter_axes, linear_filter
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem

Tensor = Any

# The leaky ReLU's slope below zero, and Adam's weight decay.
_SLOPE, _DECAY = 0.2, 1e-3
# As shares of the steps: where the learning rate stops rising, and where it starts to fall.
_WARMING_SHARE, _STEADY_SHARE = 0.05, 0.1
# w, chosen on the four pairs in docs/baselines.md. A step holds few coarse pixels.
_HSI_WEIGHT = 1.5
_STEPS_PER_REPORT = 100
_BLOCKS_AT_ONCE = 1024


@dataclass(frozen=True)
class Parameters:
    iterations: int = parameter(10_000, "Steps of Adam.", at_least=1)
    width: int = parameter(80, "Units in each layer, and endmembers.", at_least=1, at_most=1024)
    stages: int = parameter(3, "Unrolled steps of the encoder.", at_least=1, at_most=20)
    rate: float = parameter(0.005, "The learning rate, before it falls.", above=0)
    batch: int = parameter(512, "Fine pixels in a step, in whole coarse pixels.", at_least=1)


class _Network:
    """An encoder from both images to abundances, and a decoder that mixes endmembers."""

    def __init__(
        self, bands: int, colours: int, parameters: Parameters, rng: np.random.Generator
    ) -> None:
        width, stages = parameters.width, parameters.stages
        inputs = [bands, width, colours, 2 * width, *[width, 3 * width] * (stages - 1)]
        self._layers = [
            (_learnt(rng.normal(0, count**-0.5, (width, count))), _learnt(np.zeros(width)))
            for count in inputs
        ]
        self.endmembers = _learnt(np.full((width, bands), 1 / width))
        self.weights = [self.endmembers, *(part for layer in self._layers for part in layer)]

    def __call__(self, enlarged: Tensor, colours: Tensor) -> Tensor:
        import torch

        layers = iter(self._layers)

        def layer(*inputs: Tensor) -> Tensor:
            dense = torch.nn.functional.linear(torch.cat(inputs, -1), *next(layers))
            return torch.nn.functional.leaky_relu(dense, _SLOPE)

        y, z = layer(layer(enlarged)), layer(colours)
        abundances = layer(y, z)
        for _ in range((len(self._layers) - 4) // 2):
            abundances = layer(layer(abundances), y, z)
        return (abundances.clamp(0, 1) @ self.endmembers).clamp(0, 1)


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Train the network on the pair. PyTorch is imported only now."""
    import torch

    iterations, rate = parameters.iterations, parameters.rate
    rng, ratio = np.random.default_rng(problem.seed), problem.ratio
    hsi, (rows, cols, bands) = problem.hsi / problem.peak, problem.hsi.shape
    filters = map(linear_filter, problem.blur.fine_positions(hsi.shape), (rows, cols))
    enlarged, colours = (
        _tensor(
            image.reshape(rows, ratio, cols, ratio, -1)
            .swapaxes(1, 2)
            .reshape(rows * cols, ratio**2, -1)
        )
        for image in (filter_axes(hsi, *filters), problem.msi / problem.peak)
    )
    response, means = _tensor(problem.response.T), _tensor(hsi.reshape(-1, bands))
    network = _Network(bands, len(problem.response), parameters, rng)

    def estimate() -> Array:
        with torch.no_grad():
            parts = zip(
                enlarged.split(_BLOCKS_AT_ONCE), colours.split(_BLOCKS_AT_ONCE), strict=True
            )
            blocks: Array = torch.cat([network(*part) for part in parts]).numpy()
        cube = blocks.reshape(rows, cols, ratio, ratio, bands).swapaxes(1, 2)
        return np.asarray(cube.reshape(problem.shape) * problem.peak)

    optimiser = torch.optim.Adam(network.weights, rate, weight_decay=_DECAY, foreach=True)
    count = min(rows * cols, max(1, parameters.batch // ratio**2))
    for step in range(1, iterations + 1):
        optimiser.param_groups[0]["lr"] = rate * _share_of_rate(step, iterations)
        chosen = torch.from_numpy(rng.choice(rows * cols, count, replace=False))
        spectra = network(enlarged[chosen], colours[chosen])
        errors = spectra.mean(1) - means[chosen], spectra @ response - colours[chosen]
        optimiser.zero_grad()
        (_HSI_WEIGHT * errors[0].abs().sum() + errors[1].abs().sum()).backward()
        optimiser.step()
        with torch.no_grad():
            network.endmembers.clamp_(0, 1)
        if step % _STEPS_PER_REPORT == 0 or step == iterations:
            progress(step, iterations, estimate)
            if not problem.blur.is_block_mean:
                means = _tensor(_block_means(problem, estimate()).reshape(-1, bands) / problem.peak)
    return estimate()


def _share_of_rate(step: int, steps: int) -> float:
    """It rises at first: at the full rate, the clamps can cut off every gradient for good."""
    return min(step / steps / _WARMING_SHARE, 1, (1 - (step - 1) / steps) / (1 - _STEADY_SHARE))


def _block_means(problem: Problem, cube: Array) -> Array:
    """A batch holds whole blocks, so another blur is allowed for through the current result."""
    return problem.hsi + Blur.box(problem.ratio).degrade(cube) - problem.blur.degrade(cube)


def _tensor(values: Array) -> Tensor:
    import torch

    return torch.from_numpy(np.ascontiguousarray(values, np.float32))


def _learnt(values: Array) -> Tensor:
    return _tensor(values).requires_grad_()


METHOD = Method(
    "An unsupervised autoencoder, fitted to the pair.",
    Parameters,
    solve,
    citation="Liu, Wu, Xiao and Wu, IEEE TGRS, 2022",
    extra=("torch", "neural"),
    cite=("liu2022",),
)
