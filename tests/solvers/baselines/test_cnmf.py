from dataclasses import replace

import numpy as np
import pytest

from hsisr_cli.solvers.baselines.cnmf import (
    Unmixing,
    descend,
    update_abundances,
    update_endmembers,
    virtual_dimension,
)

DELTA = 0.3
RNG = np.random.default_rng(0)
SPECTRA, ABUNDANCES, ENDMEMBERS = (RNG.uniform(size=s) for s in [(2500, 6), (2500, 4), (4, 6)])
STATE = Unmixing.start(SPECTRA, ABUNDANCES, ENDMEMBERS, DELTA)


def test_the_abundance_step_carries_the_sum_to_one_penalty():
    wanted = SPECTRA @ ENDMEMBERS.T + DELTA**2
    found = ABUNDANCES @ (ENDMEMBERS @ ENDMEMBERS.T + DELTA**2)
    np.testing.assert_allclose(update_abundances(STATE).abundances, ABUNDANCES * wanted / found)


def test_the_endmember_step_and_the_error_do_not():
    expected = ENDMEMBERS * (ABUNDANCES.T @ SPECTRA) / (ABUNDANCES.T @ ABUNDANCES @ ENDMEMBERS)
    updated = update_endmembers(STATE)
    assert updated.endmembers == pytest.approx(np.column_stack([expected, np.full(4, DELTA)]))
    assert updated.error == pytest.approx(np.sum((SPECTRA - ABUNDANCES @ expected) ** 2))


def test_a_run_undoes_the_repetition_that_stops_helping():
    exact = Unmixing.start(ABUNDANCES @ ENDMEMBERS, 4 * ABUNDANCES, ENDMEMBERS, DELTA)
    halve = [lambda state: replace(state, abundances=state.abundances / 2)]
    assert np.array_equal(descend(exact, halve, 10).abundances, ABUNDANCES)
    assert np.array_equal(descend(exact, halve, 1).abundances, 2 * ABUNDANCES)


def test_virtual_dimension_counts_sources_with_a_mean():
    noise = np.random.default_rng(0).normal(0, 0.01, (4000, 10))
    sources = np.eye(10)[np.arange(4000) % 3] * [9, 3, 1, *[0] * 7]
    assert virtual_dimension(noise) == 0
    assert virtual_dimension(noise + sources) == 3
