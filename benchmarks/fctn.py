"""The cost of one sweep, against the one large factorisation that it cannot avoid."""

import timeit
from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor

from benchmarks.harness import Figure
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.fctn.engine import Images, Settings, sweeps
from hsisr_cli.solvers.fctn.network import Structure, Tensorisation
from hsisr_cli.solvers.fctn.paper import random_start

# The paper's Pavia problem. The work does not depend on the values, so they are random.
SIDE, BANDS, MSI_BANDS, RATIO = 256, 103, 4, 8
FACTORS, RANKS = (8, 8, 2, 2), (37, 3, 3, 2, 9, 4, 2, 4, 2, 2)
LARGEST_SYSTEM = 2664
REPEATS = 12


def best_seconds(*steps: Callable[[], object]) -> list[float]:
    """The steps take turns, so that a busy spell of the machine slows them alike."""
    rounds = [[timeit.timeit(step, number=1) for step in steps] for _ in range(REPEATS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def run() -> list[Figure]:
    rng = np.random.default_rng(0)
    cube = rng.uniform(0, 3000, (SIDE, SIDE, BANDS))
    blur, response = Blur.box(RATIO), rng.dirichlet(np.ones(BANDS), MSI_BANDS)
    structure = Structure(Tensorisation(SIDE, SIDE, FACTORS, FACTORS), RANKS)
    networks = sweeps(
        Images(blur.degrade(cube), cube @ response.T, response, blur),
        random_start(structure, BANDS, RATIO, seed=0),
        Settings(sweeps=REPEATS, hsi_weight=0.1, ridge=120),
    )
    root = rng.normal(size=(LARGEST_SYSTEM, LARGEST_SYSTEM))
    gram = np.asfortranarray(root @ root.T + np.eye(LARGEST_SYSTEM))
    sweep, cholesky = best_seconds(
        lambda: next(networks), lambda: cho_factor(gram, lower=True, check_finite=False)
    )
    return [
        Figure("one sweep of the paper's Pavia problem", sweep, "s"),
        Figure(f"one Cholesky factorisation of side {LARGEST_SYSTEM:,}", cholesky, "s"),
        Figure("the sweep, in factorisations", sweep / cholesky, "times", at_most=4),
    ]
