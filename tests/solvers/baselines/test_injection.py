"""GSA and GLP against their band-by-band definitions."""

from dataclasses import replace

import numpy as np
import pytest

from tests.literal import BLURS
from tests.scenes import small_problem, solve


def slopes_and_intercept(predictors, target):
    design = np.column_stack([predictors.reshape(target.size, -1), np.ones(target.size)])
    *slopes, intercept = np.linalg.lstsq(design, target.ravel())[0]
    return slopes, intercept


def gain(band, intensity):
    return np.cov(band.ravel(), intensity.ravel())[0, 1] / intensity.var(ddof=1)


@pytest.fixture(params=BLURS)
def problem(request):
    return small_problem(24, 27, bands=10, msi_bands=3, blur=BLURS[request.param])[0]


def test_glp(problem):
    blur, found = problem.blur, solve("glp", problem)
    for band, coarse in enumerate(np.moveaxis(problem.hsi, 2, 0)):
        slopes, intercept = slopes_and_intercept(blur.degrade(problem.msi), coarse)
        sharp = problem.msi @ slopes + intercept
        smooth, enlarged = blur.interpolate(blur.degrade(sharp)), blur.interpolate(coarse)
        expected = np.maximum(enlarged + gain(enlarged, smooth) * (sharp - smooth), 0)
        np.testing.assert_allclose(found[..., band], expected)


def test_gsa(problem):
    coarse, enlarged = problem.blur.degrade(problem.msi), problem.blur.interpolate(problem.hsi)
    correlation = np.corrcoef(problem.hsi.reshape(-1, 10).T, coarse.reshape(-1, 3).T)[:10, 10:]
    owners, found = correlation.argmax(axis=1), solve("gsa", problem)
    for band, owner in enumerate(owners):
        slopes, _ = slopes_and_intercept(problem.hsi[..., owners == owner], coarse[..., owner])
        intensity = enlarged[..., owners == owner] @ slopes
        detail = problem.msi[..., owner] - intensity
        injected = gain(enlarged[..., band], intensity) * (detail - detail.mean())
        np.testing.assert_allclose(found[..., band], enlarged[..., band] + injected)


@pytest.mark.parametrize("name", ["gsa", "glp"])
def test_missing_pixels_stay_out_of_the_regression(name):
    problem, _ = small_problem()
    hsi_valid, msi_valid = problem.hsi_valid.copy(), problem.msi_valid.copy()
    hsi_valid[:2], msi_valid[:16] = False, False
    masked = replace(problem, hsi_valid=hsi_valid, msi_valid=msi_valid)
    refilled = replace(masked, hsi=np.where(hsi_valid[..., None], problem.hsi, 9))
    np.testing.assert_allclose(solve(name, refilled)[16:], solve(name, masked)[16:])
