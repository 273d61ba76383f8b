from itertools import combinations, product

import numpy as np
import pytest

from hsisr_cli.metrics.definitions import Distortions


def plain_q(x, y, side):
    blocks = []
    for row, col in product(range(0, x.shape[0], side), range(0, x.shape[1], side)):
        a, b = (image[row : row + side, col : col + side].ravel() for image in (x, y))
        covariance = np.cov(a, b, bias=True)[0, 1]
        scale = (a.var() + b.var()) * (a.mean() ** 2 + b.mean() ** 2)
        blocks.append(4 * covariance * a.mean() * b.mean() / scale)
    return np.mean(blocks)


def test_distortions_equal_the_published_formulas_for_a_panchromatic_band():
    rng = np.random.default_rng(0)
    coarse, fine = rng.random((16, 24, 4)) + rng.random((16, 24, 1)), rng.random((64, 96, 4))
    distortions = Distortions.of(coarse[:8], fine[:32], 3)
    distortions += Distortions.of(coarse[8:], fine[32:], 3)

    def change(i, j):
        sharp = plain_q(fine[..., i], fine[..., j], 32)
        return abs(sharp - plain_q(coarse[..., i], coarse[..., j], 8))

    pairs = combinations(range(3), 2)
    assert distortions.spectral == pytest.approx(np.mean([change(*pair) for pair in pairs]))
    assert distortions.spatial == pytest.approx(np.mean([change(band, 3) for band in range(3)]))


def test_repeating_pixels_distorts_nothing_even_around_gaps_and_flat_bands():
    coarse = np.random.default_rng(0).random((13, 9, 4))
    coarse[..., 1:3] = 0
    fine = coarse.repeat(3, axis=0).repeat(3, axis=1)
    coarse[2, 2], fine[20, 20, 0] = np.nan, np.nan
    distortions = Distortions.of(coarse, fine, 3)
    assert (distortions.spectral, distortions.spatial) == pytest.approx((0, 0))
