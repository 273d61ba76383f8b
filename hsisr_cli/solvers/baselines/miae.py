"""MIAE: an autoencoder that is fitted to the pair itself, pixel by pixel. It needs PyTorch.

An encoder maps each pixel of the MSI and of the enlarged HSI to abundances A in [0, 1]. The cube is
X = A·E, with learnt endmembers E (width, S) in [0, 1]. Adam, with weight decay, minimises

    w·‖hsi − H·X‖₁ + ‖msi − X·Rᵀ‖₁.

Written from the description of the network in Liu, Wu, Xiao and Wu, IEEE TGRS 60, 2022,
doi:10.1109/TGRS.2022.3143156. docs/baselines.md lists where it differs.
"""

from dataclasses import dataclass

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem


@dataclass(frozen=True)
class Parameters:
    iterations: int = parameter(10_000, "Steps of Adam.", at_least=1)
    width: int = parameter(80, "Units in each layer, and endmembers.", at_least=1, at_most=1024)
    stages: int = parameter(3, "Unrolled steps of the encoder.", at_least=1, at_most=20)
    rate: float = parameter(0.005, "The learning rate, before it falls.", above=0)
    batch: int = parameter(512, "Fine pixels in a step, in whole coarse pixels.", at_least=1)


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Train the network. PyTorch is imported only now."""
    from hsisr_cli.solvers.baselines.miae_network import fit

    return fit(problem, progress, **vars(parameters))


METHOD = Method(
    "An unsupervised autoencoder, fitted to the pair.",
    Parameters,
    solve,
    citation="Liu, Wu, Xiao and Wu, IEEE TGRS, 2022",
    extra=("torch", "neural"),
    cite=("liu2022",),
)
