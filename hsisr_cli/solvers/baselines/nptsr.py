"""NPTSR: groups of similar patches, each sparse in its own dictionary under the t-product.

A reconstruction. The paper's abstract gives the outline; the updates and every default are ours.
ADMM minimises ‖hsi − HX‖² + Σ_groups (ω‖patches(msi) − (C ∗ D)Rᵀ‖² + β‖C‖₁), subject to
patches(X) = C ∗ D and atoms of at most unit norm.

C holds a group's codes and D its dictionary, and ∗ is the t-product: see `SparseCoder`.

Xu, Wu, Chanussot and Wei, IEEE TIP 28(6), 2019, https://ieeexplore.ieee.org/document/8618436.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.sensing.resampling import mix_channels
from hsisr_cli.solvers.baselines.observations import (
    Tunable,
    starting_cube,
    unit_scaled,
    weight_parameter,
)
from hsisr_cli.solvers.baselines.patch_groups import (
    Matrices,
    PatchGroups,
    adjoint,
    chain,
    from_slices,
    patch_pixels,
    patch_vectors,
    to_slices,
)
from hsisr_cli.solvers.baselines.splitting import FusionEquation, spectral_gain
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem

# The factor by which the ADMM penalty grows in each iteration.
PENALTY_GROWTH = 1.01
# Relative to a Gram matrix's trace, and just above single precision's rounding.
RIDGE = 1e-6
TINY = 1e-20


@dataclass(frozen=True)
class Parameters(Tunable):
    subspace: int | None = parameter(None, "Spectral dimensions kept (standard: 20).", at_least=1)
    atoms: int | None = parameter(
        None, "Atoms in each dictionary (standard: 3, or 5 for one or two sharp bands).", at_least=1
    )
    beta: float | None = weight_parameter("Weight of sparsity (standard: 0.01).", may_be_zero=True)
    omega: float | None = weight_parameter("Weight of the MSI's error (standard: 1).")
    rho: float | None = weight_parameter("First ADMM penalty on the cube (standard: 0.01).")
    nu: float | None = weight_parameter("ADMM penalty on the codes (standard: 0.1).")
    group_size: int | None = parameter(None, "Patches in a group (standard: 128).", at_least=1)
    patch: int = parameter(6, "Side of a patch, in fine pixels.", at_least=1)
    stride: int = parameter(2, "Step between patches.", at_least=1)
    iterations: int = parameter(20, "ADMM iterations.", at_least=1)


class SparseCoder:
    """The dictionaries and codes of one batch of groups.

    In each DFT slice, (members, channels) ≈ codes (members, atoms) @ dictionary (atoms, channels).
    """

    def __init__(self, colours: Array, response: Array, atoms: int, beta: float, nu: float) -> None:
        """``colours`` are the MSI's patches. They and the response carry the weight √ω."""
        self._pixels, self._colours = colours.shape[2], to_slices(colours)
        self._response, self._beta, self._nu = response, beta, nu
        self._atoms = min(atoms, colours.shape[1], response.shape[1])
        self._dictionary: Matrices | None = None
        self._sparse: Array = np.zeros((*colours.shape[:3], self._atoms), np.float32)
        self._dual: Array = np.zeros_like(self._sparse)

    def approximate(self, patches: Array, rho: float) -> Array:
        """One update of the codes and the dictionaries; returns their product."""
        target = to_slices(patches)
        residual = self._colours - mix_channels(target, self._response.T)
        target += mix_channels(residual, spectral_gain(self._response, rho / 2))
        codes = self._update_codes(target, rho)
        dictionary = _solve_gram(adjoint(codes) @ codes, adjoint(codes) @ target)
        norms = np.sqrt(np.sum(from_slices(dictionary, self._pixels) ** 2, axis=(2, 3)))
        self._dictionary = dictionary / np.maximum(norms, 1)[:, None, :, None]
        return from_slices(codes @ dictionary, self._pixels)

    def _update_codes(self, target: Matrices, rho: float) -> Matrices:
        if (dictionary := self._dictionary) is None:
            dictionary = self._first_dictionary(target)
        colours = mix_channels(dictionary, self._response.T)
        weighted = adjoint(2 * mix_channels(colours, self._response) + rho * dictionary)
        gram, correlation = dictionary @ weighted, target @ weighted
        if self._dictionary is not None:
            gram += self._nu * np.eye(gram.shape[-1], dtype=np.float32)
            correlation += self._nu * to_slices(self._sparse - self._dual)
        codes = adjoint(_solve_gram(gram, adjoint(correlation)))
        shifted = from_slices(codes, self._pixels) + self._dual
        self._dual = shifted.clip(-self._beta / self._nu, self._beta / self._nu)
        self._sparse = shifted - self._dual
        return codes

    def _first_dictionary(self, target: Matrices) -> Matrices:
        # The MSI shows the sharpest patterns, but it has only one for each of its bands.
        guide = self._colours if self._atoms <= len(self._response) else target
        patterns = np.linalg.svd(guide, full_matrices=False)[0][..., : self._atoms]
        atoms: Matrices = adjoint(patterns) @ target
        atoms /= np.linalg.norm(atoms, axis=-1, keepdims=True) + TINY
        return atoms


def _solve_gram(grams: Matrices, right: Matrices) -> Matrices:
    ridge = RIDGE * np.linalg.trace(grams).real + TINY
    identity = np.eye(grams.shape[-1], dtype=np.float32)
    solution: Matrices = np.linalg.solve(grams + ridge[..., None, None] * identity, right)
    return solution


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Group the patches once, then alternate sparse coding and the data step."""
    choose = parameters.choose
    rank = choose(parameters.subspace, authors=20, noise_aware=min(20, problem.subspace.shape[1]))
    observed = unit_scaled(problem, equalise_noise=parameters.noise_aware).in_subspace(rank)
    pixels = patch_pixels(*problem.shape[:2], parameters.patch, parameters.stride)
    group_size = choose(parameters.group_size, authors=128, noise_aware=32)
    groups = PatchGroups(pixels, chain(patch_vectors(observed.msi, pixels), group_size))

    # With one or two sharp bands, the spare atoms hold the colours that only the HSI shows.
    msi_bands = len(problem.response)
    few = 3 if msi_bands >= 3 else 5
    atoms = choose(parameters.atoms, authors=few, noise_aware=4 if msi_bands > 3 else few)
    omega = choose(parameters.omega, authors=1.0, noise_aware=observed.msi_weight)
    rho = choose(parameters.rho, authors=1e-2, noise_aware=2 * observed.prior_weight)
    nu = choose(parameters.nu, authors=0.1, noise_aware=32 * rho)
    # A soft threshold in proportion to the noise in the gradient of the MSI's term.
    gradient_noise = 2 * omega * observed.msi_noise * observed.msi_gain
    beta = choose(parameters.beta, authors=1e-2, noise_aware=12 * gradient_noise)

    weight = omega**0.5
    coders = [
        SparseCoder(colours, weight * observed.response, atoms, beta, nu)
        for colours in groups.cut((weight * observed.msi).astype(np.float32))
    ]
    equation = FusionEquation(observed, msi_weight=0)
    cube = starting_cube(observed, sharp=parameters.noise_aware)
    dual = np.zeros_like(cube)
    for done in range(1, parameters.iterations + 1):
        batches = zip(coders, groups.cut(cube + dual / rho), strict=True)
        coded = groups.reassemble((coder.approximate(x, rho) for coder, x in batches), cube.shape)
        cube = equation.solve(coded - dual / rho, rho / 2)
        dual += rho * (cube - coded)
        rho *= PENALTY_GROWTH
        progress(done, parameters.iterations, partial(observed.restore, cube))
    return observed.restore(cube)


METHOD = Method(
    "Non-local patch tensor sparse representation under the t-product.",
    Parameters,
    solve,
    citation="Xu, Wu, Chanussot and Wei, IEEE TIP 28(6), 2019",
    origin="reconstructed",
    working_cubes=8,
    cite=("xu2019",),
)
