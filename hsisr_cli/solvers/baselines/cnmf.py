"""Coupled non-negative matrix factorisation (CNMF), on the schedule of its author's 2015 program.

X = A·E, with abundances A (pixels, L) and endmembers E (L, S), both non-negative. Each image V is
unmixed in turn, by multiplicative updates that lower

    ‖V − A·E‖² + δ²·‖A·1 − 1‖².

There is no joint objective. The MSI starts from the endmembers E·Rᵀ and gives the abundances. The
HSI starts from the abundances H·A and gives the endmembers.

Yokoya, Yairi and Iwasaki, IEEE TGRS 50(2), 2012, doi:10.1109/TGRS.2011.2161320.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.sensing.resampling import mix_channels
from hsisr_cli.solvers.baselines.observations import (
    Observations,
    Tunable,
    find_endmembers,
    prefiltered,
    weight_parameter,
)
from hsisr_cli.solvers.method import Method, parameter
from hsisr_cli.solvers.problem import Problem

# A run ends when the error falls by less than this share, as in the author's program.
LEAST_GAIN = 1e-8
# An endmember's least value. A multiplicative update never leaves zero.
FLOOR = 1e-9
TINY = 1e-30
PIXELS_IN_CACHE = 1024


@dataclass(frozen=True)
class Parameters(Tunable):
    endmembers: int | None = parameter(
        None, "Number of endmembers (authors: 30, or the virtual dimension if more).", at_least=1
    )
    iterations: int | None = parameter(
        None, "Most updates in each run (authors: 200, or 75 for one sharp band).", at_least=1
    )
    delta: float | None = weight_parameter(
        "Weight that draws each pixel's abundances to sum to one.", may_be_zero=True
    )
    passes: int | None = parameter(
        None, "Times that the MSI and then the HSI are unmixed (authors: 1).", at_least=1
    )


@dataclass(frozen=True, eq=False)
class Unmixing:
    """spectra ≈ abundances @ endmembers.

    The last band is δ in every pixel and every endmember, which is the sum-to-one penalty.
    """

    spectra: Array
    abundances: Array
    endmembers: Array

    @classmethod
    def start(cls, image: Array, abundances: Array, endmembers: Array, delta: float) -> "Unmixing":
        """In the precision of the abundances."""
        spectra, endmembers = (
            np.insert(rows, rows.shape[1], delta, axis=1).astype(abundances.dtype)
            for rows in (image.reshape(-1, image.shape[-1]), endmembers.clip(FLOOR))
        )
        return cls(spectra, abundances.reshape(len(spectra), -1), endmembers)

    @cached_property
    def fitted(self) -> Array:
        return self.abundances @ self.endmembers

    @property
    def error(self) -> float:
        """Without the penalty."""
        squares = (self.spectra - self.fitted) ** 2
        squares[:, -1] = 0
        return float(squares.sum(dtype=np.float64))


Step = Callable[[Unmixing], Unmixing]


def update_abundances(state: Unmixing) -> Unmixing:
    """A ← A ⊙ (V·Eᵀ) ⊘ (A·E·Eᵀ), element by element."""
    abundances, columns = np.empty_like(state.abundances), state.endmembers.T.copy()
    for start in range(0, len(abundances), PIXELS_IN_CACHE):
        block = slice(start, start + PIXELS_IN_CACHE)
        numerator, denominator = state.spectra[block] @ columns, state.fitted[block] @ columns
        numerator *= state.abundances[block]
        denominator += TINY
        np.divide(numerator, denominator, out=abundances[block])
    return replace(state, abundances=abundances)


def update_endmembers(state: Unmixing) -> Unmixing:
    """E ← E ⊙ (Aᵀ·V) ⊘ (Aᵀ·A·E), element by element."""
    numerator, denominator = state.abundances.T @ state.spectra, state.abundances.T @ state.fitted
    endmembers = state.endmembers * numerator / (denominator + TINY)
    endmembers[:, -1] = state.endmembers[:, -1]
    return replace(state, endmembers=endmembers)


def descend(state: Unmixing, steps: Sequence[Step], most: int) -> Unmixing:
    """Repeat the steps, and keep the last state that lowered the error."""
    error = np.inf
    for _ in range(most):
        trial = state
        for step in steps:
            trial = step(trial)
        previous, error = error, trial.error
        if previous - error <= LEAST_GAIN * error:
            break
        state = trial
    return state


def virtual_dimension(spectra: Array) -> int:
    """The Harsanyi–Farrand–Chang count of signal sources, at a false-alarm rate of 5 %."""
    about_zero, about_mean = (
        np.linalg.eigvalsh(rows.T @ rows / len(rows))
        for rows in (spectra, spectra - spectra.mean(axis=0))
    )
    deviation = np.sqrt(2 * (about_zero**2 + about_mean**2) / len(spectra))
    above_rounding = about_zero > 1e-12 * about_zero[-1]
    return int(np.count_nonzero(above_rounding & (about_zero - about_mean > 1.645 * deviation)))


def solve(problem: Problem, parameters: Parameters, progress: Progress) -> Array:
    """Unmix the HSI, then the MSI and the HSI in turn."""
    observed = prefiltered(problem, noise_aware=parameters.noise_aware)
    observed = replace(observed, hsi=observed.hsi.clip(0), msi=observed.msi.clip(0))
    most = parameters.iterations or (200 if len(problem.response) > 1 else 75)
    coarse = _first_unmixing(observed, parameters, most, np.random.default_rng(problem.seed))
    abundances = coarse.abundances.reshape(*problem.hsi.shape[:2], -1).astype(np.float32)
    abundances = problem.blur.interpolate(abundances).clip(0)
    # A second pass fits more noise, unless that has been filtered out.
    passes = parameters.choose(parameters.passes, authors=1, noise_aware=2)
    for done in range(passes + 1):
        if done:
            abundances = _unmix_msi(observed, coarse, abundances, most)
            coarse = _unmix_hsi(observed, coarse, abundances, most)
        estimate = partial(mix_channels, abundances, coarse.endmembers[:, :-1] @ observed.to_bands)
        progress(done + 1, passes + 1, estimate)
    return estimate()


def _first_unmixing(
    observed: Observations, parameters: Parameters, most: int, rng: np.random.Generator
) -> Unmixing:
    count = parameters.endmembers or max(30, virtual_dimension(observed.spectra))
    endmembers = find_endmembers(observed.spectra, count, rng)
    even = np.full((*observed.hsi.shape[:2], len(endmembers)), 1 / len(endmembers))
    delta = parameters.delta
    if delta is None:
        # The formula of the author's program.
        delta = 2 * np.sqrt(observed.msi.mean() / 0.7455) / len(observed.response) ** 3
    state = Unmixing.start(observed.hsi, even, endmembers, delta)
    state = descend(state, [update_abundances], 3 * most)
    return descend(state, [update_endmembers, update_abundances], most - 1)


def _unmix_msi(observed: Observations, coarse: Unmixing, abundances: Array, most: int) -> Array:
    colours, delta = coarse.endmembers[:, :-1] @ observed.response.T, coarse.endmembers[0, -1]
    state = Unmixing.start(observed.msi, abundances, colours, delta)
    for _ in range(most):
        state = update_abundances(state)
    state = descend(state, _steps(observed, update_endmembers, update_abundances), most - 1)
    return state.abundances.reshape(abundances.shape)


def _unmix_hsi(observed: Observations, coarse: Unmixing, abundances: Array, most: int) -> Unmixing:
    degraded = observed.blur.degrade(abundances).clip(0).astype(np.float64)
    state = replace(coarse, abundances=degraded.reshape(coarse.abundances.shape))
    state = descend(state, [update_endmembers], most)
    return descend(state, _steps(observed, update_abundances, update_endmembers), most - 1)


def _steps(observed: Observations, inherited: Step, own: Step) -> list[Step]:
    """With three sharp bands or fewer, the factor taken from the other image stays fixed."""
    return [inherited, own] if len(observed.response) > 3 else [own]


METHOD = Method(
    "Coupled non-negative matrix factorisation: unmixes the two images in turn.",
    Parameters,
    solve,
    citation="Yokoya, Yairi and Iwasaki, IEEE TGRS 50(2), 2012",
    working_cubes=1,
    cite=("yokoya2012",),
)
