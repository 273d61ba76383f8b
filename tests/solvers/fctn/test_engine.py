import math
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.fctn import engine
from hsisr_cli.solvers.fctn.engine import Images, Settings, fit, sweeps
from hsisr_cli.solvers.fctn.network import Structure, Tensorisation
from hsisr_cli.solvers.fctn.paper import random_start
from tests.scenes import psnr, small_problem

RATIO, BANDS = 2, 5
STRUCTURES = {
    "one mode": Structure(Tensorisation(4, 6, (4,), (6,)), (2,)),
    "two modes": Structure(Tensorisation(8, 6, (4, 2), (2, 3)), (3, 2, 2)),
    "three modes": Structure(Tensorisation(12, 8, (2, 3, 2), (4, 2, 1)), (3, 2, 2, 2, 1, 2)),
    "ring": Structure(Tensorisation(8, 8, (2, 2, 2), (2, 2, 2)), (4, 1, 2, 3, 1, 2)),
    "four modes, padded": Structure(
        Tensorisation(14, 6, (2, 2, 2, 2), (2, 1, 2, 2)), (3, 2, 1, 2, 2, 3, 1, 2, 2, 1)
    ),
}
CHAIN = np.diff(np.eye(BANDS), axis=0)
OPTIONS = {
    "plain": {},
    "tied": {"tied_sweeps": 2},
    "graph": {"graph": 3 * CHAIN.T @ CHAIN},
    "spectral ridge": {"spectral_ridge": 0.7},
    "all": {"tied_sweeps": 1, "graph": CHAIN.T @ CHAIN, "spectral_ridge": 0.2},
}
every_structure = pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
every_option = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


def random_images(structure):
    rng, rows, cols = (
        np.random.default_rng(1),
        structure.tensorisation.rows,
        structure.tensorisation.cols,
    )
    return Images(
        hsi=rng.normal(size=(rows // RATIO, cols // RATIO, BANDS)),
        msi=rng.normal(size=(rows, cols, 2)),
        response=rng.normal(size=(2, BANDS)),
        blur=Blur.box(RATIO),
    )


def by_definition(factors):
    """The paper's sum over every bond."""
    size = len(factors)
    bond = {frozenset(pair): size + k for k, pair in enumerate(combinations(range(size), 2))}
    operands = []
    for t, factor in enumerate(factors):
        operands += [factor, [t, *(bond[frozenset((t, u))] for u in range(size) if u != t)]]
    return np.einsum(*operands, list(range(size)), optimize="greedy")


def residuals(images, structure, settings, coarse_factor, factors):
    """The vector whose squared length is twice the objective."""
    fine, coarse = structure.tensorisation, structure.tensorisation.coarse(RATIO)
    cube, spectral = by_definition(factors), factors[-1].reshape(BANDS, -1)
    values, vectors = np.linalg.eigh(
        np.eye(BANDS) * 0 if settings.graph is None else settings.graph
    )
    parts = [
        (1, cube @ images.response.T - fine.to_tensor(images.msi)),
        (
            settings.hsi_weight,
            by_definition([coarse_factor, *factors[1:]]) - coarse.to_tensor(images.hsi),
        ),
        (settings.spectral_ridge, spectral),
        (1, (vectors * np.sqrt(abs(values))).T @ spectral),
        *((settings.ridge, factor) for factor in (coarse_factor, *factors[:-1])),
    ]
    return np.concatenate([np.sqrt(weight) * part.ravel() for weight, part in parts])


def objective(images, network, settings):
    parts = residuals(images, network.structure, settings, network.coarse_factor, network.factors)
    return np.sum(parts**2) / 2


def least_squares(residual, shape):
    """The minimiser of an affine residual, from its whole design matrix."""
    offset = residual(np.zeros(shape))
    design = [residual(unit.reshape(shape)) - offset for unit in np.eye(math.prod(shape))]
    return np.linalg.lstsq(np.transpose(design), -offset)[0].reshape(shape)


def dense_sweep(images, start, settings):
    structure, factors, coarse = start.structure, list(start.factors), start.coarse_factor
    tied = settings.tied_sweeps > 0

    def coarse_for(first):
        return structure.tensorisation.block_mean(first, RATIO) if tied else coarse

    def with_factor(value, index):
        trial = [*factors[:index], value, *factors[index + 1 :]]
        return residuals(images, structure, settings, coarse_for(trial[0]), trial)

    coarse = least_squares(
        lambda value: residuals(images, structure, settings, value, factors), coarse.shape
    )
    for index, factor in enumerate(factors):
        factors[index] = least_squares(lambda value, t=index: with_factor(value, t), factor.shape)
    return [coarse_for(factors[0]), *factors]


def assert_sweep_is_dense_sweep(structure, options):
    images, start = random_images(structure), random_start(structure, BANDS, RATIO, seed=0)
    settings = Settings(1, hsi_weight=0.6, ridge=0.05, **options)
    fast = fit(images, start, settings)
    expected = dense_sweep(images, start, settings)
    tolerance = 1e-7 if settings.graph is None else 1e-3  # conjugate gradients stop early
    for found, dense in zip([fast.coarse_factor, *fast.factors], expected, strict=True):
        np.testing.assert_allclose(found, dense, atol=tolerance * abs(dense).max())


@every_structure
@every_option
def test_each_update_equals_dense_least_squares(structure, options):
    assert_sweep_is_dense_sweep(structure, options)


def test_the_path_for_large_systems_equals_dense_least_squares(monkeypatch):
    monkeypatch.setattr(engine, "LARGE_SYSTEM", 1)
    assert_sweep_is_dense_sweep(STRUCTURES["three modes"], OPTIONS["tied"])


@every_structure
@every_option
def test_the_objective_never_rises(structure, options):
    images, start = random_images(structure), random_start(structure, BANDS, RATIO, seed=0)
    settings = Settings(8, hsi_weight=0.6, ridge=0.05, **options)
    values = [objective(images, n, settings) for n in (start, *sweeps(images, start, settings))]
    assert all(later <= earlier * (1 + 1e-10) for earlier, later in pairwise(values))
    assert values[-1] < values[1]


@every_structure
def test_the_cube_is_the_sum_over_every_bond(structure):
    network = random_start(structure, BANDS, RATIO, seed=3)
    expected = structure.tensorisation.to_image(by_definition(network.factors))
    np.testing.assert_allclose(network.cube(), expected)


def test_correcting_for_the_true_blur_beats_assuming_the_block_mean():
    problem, answer = small_problem(32, 32, 12, blur=Blur.gaussian(4, 7).shifted((1, -1)), snr=None)
    structure = Structure(Tensorisation(32, 32, (4, 8), (4, 8)), (16, 1, 4))
    images = Images(problem.hsi, problem.msi, problem.response, problem.blur)
    start = random_start(structure, 12, 4, seed=0)
    settings = Settings(30, hsi_weight=1, ridge=1e-3, spectral_ridge=1e-3, tied_sweeps=30)
    corrected = fit(images, start, settings).cube()
    assumed = fit(replace(images, blur=Blur.box(4)), start, settings).cube()
    assert psnr(answer, corrected) > psnr(answer, assumed) + 3
