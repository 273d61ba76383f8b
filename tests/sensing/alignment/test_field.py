import numpy as np

from hsisr_cli.sensing.alignment.fitting import chequerboard, solve_field
from hsisr_cli.sensing.alignment.matching import Evidence
from hsisr_cli.sensing.model import FieldPrior

SHAPE = (9, 7)
RNG = np.random.default_rng(0)
# Each pixel's cost for a shift d is ‖ERRORS − d·SLOPES‖².
SLOPES, ERRORS = 3 * RNG.normal(size=(*SHAPE, 2, 3)), RNG.normal(size=(*SHAPE, 3))


def evidence_of(errors):
    pull = np.einsum("rcib,rcb->rci", SLOPES, errors)
    return Evidence(SLOPES @ SLOPES.mT, pull, np.sum(errors**2, axis=2))


def test_the_evidence_after_a_shift_is_that_of_the_shifted_errors():
    shifts = np.random.default_rng(1).normal(size=(*SHAPE, 2))
    expected = evidence_of(ERRORS - np.einsum("rci,rcib->rcb", shifts, SLOPES))
    for ours, theirs in zip(evidence_of(ERRORS).after(shifts), expected, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_the_field_is_the_mean_of_the_dense_gaussian_process_on_half_the_pixels():
    half, other = chequerboard(SHAPE)
    assert (half ^ other).all()
    points = np.indices(SHAPE).reshape(2, -1).T
    squares = np.sum((points[:, None] - points) ** 2, axis=2)
    covariance = np.kron(0.4**2 * np.exp(-squares / (2 * 2**2)), np.eye(2))
    design = np.einsum("nm,nib->nbmi", np.eye(half.size), SLOPES.reshape(-1, 2, 3))
    design = design[half.ravel()].reshape(-1, len(covariance))
    seen = design @ covariance @ design.T + np.eye(len(design))
    dense = covariance @ design.T @ np.linalg.solve(seen, ERRORS[half].ravel())

    field = solve_field(evidence_of(ERRORS).only(half), FieldPrior(width=2, spread=0.4))
    np.testing.assert_allclose(field.ravel(), dense, atol=0.03 * np.abs(dense).max())
