"""What the regression may learn from the guide: its kernels."""

from collections.abc import Iterator

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.solvers.adaptive.kernels import FeatureKernel

FREQUENCIES = 96
BATCH = 16
# In fine pixels: the neighbourhood whose mean colour tells like-coloured materials apart.
CONTEXT = 2.0


def fourier_kernel(colours: Array, blur: Blur, seed: int) -> FeatureKernel:
    """Random Fourier features of each pixel's colour and its surroundings': a Gaussian kernel."""
    inputs = np.concatenate([colours, smooth(colours, CONTEXT)], axis=2, dtype=np.float32)
    frequencies = np.random.default_rng(seed).normal(size=(FREQUENCIES, inputs.shape[2])) / 2**0.5

    def batches() -> Iterator[Array]:
        for start in range(0, FREQUENCIES, BATCH):
            chosen = frequencies[start : start + BATCH].astype(np.float32)
            phase = (inputs.reshape(-1, inputs.shape[2]) @ chosen.T).reshape(*inputs.shape[:2], -1)
            yield np.cos(phase)
            yield np.sin(phase)

    return FeatureKernel(batches, blur)
