import numpy as np
import pytest

from hsisr_cli.solvers.baselines.observations import find_endmembers, leading_directions


def test_leading_directions_are_the_singular_vectors():
    spectra = np.random.default_rng(0).uniform(size=(30, 8))
    overlap = leading_directions(spectra, 3) @ np.linalg.svd(spectra)[2][:3].T
    assert np.abs(overlap) == pytest.approx(np.eye(3), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_finds_the_pure_pixels_of_a_mixture(seed):
    rng = np.random.default_rng(seed)
    pure = rng.uniform(size=(5, 20))
    spectra = rng.permutation(np.vstack([rng.dirichlet(np.ones(5), 200), np.eye(5)])) @ pure
    found = find_endmembers(spectra, 5, rng)
    assert found[found[:, 0].argsort()] == pytest.approx(pure[pure[:, 0].argsort()])


def test_more_trials_keep_a_larger_simplex():
    spectra = np.random.default_rng(0).uniform(size=(200, 12))
    one, many = (find_endmembers(spectra, 6, np.random.default_rng(1), n) for n in (1, 20))
    assert np.linalg.det(many @ many.T) > np.linalg.det(one @ one.T)
