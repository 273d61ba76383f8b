"""Coupled non-negative matrix factorisation, on the schedule of its author's 2015 program.

The cube is abundances @ endmembers. The HSI and the MSI are unmixed in turn, each starting from
the other's result: the HSI gives the endmembers, and the MSI the abundances.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.solvers.common.injection import suppress_noise
from hsisr_cli.solvers.common.observations import Observations, mix_channels, unit_scaled
from hsisr_cli.solvers.common.spectra import find_endmembers
from hsisr_cli.solvers.common.tuning import Tunable
from hsisr_cli.solvers.method import Method, Progress
from hsisr_cli.solvers.parameters import parameter
from hsisr_cli.solvers.problem import Problem

LEAST_GAIN = 1e-8
FLOOR = 1e-9
TINY = 1e-30


@dataclass(frozen=True)
class Parameters(Tunable):
    endmembers: int | None = parameter(
        None, "Number of endmembers (authors: 30, or the virtual dimension if more).", at_least=1
    )
    iterations: int | None = parameter(
        None, "Most updates in each run (authors: 200, or 75 for one sharp band).", at_least=1
    )
    delta: float | None = parameter(
        None, "Weight that draws each pixel's abundances to sum to one.", at_least=0
    )
    passes: int = parameter(1, "Times that the MSI and then the HSI are unmixed.", at_least=1)


@dataclass(frozen=True, eq=False)
class Unmixing:
    """spectra ≈ abundances @ endmembers, with a penalty δ²‖abundances.sum(axis=1) − 1‖²."""

    spectra: Array
    abundances: Array
    endmembers: Array
    delta: float

    @cached_property
    def fitted(self) -> Array:
        return self.abundances @ self.endmembers

    @property
    def error(self) -> float:
        return float(np.sum((self.spectra - self.fitted) ** 2, dtype=np.float64))


Step = Callable[[Unmixing], Unmixing]


def update_abundances(state: Unmixing) -> Unmixing:
    # The penalty is one more band, which is δ in every pixel and in every endmember.
    spectra, endmembers = (
        np.column_stack([rows, np.full(len(rows), state.delta, rows.dtype)])
        for rows in (state.spectra, state.endmembers)
    )
    abundances = spectra @ endmembers.T
    abundances *= state.abundances
    denominator = (state.abundances @ endmembers) @ endmembers.T
    denominator += TINY
    abundances /= denominator
    return replace(state, abundances=abundances)


def update_endmembers(state: Unmixing) -> Unmixing:
    wanted, found = state.abundances.T @ state.spectra, state.abundances.T @ state.fitted
    return replace(state, endmembers=state.endmembers * wanted / (found + TINY))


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
    if parameters.noise_aware:
        problem = suppress_noise(problem)
    observed = unit_scaled(problem, equalise_noise=parameters.noise_aware)
    observed = replace(observed, hsi=observed.hsi.clip(0), msi=observed.msi.clip(0))
    most = parameters.iterations or (200 if len(problem.response) > 1 else 75)
    coarse = _first_unmixing(observed, parameters, most, np.random.default_rng(problem.seed))
    abundances = coarse.abundances.reshape(*problem.hsi.shape[:2], -1).astype(np.float32)
    abundances = problem.blur.interpolate(abundances).clip(0)
    for done in range(parameters.passes + 1):
        if done:
            abundances = _unmix_msi(observed, coarse, abundances, most)
            coarse = _unmix_hsi(observed, coarse, abundances, most)
        estimate = partial(mix_channels, abundances, coarse.endmembers @ observed.to_bands)
        progress(done + 1, parameters.passes + 1, estimate)
    return estimate()


def _first_unmixing(
    observed: Observations, parameters: Parameters, most: int, rng: np.random.Generator
) -> Unmixing:
    count = parameters.endmembers or max(30, virtual_dimension(observed.spectra))
    endmembers = find_endmembers(observed.spectra, count, rng).clip(FLOOR)
    spectra = observed.hsi.reshape(-1, observed.hsi.shape[2])
    even = np.full((len(spectra), len(endmembers)), 1 / len(endmembers))
    delta = parameters.delta
    if delta is None:
        delta = 2 * np.sqrt(observed.msi.mean() / 0.7455) / len(observed.response) ** 3
    state = descend(Unmixing(spectra, even, endmembers, delta), [update_abundances], 3 * most)
    return descend(state, [update_endmembers, update_abundances], most - 1)


def _unmix_msi(observed: Observations, coarse: Unmixing, abundances: Array, most: int) -> Array:
    state = Unmixing(
        observed.msi.reshape(-1, observed.msi.shape[2]).astype(np.float32),
        abundances.reshape(-1, abundances.shape[2]),
        (coarse.endmembers @ observed.response.T).clip(FLOOR).astype(np.float32),
        coarse.delta,
    )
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
    working_cubes=3,
)
